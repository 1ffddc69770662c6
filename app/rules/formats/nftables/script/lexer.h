/*
 * The tokens of nft's language, and its variables.
 *
 * A file is read twice. The first pass only notes where each rule and each list of elements
 * begins. The second returns to those that forwarded packets can reach, and only then does a
 * variable give way to the tokens of its value.
 */
#pragma once

#include "rules/formats/reader.h"

enum {
	MAX_VARIABLE_DEPTH = 32,
};

enum token_kind {
	TOKEN_END,
	/* The end of a line, or a semicolon. */
	TOKEN_BREAK,
	/* A keyword, name, number or address. */
	TOKEN_WORD,
	/* The word of these two leaves out the quotes and the dollar sign. */
	TOKEN_STRING,
	TOKEN_VARIABLE,
	TOKEN_SYMBOL,
};

struct token {
	enum token_kind kind;
	struct word word;
	struct place place;
};

/* Somewhere to return to. The moment counts the definitions before it. */
struct source {
	struct cursor cursor;
	uint32_t moment;
};

struct binding {
	/* The first moment at which it holds. */
	uint32_t moment;
	struct source value;
	/* Where the value ends. NULL for a name that is not defined. */
	const char *end;
	/* The value has operators, and so stands in parentheses wherever it is used. */
	bool grouped;
};

typedef VECTOR(struct binding) binding_list;

struct variables {
	struct intern names;
	/* For each name, all that it ever meant, in order. */
	VECTOR(binding_list) histories;
	uint32_t moment;
	/* Bytes of values that were read in place of a name. */
	size_t expanded;
};

struct lexer {
	struct reader *reader;
	struct variables *variables;
	/* The next token, not yet taken. */
	struct token token;
	bool expands, failed;
	/* Where the token begins in frames[0]. */
	struct cursor start;
	unsigned depth;
	/* The text itself, and then the values being read. */
	struct binding frames[MAX_VARIABLE_DEPTH];
};

void lexer_start(struct lexer *lexer, struct reader *reader, struct variables *variables,
		 struct source source, bool expands);
/* For a lexer that does not expand. */
struct source lexer_source(const struct lexer *lexer);
/* Returns the token, and moves on. After an error there is only TOKEN_END. */
struct token lexer_take(struct lexer *lexer);
/* The token after the next. */
struct token lexer_peek(struct lexer *lexer);
bool lexer_accept(struct lexer *lexer, const char *text);
bool lexer_expect(struct lexer *lexer, const char *text);
bool lexer_expect_name(struct lexer *lexer, const char *what, struct token *name);
/* Fails with "expected `what`, but found" the next token. */
bool lexer_expected(struct lexer *lexer, const char *what);
void lexer_skip_breaks(struct lexer *lexer);
/* Whether a break, a closing brace or the end comes next. */
bool lexer_at_end(const struct lexer *lexer);
/* Moves up to there, over whatever stands in braces. */
bool lexer_skip_statement(struct lexer *lexer);
/* Moves past the closing brace that belongs to the next token. */
bool lexer_skip_braces(struct lexer *lexer);
/* Reports only the first error of a lexer. */
bool lexer_fail(struct lexer *lexer, struct token at, const char *hint, const char *format, ...)
	__attribute__((format(printf, 4, 5)));
/* Makes the reader's own errors point into this token's line. */
struct reader *lexer_reader(struct lexer *lexer, struct token at);

static inline bool token_is(struct token token, const char *text)
{
	return (token.kind == TOKEN_WORD || token.kind == TOKEN_SYMBOL) &&
	       *token.word.text == *text &&
	       strncmp(token.word.text, text, token.word.length) == 0 && !text[token.word.length];
}

static inline bool token_is_number(struct token token)
{
	return token.kind == TOKEN_WORD && digit_value(*token.word.text) < 10;
}

/* Whether it is one of `words`, which have a space before and after each. */
bool token_among(struct token token, const char *words);

/* NULL if the name is not defined at that moment. */
const struct binding *variable_find(const struct variables *variables, struct word name,
				    uint32_t moment);
/* Holds from now on. Fails for lack of memory. */
bool variable_bind(struct variables *variables, struct word name, struct binding binding);
void variables_free(struct variables *variables);
