/* A piece of a longer text. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* It does not end in a NUL: print it with "%.*s" and WORD(). */
struct word {
	const char *text;
	size_t length;
	/* It stood in quotes, which `text` leaves out. Backslash escapes are still in it. */
	bool quoted;
};

#define WORD(word) (int)((word).length < 80 ? (word).length : 80), (word).text

/* Ignores case. */
bool word_is(struct word word, const char *keyword);

/* Moves what precedes the first `separator` to `head`. With none, moves it all and says false. */
bool word_split(struct word *rest, char separator, struct word *head);
