#include <string.h>

#include "rules/formats/native/native.h"

static bool is_punctuation(char c)
{
	return c == ',' || c == '{' || c == '}';
}

bool native_next(struct reader *reader, struct word *token)
{
	const char *start = skip_blanks(reader->cursor.at), *at = start;

	if (*at == '"')
		return reader_next_word(reader, token);
	if (is_punctuation(*at))
		at++;
	else
		while (*at && *at != ' ' && *at != '\t' && *at != '#' && !is_punctuation(*at))
			at++;
	*token = (struct word){start, at - start, false};
	reader->cursor.at = at;
	return at > start;
}

bool native_expect(struct reader *reader, struct word *token, const char *what)
{
	if (!native_next(reader, token))
		return reader_fail(reader, token->text, "the line ends too early", "expected %s",
				   what);
	if (!token->quoted && *token->text == '"')
		return reader_fail(reader, token->text, "a string ends on the line where it starts",
				   "the closing quote is missing");
	if (!token->quoted && is_punctuation(*token->text))
		return reader_fail(reader, token->text, "a list looks like a,b or { a, b }",
				   "expected %s, not '%c'", what, *token->text);
	return true;
}

bool native_accept(struct reader *reader, const char *keyword)
{
	const char *at = skip_blanks(reader->cursor.at);
	struct word token;

	if ((*at | 0x20) == (*keyword | 0x20) && native_next(reader, &token) && !token.quoted &&
	    word_is(token, keyword))
		return true;
	reader->cursor.at = at;
	return false;
}

bool native_expect_end(struct reader *reader)
{
	struct word token;

	return !native_next(reader, &token) ||
	       reader_fail(reader, token.text, "each statement has a line of its own",
			   "unexpected '%.*s'", WORD(token));
}
