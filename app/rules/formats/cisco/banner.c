/* A banner is free text, which must pass neither for a list nor for a part of one. */
#include "rules/formats/cisco/cisco.h"

enum {
	MAX_BANNER_LINES = 1000
};

/* Any delimiter but the usual ones could be the first letter of an ASA's one-line banner. */
static bool closes(const char *found, const char *line, const char *delimiter)
{
	return delimiter[0] == '^' || iscntrl((unsigned char)delimiter[0]) ||
	       !found[strlen(delimiter)] || (found == line && !isalnum((unsigned char)*line));
}

/* IOS ends it with its first character, Arista with a line "EOF", and the ASA with the line. */
void cisco_skip_banner(struct reader *reader)
{
	struct word word;

	if (!reader_next_word(reader, &word))
		return;

	struct cursor start = reader->cursor;
	const char *text = skip_blanks(start.at);
	char delimiter[3] = {0};

	strncpy(delimiter, text, strncmp(text, "^C", 2) ? 1 : 2);
	if (*text && strstr(text + strlen(delimiter), delimiter))
		return;
	for (int i = 0; i < MAX_BANNER_LINES && reader_next_line(reader); i++) {
		const char *line = reader->cursor.at;
		const char *found = *text ? strstr(line, delimiter) : NULL;

		if (found ? closes(found, line, delimiter) : !*text && !strcmp(line, "EOF"))
			return;
		if (found)
			break;
	}
	reader->cursor = start;
}
