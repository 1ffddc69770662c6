/* Block lists as they are published, and the output of `ipset save`. */
#include <stdlib.h>
#include <string.h>

#include "rules/formats/native/native.h"
#include "rules/formats/values.h"
#include "rules/model/text.h"

static bool at_comment_or_end(const char *at)
{
	return !*at || *at == '#' || *at == ';';
}

static struct word take_entry(struct reader *reader)
{
	const char *at = reader->cursor.at;
	struct word word = {at, strcspn(at, " \t#;"), false};

	reader->cursor.at = skip_blanks(at + word.length);
	return word;
}

/* Lists also write a range as "FIRST - LAST". */
static bool read_list_line(struct reader *reader, uint32_t set)
{
	struct word first = take_entry(reader), last;
	struct range range;

	if (*reader->cursor.at == '-') {
		reader->cursor.at = skip_blanks(reader->cursor.at + 1);
		last = take_entry(reader);
		if (!read_address_range(reader, first, last, &range))
			return false;
	} else if (!read_addresses(reader, first, &range)) {
		return false;
	}
	if (!at_comment_or_end(reader->cursor.at))
		return reader_fail(
			reader, reader->cursor.at,
			"a line holds one address, prefix or range; a comment starts with '#' or ';'",
			"unexpected text after the entry");
	return reader_add_to_set(reader, set, range);
}

static bool next_entry_line(struct reader *reader)
{
	while (reader_next_line(reader))
		if (!at_comment_or_end(reader->cursor.at))
			return true;
	return false;
}

static bool holds_plain_addresses(struct word type)
{
	return word_is(type, "hash:ip") || word_is(type, "hash:net") || word_is(type, "bitmap:ip");
}

struct ipset {
	uint32_t set;
	/* With the `netmask` option, an entry stands for its whole network. */
	uint64_t netmask;
};

/* What a pass over `ipset save` output has seen. */
struct ipset_file {
	/* Of the sets that were created, and for each the policy's set or NO_INDEX. */
	struct intern names;
	VECTOR(struct ipset) sets;
	/* The one to read, or NULL for all. */
	const char *wanted;
	uint32_t target;
};

static bool read_create(struct reader *reader, struct ipset_file *file, struct word name)
{
	bool wanted = !file->wanted || (strlen(file->wanted) == name.length &&
					memcmp(file->wanted, name.text, name.length) == 0);
	struct ipset ipset = {.set = NO_INDEX};
	struct word type, word;

	if (!reader_expect_word(reader, &type, "the set's type"))
		return false;
	if (wanted && holds_plain_addresses(type)) {
		ipset.set = file->target;
		if (ipset.set == NO_INDEX && !reader_set(reader, name, &ipset.set))
			return false;
		reader->policy->sets.items[ipset.set].defined = true;
	} else if (wanted && file->target != NO_INDEX) {
		reader_fail(reader, type.text, "Weir reads hash:ip, hash:net and bitmap:ip",
			    "a set of type %.*s holds more than addresses", WORD(type));
	}
	while (reader_next_word(reader, &word))
		if (word_is(word, "netmask") && ipset.set != NO_INDEX &&
		    reader_expect_word(reader, &word, "a prefix length"))
			read_number(reader, word, "prefix length", 128, &ipset.netmask);
	uint32_t number = intern_add(&file->names, name.text, name.length);

	if (number < file->sets.count)
		return reader_fail(reader, name.text, "give each set its own name",
				   "set '%.*s' is created twice", WORD(name));
	return (number != INTERN_NONE && vector_push(&file->sets, ipset)) ||
	       reader_no_memory(reader);
}

static bool read_add(struct reader *reader, struct ipset_file *file, struct word name)
{
	uint32_t number = intern_find(&file->names, name.text, name.length);
	struct range range;
	struct word word;

	if (number >= file->sets.count)
		return reader_fail(reader, name.text, "keep the 'create' line that ipset writes",
				   "set '%.*s' is never created", WORD(name));
	struct ipset ipset = file->sets.items[number];

	if (ipset.set == NO_INDEX)
		return true;
	if (!reader_expect_word(reader, &word, "an address") ||
	    !read_addresses(reader, word, &range))
		return false;
	if (ipset.netmask && ipset.netmask < 128) {
		field_value hosts = field_max(FIELD_SRC, (enum family)range.kind) >> ipset.netmask;

		range.low &= ~hosts;
		range.high |= hosts;
	}
	while (reader_next_word(reader, &word))
		if (!word.quoted && word_is(word, "nomatch"))
			return reader_fail(
				reader, word.text,
				"put the exceptions in a set of their own, and match it with 'not'",
				"'nomatch' entries are not supported");
	return reader_add_to_set(reader, ipset.set, range);
}

/* Counts the sets in the file, and says whether one has the name. */
static bool find_ipset(struct reader *reader, const char *name, size_t *count)
{
	struct cursor start = reader->cursor;
	bool found = false;
	struct word word;

	do {
		if (reader_accept(reader, "create") && reader_next_word(reader, &word)) {
			found |= strlen(name) == word.length &&
				 !memcmp(name, word.text, word.length);
			++*count;
		}
	} while (next_entry_line(reader));
	reader->cursor = start;
	return found;
}

static void read_ipsets(struct reader *reader, uint32_t set)
{
	struct ipset_file file = {.target = set};
	struct word command, name;
	size_t count = 0;

	if (set != NO_INDEX) {
		const char *own_name = reader->policy->sets.items[set].addresses.name;

		if (find_ipset(reader, own_name, &count)) {
			file.wanted = own_name;
		} else if (count > 1) {
			reader_fail(reader, NULL, "give the set the name that it has in this file",
				    "none of the %zu sets here is named '%s'", count, own_name);
			return;
		}
	}
	do {
		reader_next_word(reader, &command);
		if (!word_is(command, "create") && !word_is(command, "add"))
			reader_fail(reader, command.text, "give the output of 'ipset save'",
				    "expected 'create' or 'add'");
		else if (reader_expect_word(reader, &name, "the set's name"))
			(word_is(command, "add") ? read_add : read_create)(reader, &file, name);
	} while (next_entry_line(reader));
	intern_free(&file.names);
	free(file.sets.items);
}

static void read_entries(struct reader *reader, uint32_t set)
{
	if (!next_entry_line(reader)) {
		policy_warn(reader->policy, WARNING_GENERAL,
			    (struct place){.file = reader->cursor.place.file},
			    "the file has no entries");
		return;
	}
	struct cursor first = reader->cursor;
	bool is_ipset = reader_accept(reader, "create") || reader_accept(reader, "add");

	reader->cursor = first;
	if (is_ipset || set == NO_INDEX) {
		read_ipsets(reader, set);
		return;
	}
	do
		read_list_line(reader, set);
	while (next_entry_line(reader));
}

bool read_set_file(struct reader *reader, const char *path, uint32_t set)
{
	struct cursor outer = reader->cursor;
	unsigned errors = reader->error_count;

	if (!reader_open_file(reader, path))
		return false;
	read_entries(reader, set);
	reader_close_file(reader);
	reader->cursor = outer;
	return reader->error_count == errors;
}
