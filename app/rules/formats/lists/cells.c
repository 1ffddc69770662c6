/* The cells of a line in a list, and the addresses in them. */
#include <ctype.h>

#include "rules/formats/lists/lists.h"

static bool is_blank(char c)
{
	return c == ' ' || c == '\t';
}

static struct word trim(const char *start, const char *end)
{
	while (start < end && is_blank(*start))
		start++;
	while (end > start && is_blank(end[-1]))
		end--;
	return (struct word){start, end - start, false};
}

bool looks_like_address(struct word word)
{
	unsigned dots = 0, colons = 0;
	bool gap = false, letters = false;

	for (size_t i = 0; i < word.length; i++) {
		char c = word.text[i];

		if (c == '/' || c == '-' || c == ' ') {
			if (i + 1 < word.length && isalpha((unsigned char)word.text[i + 1]) &&
			    digit_value(word.text[i + 1]) == 16)
				return false;
			break;
		}
		if (c != '.' && c != ':' && digit_value(c) == 16)
			return false;
		dots += c == '.';
		colons += c == ':';
		letters |= c > ':';
		gap |= c == ':' && i && word.text[i - 1] == ':';
	}
	return gap || colons == 7 || (dots == 3 && !letters);
}

/* Moves past a cell in quotes, within which two quotes stand for one. */
static bool take_quoted(const char **at, struct word *cell)
{
	const char *start = *at + 1, *end = start;

	if (**at != '"')
		return false;
	while (*end && (*end != '"' || end[1] == '"'))
		end += 1 + (*end == '"');
	if (!*end)
		return false;
	*cell = trim(start, end);
	*at = end + 1;
	return true;
}

static void split_at_blanks(const char *at, struct row *row)
{
	while (at += strspn(at, " \t,|"), *at && *at != '#' && *at != ';') {
		struct word *cell = &row->cells[row->count++];

		if (row->count == MAX_CELLS) {
			*cell = trim(at, at + strlen(at));
			return;
		}
		if (take_quoted(&at, cell))
			continue;
		*cell = (struct word){at, strcspn(at, " \t,|#;"), false};
		at += cell->length;

		const char *next = skip_blanks(at);

		/* Half a range or prefix must not pass for an address and a remark. */
		if ((*next == '-' || *next == '/' || at[-1] == '-') && looks_like_address(*cell)) {
			next = skip_blanks(next + (at[-1] != '-'));
			at = next + strcspn(next, " \t,|#;");
			*cell = trim(cell->text, at);
		}
	}
}

void list_split(const char *line, char delimiter, struct row *row)
{
	row->count = 0;
	if (delimiter == ' ') {
		split_at_blanks(line, row);
		return;
	}
	for (const char *at = line; at;) {
		struct word *cell = &row->cells[row->count++];
		const char *start = at += strspn(at, " ");
		bool quoted = take_quoted(&at, cell);
		const char *end = row->count == MAX_CELLS ? NULL : strchr(at, delimiter);

		if (!quoted) {
			*cell = trim(start, end ? end : at + strlen(at));

			const char *comment = memchr(cell->text, '#', cell->length);

			if (comment && looks_like_address(trim(start, comment))) {
				*cell = trim(start, comment);
				return;
			}
		}
		at = end ? end + 1 : NULL;
	}
}

bool list_read_cell(struct reader *reader, struct word cell, struct range *range)
{
	struct word rest = cell, first;
	uint64_t port;

	if (word_split(&rest, '-', &first) && looks_like_address(first))
		return read_address_range(reader, trim(first.text, first.text + first.length),
					  trim(rest.text, rest.text + rest.length), range);
	rest = cell;
	if (word_split(&rest, ':', &first) && memchr(first.text, '.', first.length))
		return read_address(reader, first, range) &&
		       read_number(reader, rest, "port", UINT16_MAX, &port);
	return read_addresses(reader, cell, range);
}

static bool mentions(struct word name, const char *part)
{
	size_t length = strlen(part);

	for (size_t i = 0; i + length <= name.length; i++)
		if (!strncasecmp(name.text + i, part, length))
			return true;
	return false;
}

/* "from" and "to" could as well be a source and a destination. */
bool names_range(struct word first, struct word second)
{
	return ((mentions(first, "start") || mentions(first, "begin")) &&
		(mentions(second, "end") || mentions(second, "stop"))) ||
	       (mentions(first, "first") && mentions(second, "last")) ||
	       (mentions(first, "low") && mentions(second, "high"));
}
