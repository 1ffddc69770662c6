/* The frame of iptables-save, ip6tables-save and iptables -S output: tables, chains and policies.
 */
#include <stdlib.h>

#include "rules/formats/iptables/dump.h"

static const char *const table_names[] = {"filter", "raw", "mangle", "nat", "security"};

enum {
	KEY_SIZE = 256
};

struct frame {
	struct dump *dump;
	/* The table that lines now go to, or NULL. */
	struct table *table;
	/* iptables -S, which has neither "*filter" nor COMMIT. */
	bool is_listing;
	/* From the last comment that named a program. */
	enum family announced;
};

static enum table_kind kind_of(struct word name)
{
	enum table_kind kind = 0;

	while (kind < TABLE_UNKNOWN && !word_is(name, table_names[kind]))
		kind++;
	return kind;
}

static bool is_built_in(enum table_kind kind, struct word name)
{
	static const char *const names[] = {"INPUT", "FORWARD", "OUTPUT", "PREROUTING",
					    "POSTROUTING"};
	size_t count = kind == TABLE_FILTER || kind == TABLE_SECURITY ? 3 : 5;

	for (size_t i = 0; i < count; i++)
		if (strlen(names[i]) == name.length && !memcmp(names[i], name.text, name.length))
			return true;
	return false;
}

bool iptables_is_built_in(const char *chain)
{
	return is_built_in(TABLE_FILTER, (struct word){chain, strlen(chain), false});
}

static size_t make_key(char key[KEY_SIZE], uint32_t table, struct word name)
{
	size_t length =
		name.length < KEY_SIZE - sizeof table ? name.length : KEY_SIZE - sizeof table;

	memcpy(key, &table, sizeof table);
	memcpy(key + sizeof table, name.text, length);
	return sizeof table + length;
}

uint32_t iptables_find_chain(const struct dump *dump, uint32_t table, struct word name)
{
	char key[KEY_SIZE];
	uint32_t chain = intern_find(&dump->chain_keys, key, make_key(key, table, name));

	return chain < dump->chains.count ? chain : NO_INDEX;
}

/* A router's banner is free text, and can hold anything. */
static bool detect(struct reader *reader)
{
	for (int lines = 0; lines < 20 && reader_next_line(reader);) {
		const char *line = reader->cursor.at;

		if (starts_with(line, "banner "))
			return false;
		if ((line[0] == '*' &&
		     kind_of((struct word){line + 1, strlen(line + 1), false}) != TABLE_UNKNOWN) ||
		    starts_with(line, "-P ") || starts_with(line, "-N ") ||
		    starts_with(line, "-A ") || starts_with(line, "iptables -") ||
		    starts_with(line, "ip6tables -"))
			return true;
		lines += line[0] != '#';
	}
	return false;
}

static void read_comment(struct frame *frame)
{
	struct reader *reader = frame->dump->reader;

	reader->cursor.at++;
	if (reader_accept(reader, "Generated"))
		reader_accept(reader, "by");

	const char *rest = skip_blanks(reader->cursor.at);
	const char *after = rest + strcspn(rest, " \t");

	/* Prose that merely begins with a program's name says nothing. */
	if (*after && !starts_with(after, " v"))
		return;
	if (starts_with(rest, "iptables") || starts_with(rest, "ip6tables"))
		frame->announced = rest[2] == '6' ? FAMILY_IPV6 : FAMILY_IPV4;
}

static bool expect_commit(struct frame *frame)
{
	const struct table *table = frame->table;

	frame->table = NULL;
	return !table || frame->is_listing ||
	       reader_fail(frame->dump->reader, NULL, "the dump was cut off; save it again",
			   "table %.*s, from line %u, ends without COMMIT", WORD(table->name),
			   table->place.line);
}

static bool begin_table(struct frame *frame, struct word name, bool is_listing)
{
	struct dump *dump = frame->dump;
	bool whole = expect_commit(frame);

	if (!vector_push(&dump->tables,
			 (struct table){kind_of(name), name, dump->reader->cursor.place,
					FAMILY_COUNT, .announced = frame->announced, FAMILY_COUNT,
					FAMILY_COUNT}))
		return reader_no_memory(dump->reader);
	frame->table = &dump->tables.items[dump->tables.count - 1];
	frame->is_listing = is_listing;
	frame->announced = FAMILY_COUNT;
	return whole;
}

/* A built-in chain needs no declaration. */
static bool take_chain(struct dump *dump, bool declares, uint32_t *chain)
{
	struct reader *reader = dump->reader;
	uint32_t table = dump->tables.count - 1;
	char key[KEY_SIZE];
	struct word name;

	if (!reader_expect_word(reader, &name, "the name of a chain"))
		return false;
	*chain = iptables_find_chain(dump, table, name);
	if (*chain != NO_INDEX)
		return true;

	bool built_in = is_built_in(dump->tables.items[table].kind, name);

	if (!name.length || name.length >= KEY_SIZE - sizeof table)
		return reader_fail(reader, name.text, NULL, "this name is empty or too long");
	if (!declares && !built_in)
		return reader_fail(reader, name.text, "declare it with :NAME - or -N NAME",
				   "chain '%.*s' is not declared", WORD(name));
	*chain = intern_add(&dump->chain_keys, key, make_key(key, table, name));
	return (*chain != INTERN_NONE &&
		vector_push(&dump->chains, (struct dump_chain){name, table, reader->cursor.place,
							       NO_INDEX, .built_in = built_in})) ||
	       reader_no_memory(reader);
}

/* Lines that run together would otherwise lose a rule. */
static bool expect_end(struct reader *reader)
{
	struct word word;
	uint64_t counter;

	while (reader_next_word(reader, &word)) {
		if (word.text[0] == '[')
			continue;
		if (!word_is(word, "-c"))
			return reader_fail(reader, word.text, NULL, "unexpected '%.*s'",
					   WORD(word));
		for (int i = 0; i < 2; i++)
			if (!reader_expect_word(reader, &word, "a counter") ||
			    !read_number(reader, word, "counter", UINT64_MAX, &counter))
				return false;
	}
	return true;
}

static bool read_policy(struct dump *dump)
{
	struct reader *reader = dump->reader;
	struct word word;
	uint32_t index;

	if (!take_chain(dump, true, &index) || !reader_expect_word(reader, &word, "a policy"))
		return false;

	struct dump_chain *chain = &dump->chains.items[index];

	if (word_is(word, "-"))
		return expect_end(reader);
	if (!chain->built_in)
		return reader_fail(
			reader, word.text,
			"from iptables -S, Weir reads the filter table; iptables-save gives all",
			"only the built-in chains of this table have a policy");
	if (!word_is(word, "ACCEPT") && !word_is(word, "DROP"))
		return reader_fail(reader, word.text, "a policy is ACCEPT or DROP",
				   "unknown policy '%.*s'", WORD(word));
	chain->policy = word_is(word, "DROP") ? CHOICE_DROP : CHOICE_FORWARD;
	chain->place = reader->cursor.place;
	return expect_end(reader);
}

/* Where the rule of that number, from 1, stands among all lines. */
static bool find_position(struct dump *dump, uint32_t chain, size_t *at)
{
	struct reader *reader = dump->reader;
	uint64_t number = 1;
	struct word word;

	if (digit_value(*skip_blanks(reader->cursor.at)) < 10 && reader_next_word(reader, &word) &&
	    !read_number(reader, word, "rule number", UINT32_MAX, &number))
		return false;
	for (*at = 0; *at < dump->lines.count; ++*at)
		if (dump->lines.items[*at].chain == chain && !--number)
			return true;
	return number == 1 ||
	       reader_fail(reader, NULL, NULL, "the chain has no rule of this number");
}

static bool note_rule(struct dump *dump, bool inserts)
{
	struct dump_line line = {0};
	size_t count = dump->lines.count, at = count;

	if (!take_chain(dump, false, &line.chain) ||
	    (inserts && !find_position(dump, line.chain, &at)))
		return false;
	line.cursor = dump->reader->cursor;
	iptables_survey_line(dump, &line);
	if (!vector_push(&dump->lines, line))
		return reader_no_memory(dump->reader);
	memmove(dump->lines.items + at + 1, dump->lines.items + at, (count - at) * sizeof line);
	dump->lines.items[at] = line;
	return true;
}

static bool read_command(struct frame *frame)
{
	struct dump *dump = frame->dump;
	struct reader *reader = dump->reader;
	struct word word;
	uint32_t chain;

	if (reader->cursor.at[0] == ':') {
		reader->cursor.at++;
		return read_policy(dump);
	}
	if (reader->cursor.at[0] == '[')
		reader_next_word(reader, &word);
	if (!reader_expect_word(reader, &word, "a rule"))
		return false;
	if (word_is(word, "-A") || word_is(word, "--append"))
		return note_rule(dump, false);
	if (word_is(word, "-I") || word_is(word, "--insert"))
		return note_rule(dump, true);
	if (word_is(word, "-P") || word_is(word, "--policy"))
		return read_policy(dump);
	if (word_is(word, "-N") || word_is(word, "--new-chain"))
		return take_chain(dump, true, &chain) && expect_end(reader);
	/* At the top of a table there is nothing to flush. */
	if (!frame->table->has_rules &&
	    (word_is(word, "-F") || word_is(word, "-Z") || word_is(word, "-X"))) {
		reader_next_word(reader, &word);
		return expect_end(reader);
	}
	return reader_fail(reader, word.text,
			   "Weir reads what iptables-save or iptables -S prints, not the commands "
			   "that made the rules",
			   "expected -A, -I, -N or -P, not '%.*s'", WORD(word));
}

/* Outside the filter table, only strict mode lets a line stop the load. */
static bool try_command(struct frame *frame)
{
	struct reader *reader = frame->dump->reader;
	struct iptables_attempt attempt;
	char problem[200];

	if (frame->table->kind == TABLE_FILTER || reader->options->strict)
		return read_command(frame);
	iptables_begin_attempt(reader, &attempt);
	read_command(frame);
	if (!iptables_end_attempt(reader, &attempt, problem, sizeof problem))
		return false;
	if (*problem)
		policy_warn(reader->policy, WARNING_GENERAL, reader->cursor.place,
			    "%s; this line is left out", problem);
	return true;
}

/* A listing starts with its policies, so one that comes again starts the other family. */
static bool starts_listing(const struct frame *frame, const char *line)
{
	struct word input = {"INPUT", 5, false};

	if (!frame->table)
		return true;
	return frame->is_listing && starts_with(line, "-P INPUT ") &&
	       (frame->table->has_rules ||
		iptables_find_chain(frame->dump, frame->dump->tables.count - 1, input) != NO_INDEX);
}

static bool read_line(struct frame *frame)
{
	struct reader *reader = frame->dump->reader;
	const char *line = reader->cursor.at;
	bool framed = frame->table && !frame->is_listing;
	struct word name = {"filter", 6, false};

	/* A prompt between two dumps names the program, as a comment does. */
	if (!framed && line[0] != '-' &&
	    (strstr(line, "# iptables-save") || strstr(line, "# ip6tables-save")))
		line = reader->cursor.at = strchr(line, '#');
	if (line[0] == '#') {
		read_comment(frame);
		return true;
	}
	if (line[0] == '*') {
		reader->cursor.at++;
		return reader_expect_word(reader, &name, "the name of a table") &&
		       begin_table(frame, name, false) && expect_end(reader);
	}
	if (framed && reader_accept(reader, "COMMIT")) {
		frame->table = NULL;
		return expect_end(reader);
	}
	if (!framed && (line[0] == ':' || (!frame->table && frame->dump->tables.count)))
		return reader_fail(reader, line, "a table starts with a line such as *filter",
				   "this line is outside any table");
	if (starts_listing(frame, line) && !begin_table(frame, name, true))
		return false;
	return frame->table && try_command(frame);
}

static bool read_dump(struct reader *reader)
{
	struct dump dump = {reader, .entry_name = reader->options->chain ? reader->options->chain
									 : "FORWARD"};
	struct frame frame = {&dump, .announced = FAMILY_COUNT};
	struct cursor last = reader->cursor;
	bool ok = true;

	while (reader_next_line(reader)) {
		last = reader->cursor;
		ok &= read_line(&frame);
	}
	reader->cursor = last;
	ok = expect_commit(&frame) && ok && iptables_settle_families(&dump) &&
	     iptables_build(&dump);
	free(dump.tables.items);
	free(dump.chains.items);
	free(dump.lines.items);
	free(dump.shared.items);
	intern_free(&dump.chain_keys);
	intern_free(&dump.shared_names);
	return ok;
}

const struct format iptables_format = {"iptables", detect, read_dump};
