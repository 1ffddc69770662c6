#include "rules/formats/nftables/script/lexer.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

enum {
	MAX_EXPANDED_BYTES = 256 << 20,
	/* What the use of a variable counts for, so that empty ones are limited too. */
	EXPANSION_BYTES = 16,
};

static bool is_letter(char c)
{
	return ((c | 0x20) >= 'a' && (c | 0x20) <= 'z') || c == '_';
}

static bool is_alphanumeric(char c)
{
	return is_letter(c) || (c >= '0' && c <= '9');
}

/* The end of an IPv6 or MAC address, or NULL. Other words end at a colon. */
static const char *scan_colons(const char *at)
{
	const char *start = at;
	unsigned colons = 0;
	bool shortened = false;

	for (; (digit_value(*at) < 16 || *at == ':' || *at == '.') && at - start < 64; at++) {
		colons += *at == ':';
		shortened |= at[0] == ':' && at[1] == ':';
	}
	if (!shortened && colons < 5)
		return NULL;
	return at - (at[-1] == '.' || (at[-1] == ':' && at[-2] != ':'));
}

static const char *scan_name(const char *at)
{
	while (is_alphanumeric(*at) || *at == '/' || *at == '-' || *at == '.')
		at++;
	return at;
}

/* Returns `at` itself if no word begins there. */
static const char *scan_word(const char *at)
{
	const char *end = scan_colons(at);

	if (end)
		return end;
	if (is_letter(*at)) {
		end = scan_name(at);
		return end + (*end == '*' ? 1 : end[0] == '\\' && end[1] == '*' ? 2 : 0);
	}
	for (end = at;
	     is_alphanumeric(*end) || (end > at && *end == '.' && is_alphanumeric(end[1]));)
		end++;
	return end;
}

static bool next_line(struct cursor *cursor)
{
	if (cursor->next_line >= cursor->end)
		return false;
	cursor->at = cursor->place.text = cursor->next_line;
	cursor->next_line += strlen(cursor->at) + 1;
	cursor->place.line++;
	return true;
}

/* A string may span lines. Only a comment has a use for that, so the word is its first line. */
static void scan_string(struct lexer *lexer, struct cursor *cursor, struct token *token)
{
	const char *start = cursor->at + 1, *end = strchrnul(start, '"');

	token->kind = TOKEN_STRING;
	token->word = (struct word){start, end - start, false};
	while (!*end && next_line(cursor))
		end = strchrnul(cursor->at, '"');
	cursor->at = end + !!*end;
	if (!*end)
		lexer_fail(lexer, *token, "add the closing quote", "this string never ends");
}

static void scan(struct lexer *lexer, struct cursor *cursor, struct token *token)
{
	const char *at = cursor->at, *end;

	*token = (struct token){TOKEN_SYMBOL, {at, 1, false}, cursor->place};
	if (!*at || *at == '#') {
		token->word.length = 0;
		token->kind = next_line(cursor) ? TOKEN_BREAK : TOKEN_END;
		return;
	}
	if (*at == '"') {
		scan_string(lexer, cursor, token);
		return;
	}
	if (*at == '$' && is_letter(at[1])) {
		token->kind = TOKEN_VARIABLE;
		end = scan_name(++token->word.text);
	} else if ((end = scan_word(at)) > at) {
		token->kind = TOKEN_WORD;
	} else {
		token->kind = *at == ';' ? TOKEN_BREAK : TOKEN_SYMBOL;
		end++;
		end += (*end == '=' && strchr("=!<>", *at)) || (*end == *at && strchr("<>", *at));
		while ((*end & 0xc0) == 0x80)
			end++;
	}
	token->word.length = end - token->word.text;
	cursor->at = end;
}

/* Returns whether the value opens with a parenthesis, which is then the token. */
static bool enter_variable(struct lexer *lexer)
{
	struct token *token = &lexer->token;
	const struct binding *binding = variable_find(lexer->variables, token->word,
						      lexer->frames[lexer->depth].value.moment);

	if (!binding)
		return lexer_fail(lexer, *token, "write 'define NAME = VALUE' above its first use",
				  "$%.*s is not defined", WORD(token->word));
	if (lexer->depth + 1 == MAX_VARIABLE_DEPTH)
		return lexer_fail(lexer, *token, NULL, "variables nest deeper than the limit of %d",
				  MAX_VARIABLE_DEPTH - 1);
	lexer->variables->expanded += binding->end - binding->value.cursor.at + EXPANSION_BYTES;
	if (lexer->variables->expanded > MAX_EXPANDED_BYTES) {
		lexer_fail(lexer, *token, "put long lists in named sets",
			   "variables expand to over the limit of %d MiB",
			   MAX_EXPANDED_BYTES >> 20);
		lexer->reader->stopped = true;
		return false;
	}
	lexer->frames[++lexer->depth] = *binding;
	token->kind = TOKEN_SYMBOL;
	token->word = (struct word){"(", 1, false};
	return binding->grouped;
}

static void advance(struct lexer *lexer)
{
	struct token *token = &lexer->token;

	while (!lexer->failed && !lexer->reader->stopped) {
		struct binding *frame = &lexer->frames[lexer->depth];
		struct cursor *cursor = &frame->value.cursor;

		cursor->at = skip_blanks(cursor->at);
		if (cursor->at[0] == '\\' && !cursor->at[1]) {
			if (!next_line(cursor))
				cursor->at++;
		} else if (lexer->depth && cursor->at >= frame->end) {
			lexer->depth--;
			token->kind = TOKEN_SYMBOL;
			token->word = (struct word){")", 1, false};
			if (frame->grouped)
				return;
		} else {
			if (!lexer->expands)
				lexer->start = *cursor;
			scan(lexer, cursor, token);
			if (token->kind != TOKEN_VARIABLE || !lexer->expands ||
			    enter_variable(lexer))
				return;
		}
	}
	token->kind = TOKEN_END;
}

void lexer_start(struct lexer *lexer, struct reader *reader, struct variables *variables,
		 struct source source, bool expands)
{
	lexer->reader = reader;
	lexer->variables = variables;
	lexer->token = (struct token){TOKEN_END, {"", 0, false}, source.cursor.place};
	lexer->expands = expands;
	lexer->failed = false;
	lexer->start = source.cursor;
	lexer->depth = 0;
	lexer->frames[0] = (struct binding){.value = source};
	advance(lexer);
}

struct source lexer_source(const struct lexer *lexer)
{
	return (struct source){lexer->start, lexer->variables->moment};
}

struct token lexer_take(struct lexer *lexer)
{
	struct token token = lexer->token;

	advance(lexer);
	return token;
}

struct token lexer_peek(struct lexer *lexer)
{
	struct lexer ahead;

	memcpy(&ahead, lexer,
	       offsetof(struct lexer, frames) + (lexer->depth + 1) * sizeof *lexer->frames);
	advance(&ahead);
	lexer->failed = ahead.failed;
	return ahead.token;
}

bool lexer_accept(struct lexer *lexer, const char *text)
{
	if (!token_is(lexer->token, text))
		return false;
	advance(lexer);
	return true;
}

bool lexer_expected(struct lexer *lexer, const char *what)
{
	struct token token = lexer->token;

	if (!token.word.length && token.kind != TOKEN_STRING)
		return lexer_fail(lexer, token, NULL, "expected %s, but the line ends", what);
	return lexer_fail(lexer, token, NULL, "expected %s, but found '%.*s'", what,
			  WORD(token.word));
}

bool lexer_expect(struct lexer *lexer, const char *text)
{
	char quoted[32];

	if (lexer_accept(lexer, text))
		return true;
	snprintf(quoted, sizeof quoted, "'%s'", text);
	return lexer_expected(lexer, quoted);
}

bool lexer_expect_name(struct lexer *lexer, const char *what, struct token *name)
{
	*name = lexer->token;
	if (name->kind != TOKEN_WORD && name->kind != TOKEN_STRING)
		return lexer_expected(lexer, what);
	advance(lexer);
	return true;
}

void lexer_skip_breaks(struct lexer *lexer)
{
	while (lexer->token.kind == TOKEN_BREAK)
		advance(lexer);
}

bool lexer_at_end(const struct lexer *lexer)
{
	return lexer->token.kind <= TOKEN_BREAK || token_is(lexer->token, "}");
}

/* It goes by characters, since a list may have millions of tokens. */
bool lexer_skip_braces(struct lexer *lexer)
{
	struct cursor *cursor = &lexer->frames[lexer->depth].value.cursor;
	struct token string;

	for (size_t depth = 1; depth && !lexer->failed;) {
		cursor->at += strcspn(cursor->at, "{}\"#");
		if (*cursor->at == '"') {
			scan(lexer, cursor, &string);
		} else if (*cursor->at == '{' || *cursor->at == '}') {
			depth += *cursor->at++ == '{' ? 1 : -1;
		} else if (!next_line(cursor)) {
			lexer_fail(lexer, lexer->token, "add the '}'", "this '{' is never closed");
		}
	}
	advance(lexer);
	return !lexer->failed;
}

bool lexer_skip_statement(struct lexer *lexer)
{
	while (!lexer_at_end(lexer)) {
		if (!token_is(lexer->token, "{"))
			advance(lexer);
		else if (!lexer_skip_braces(lexer))
			return false;
	}
	return !lexer->failed;
}

struct reader *lexer_reader(struct lexer *lexer, struct token at)
{
	lexer->reader->cursor.place = at.place;
	return lexer->reader;
}

bool lexer_fail(struct lexer *lexer, struct token at, const char *hint, const char *format, ...)
{
	char message[512];
	va_list arguments;

	if (lexer->failed)
		return false;
	lexer->failed = true;
	va_start(arguments, format);
	vsnprintf(message, sizeof message, format, arguments);
	va_end(arguments);
	return reader_fail(lexer_reader(lexer, at), at.word.text, hint, "%s", message);
}

bool token_among(struct token token, const char *words)
{
	size_t length = token.word.length;

	if (token.kind != TOKEN_WORD && token.kind != TOKEN_SYMBOL)
		return false;
	for (const char *at = words + 1; (at = strchr(at, *token.word.text)); at++)
		if (at[-1] == ' ' && strncmp(at, token.word.text, length) == 0 && at[length] == ' ')
			return true;
	return false;
}

const struct binding *variable_find(const struct variables *variables, struct word name,
				    uint32_t moment)
{
	uint32_t number = intern_find(&variables->names, name.text, name.length);

	if (number == INTERN_NONE)
		return NULL;
	const binding_list *history = &variables->histories.items[number];
	size_t low = 0, high = history->count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (history->items[middle].moment <= moment)
			low = middle + 1;
		else
			high = middle;
	}
	return low && history->items[low - 1].end ? &history->items[low - 1] : NULL;
}

bool variable_bind(struct variables *variables, struct word name, struct binding binding)
{
	if (!vector_reserve(&variables->histories, 1))
		return false;
	uint32_t number = intern_add(&variables->names, name.text, name.length);

	if (number == INTERN_NONE)
		return false;
	if (number == variables->histories.count)
		variables->histories.items[variables->histories.count++] = (binding_list){0};
	binding.moment = ++variables->moment;
	return vector_push(&variables->histories.items[number], binding);
}

void variables_free(struct variables *variables)
{
	for (size_t i = 0; i < variables->histories.count; i++)
		free(variables->histories.items[i].items);
	free(variables->histories.items);
	intern_free(&variables->names);
}
