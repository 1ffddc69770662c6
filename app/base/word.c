#include "base/word.h"

#include <string.h>
#include <strings.h>

bool word_is(struct word word, const char *keyword)
{
	if (word.length && (*word.text | 0x20) != (*keyword | 0x20))
		return false;
	return strlen(keyword) == word.length && strncasecmp(word.text, keyword, word.length) == 0;
}

bool word_split(struct word *rest, char separator, struct word *head)
{
	const char *found = memchr(rest->text, separator, rest->length);
	size_t length = found ? (size_t)(found - rest->text) : rest->length;

	*head = (struct word){rest->text, length, rest->quoted};
	rest->text += length + !!found;
	rest->length -= length + !!found;
	return found;
}
