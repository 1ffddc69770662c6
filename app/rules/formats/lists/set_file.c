/* Tells the forms of a set file apart: block lists as they are published, and `ipset save`. */
#include "rules/formats/lists/lists.h"
#include "rules/formats/native/native.h"
#include "rules/model/text.h"

static bool is_comment(const char *at)
{
	return *at == '#' || *at == ';' || (at[0] == '/' && at[1] == '/');
}

bool list_next_line(struct reader *reader)
{
	while (reader_next_line(reader))
		if (!is_comment(reader->cursor.at))
			return true;
	return false;
}

/* Takes the first word of a line of Tor's exit list that names no address. */
static bool accept_tor_detail(struct reader *reader)
{
	return reader_accept(reader, "ExitNode") || reader_accept(reader, "Published") ||
	       reader_accept(reader, "LastStatus") || reader_accept(reader, "Downloaded") ||
	       reader_accept(reader, "@type");
}

static bool at_tor_exits(struct reader *reader)
{
	struct cursor start = reader->cursor;
	bool found = reader_accept(reader, "ExitNode") || reader_accept(reader, "ExitAddress") ||
		     reader_accept(reader, "@type");

	reader->cursor = start;
	return found;
}

static void read_tor_exits(struct reader *reader, uint32_t set)
{
	struct range range;
	struct word word;

	do {
		if (accept_tor_detail(reader))
			continue;
		if (!reader_accept(reader, "ExitAddress"))
			reader_fail(reader, NULL, NULL, "expected a line of Tor's exit list");
		else if (reader_expect_word(reader, &word, "an address") &&
			 read_addresses(reader, word, &range))
			reader_add_to_set(reader, set, range);
	} while (list_next_line(reader));
}

static void read_entries(struct reader *reader, uint32_t set, struct word column)
{
	const char *comment = NULL;
	bool found;

	while ((found = reader_next_line(reader)) && is_comment(reader->cursor.at))
		if (reader->cursor.at[1])
			comment = reader->cursor.at;
	if (!found) {
		policy_warn(reader->policy, WARNING_GENERAL,
			    (struct place){.file = reader->cursor.place.file},
			    "the file has no entries");
		return;
	}

	bool ipsets = set == NO_INDEX || list_at_ipsets(reader), exits = at_tor_exits(reader);

	if ((ipsets || exits) && column.length)
		reader_fail(reader, NULL, "leave out 'column'", "this file has no columns");
	else if (ipsets)
		list_read_ipsets(reader, set);
	else if (exits)
		read_tor_exits(reader, set);
	else if (*reader->cursor.at == '{' || *reader->cursor.at == '[')
		list_read_json(reader, set, column);
	else
		list_read_table(reader, set, column, comment);
}

bool read_set_columns(struct reader *reader, const char *path, uint32_t set, struct word column)
{
	struct cursor outer = reader->cursor;
	unsigned errors = reader->error_count;

	if (!reader_open_file(reader, path))
		return false;
	read_entries(reader, set, column);
	reader_close_file(reader);
	reader->cursor = outer;
	return reader->error_count == errors;
}

bool read_set_file(struct reader *reader, const char *path, uint32_t set)
{
	return read_set_columns(reader, path, set, (struct word){"", 0, false});
}

bool read_set_source(struct reader *reader, uint32_t set)
{
	struct word name, column = {"", 0, false};
	uint32_t path;

	return native_expect(reader, &name, "a file name") && reader_string(reader, name, &path) &&
	       (!native_accept(reader, "column") ||
		native_expect(reader, &column, "the name or number of a column")) &&
	       native_expect_end(reader) &&
	       (reader->options->read_feed ? reader->options->read_feed : read_set_columns)(
		       reader, policy_string(reader->policy, path), set, column);
}
