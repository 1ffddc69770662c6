/* The statements of Weir's own language. docs/rules.md is the reference. */
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "rules/formats/native/native.h"
#include "rules/formats/values.h"
#include "rules/model/text.h"

enum {
	MAX_INCLUDE_DEPTH = 16,
	MAX_INCLUDES = 10000,
};

/* One for each file that is being read. */
struct scope {
	const struct scope *includer;
	struct stat file;
	unsigned depth;
	unsigned *includes;
	/* The chain that takes the rules, and whether this file opened it. */
	uint32_t chain;
	bool opened;
};

static void read_statements(struct reader *reader, struct scope *scope);

static bool fail_twice(struct reader *reader, struct word name, const char *what,
		       struct place first)
{
	char hint[512];

	snprintf(hint, sizeof hint, "the first is at %s:%u",
		 policy_string(reader->policy, first.file), first.line);
	return reader_fail(reader, name.text, hint, "%s '%.*s' is defined twice", what, WORD(name));
}

static bool read_default(struct reader *reader, struct scope *scope)
{
	struct policy *policy = reader->policy;
	struct word word;

	if (!native_expect(reader, &word, "'forward' or 'drop'"))
		return false;
	if (!word_is(word, "forward") && !word_is(word, "drop"))
		return reader_fail(reader, word.text, "write 'default drop' or 'default forward'",
				   "'%.*s' cannot be the default", WORD(word));
	if (scope->chain)
		return reader_fail(reader, NULL,
				   "end the chain with a rule that matches everything",
				   "a chain has no default of its own");
	if (policy->default_place.line)
		return fail_twice(reader, word, "the default", policy->default_place);
	policy->default_place = reader->cursor.place;
	memset(policy->default_action, word_is(word, "drop") ? ACTION_DROP : ACTION_FORWARD,
	       sizeof policy->default_action);
	return true;
}

static bool read_ports(struct reader *reader, struct scope *scope __attribute__((unused)))
{
	reader->policy->foreign_ports = true;
	return native_accept(reader, "optional") ||
	       reader_fail(reader, reader->cursor.at, "the statement is 'ports optional'",
			   "expected 'optional'");
}

static bool read_path(struct reader *reader, const char **path)
{
	struct word word;
	uint32_t string;

	if (!native_expect(reader, &word, "a file name") || !reader_string(reader, word, &string))
		return false;
	*path = policy_string(reader->policy, string);
	return native_expect_end(reader);
}

/* The entries may span lines. After a bad one it goes on, so that the '}' is not lost. */
static bool read_set_entries(struct reader *reader, uint32_t set)
{
	struct place opening = reader->cursor.place;
	struct range range;
	struct word word;

	do {
		while (!reader->stopped && native_next(reader, &word)) {
			if (word_is(word, "}"))
				return true;
			if (!word_is(word, ",") && read_addresses(reader, word, &range))
				reader_add_to_set(reader, set, range);
		}
	} while (reader_next_line(reader));
	reader->cursor.place = opening;
	return reader_fail(reader, NULL, "end the entries with '}'", "this set is never closed");
}

static bool read_dynamic(struct reader *reader, uint32_t index)
{
	struct set *set = &reader->policy->sets.items[index];
	struct word word;
	uint64_t size;

	set->dynamic = true;
	for (;;) {
		if (native_accept(reader, "timeout")) {
			if (!native_expect(reader, &word, "a time") ||
			    !read_time(reader, word, &set->timeout))
				return false;
		} else if (native_accept(reader, "size")) {
			if (!native_expect(reader, &word, "a number of entries") ||
			    !read_number(reader, word, "size", MAX_DYNAMIC_ENTRIES, &size))
				return false;
			if (!size)
				return reader_fail(reader, word.text, "give at least 1",
						   "the set has no room");
			set->size = size;
		} else {
			return !native_accept(reader, "{") || read_set_entries(reader, index);
		}
	}
}

static bool read_set(struct reader *reader, struct scope *scope __attribute__((unused)))
{
	struct word name;
	uint32_t index;

	if (!native_expect(reader, &name, "the set's name") || !reader_set(reader, name, &index))
		return false;
	struct set *set = &reader->policy->sets.items[index];

	if (set->defined)
		fail_twice(reader, name, "set", set->place);
	set->defined = true;
	set->place = reader->cursor.place;
	if (native_accept(reader, "{"))
		return read_set_entries(reader, index);
	if (native_accept(reader, "of"))
		return native_read_tuple_set(reader, index);
	if (native_accept(reader, "dynamic"))
		return read_dynamic(reader, index);
	if (native_accept(reader, "file"))
		return read_set_source(reader, index);
	return reader_fail(reader, skip_blanks(reader->cursor.at),
			   "write set NAME { ADDRESS, ... } or set NAME file \"PATH\"",
			   "expected '{' or 'file'");
}

static bool read_bit_rate(struct reader *reader, uint64_t *rate)
{
	struct word word;
	bool bits = false;

	if (!native_expect(reader, &word, "a rate"))
		return false;
	bool plausible = word.length > 3 && strncasecmp(word.text + word.length - 3, "bit", 3) == 0;

	if (plausible && !read_amount(reader, word, "rate", rate, &bits))
		return false;
	return (bits && *rate >= 1000 && *rate <= 400000000000) ||
	       reader_fail(reader, word.text, "give 1kbit to 400gbit, such as 100mbit or 2.5gbit",
			   "'%.*s' is not a rate", WORD(word));
}

static bool read_class(struct reader *reader, struct scope *scope __attribute__((unused)))
{
	uint64_t rate = 0, priority = 0;
	struct word name, word;
	uint32_t index;

	if (!native_expect(reader, &name, "the class's name") ||
	    !reader_class(reader, name, &index))
		return false;
	struct queue_class *class = &reader->policy->classes.items[index];

	if (class->bits_per_second)
		return reader_fail(reader, name.text, "give each class its own name",
				   "class '%.*s' is defined twice", WORD(name));
	if (index >= MAX_CLASSES)
		return reader_fail(reader, name.text, "let several rules share a class",
				   "over the limit of %d classes", MAX_CLASSES);
	for (bool more = true; more;) {
		if (!rate && native_accept(reader, "rate")) {
			if (!read_bit_rate(reader, &rate))
				return false;
		} else if (native_accept(reader, "priority")) {
			if (!native_expect(reader, &word, "a priority") ||
			    !read_number(reader, word, "priority", MAX_CLASS_PRIORITY, &priority))
				return false;
		} else {
			more = false;
		}
	}
	class->bits_per_second = rate;
	class->priority = priority;
	return rate || reader_fail(reader, reader->cursor.at,
				   "write class NAME rate 100mbit [priority N]", "expected 'rate'");
}

static bool read_chain(struct reader *reader, struct scope *scope)
{
	struct word name;
	uint32_t index;

	if (scope->chain)
		return reader_fail(reader, NULL, "close the chain above with '}' first",
				   "a chain cannot be defined inside another");
	if (!native_expect(reader, &name, "the chain's name") ||
	    !reader_chain(reader, name, &index))
		return false;
	struct chain *chain = &reader->policy->chains.items[index];

	if (chain->defined)
		fail_twice(reader, name, "chain", chain->place);
	chain->defined = true;
	chain->place = reader->cursor.place;
	if (!native_accept(reader, "{"))
		return reader_fail(reader, reader->cursor.at,
				   "write 'chain NAME {', then the rules, then '}'",
				   "expected '{'");
	if (native_accept(reader, "}"))
		return true;
	scope->chain = index;
	scope->opened = true;
	return true;
}

static bool read_priority(struct reader *reader, int32_t *priority)
{
	struct word word;
	uint64_t number = 0;

	if (!native_expect(reader, &word, "a priority"))
		return false;
	bool negative = *word.text == '-';
	bool ok = read_number(reader,
			      (struct word){word.text + negative, word.length - negative, false},
			      "priority", INT32_MAX, &number);

	*priority = negative ? -(int32_t)number : (int32_t)number;
	return ok;
}

static bool read_hook(struct reader *reader, struct scope *scope __attribute__((unused)))
{
	struct base_chain base = {.families = BOTH_FAMILIES,
				  .default_action = {ACTION_FORWARD, ACTION_FORWARD},
				  .place = reader->cursor.place};
	struct word word;

	if (!native_expect(reader, &word, "a hook"))
		return false;
	const struct name *hook = name_find(hook_names, word);

	if (!hook)
		return reader_fail_unknown(
			reader, word, "hook",
			"the hooks are early, tracked, dnat, translated, forward, snat and late",
			&hook_names->text, sizeof *hook_names);
	base.hook = hook->low;
	if (!native_expect(reader, &word, "a chain") || !reader_chain(reader, word, &base.chain))
		return false;
	for (;;) {
		if (native_accept(reader, "priority")) {
			if (!read_priority(reader, &base.priority))
				return false;
		} else if (native_accept(reader, "ipv4")) {
			base.families = FAMILY_BIT(FAMILY_IPV4);
		} else if (native_accept(reader, "ipv6")) {
			base.families = FAMILY_BIT(FAMILY_IPV6);
		} else if (!native_accept(reader, "default")) {
			return reader_add_base(reader, base);
		} else if (native_accept(reader, "drop")) {
			memset(base.default_action, ACTION_DROP, sizeof base.default_action);
		} else if (!native_accept(reader, "forward")) {
			return reader_fail(reader, reader->cursor.at, NULL,
					   "expected 'forward' or 'drop'");
		}
	}
}

static bool read_router(struct reader *reader, struct scope *scope __attribute__((unused)))
{
	reader->policy->router_optional = true;
	return native_accept(reader, "optional") ||
	       reader_fail(reader, reader->cursor.at, "the statement is 'router optional'",
			   "expected 'optional'");
}

static bool close_chain(struct reader *reader, struct scope *scope)
{
	if (!scope->opened)
		return reader_fail(reader, NULL, "remove it, or open a chain above",
				   "this '}' closes nothing");
	scope->chain = 0;
	scope->opened = false;
	return true;
}

/* Notes which file the reader is in, and says whether it is already being read. */
static bool enter_file(const struct reader *reader, struct scope *scope)
{
	if (stat(policy_string(reader->policy, reader->cursor.place.file), &scope->file))
		return true;
	for (const struct scope *outer = scope->includer; outer; outer = outer->includer)
		if (outer->file.st_dev == scope->file.st_dev &&
		    outer->file.st_ino == scope->file.st_ino)
			return false;
	return true;
}

static bool read_include(struct reader *reader, struct scope *scope)
{
	struct scope inner = {.includer = scope,
			      .depth = scope->depth + 1,
			      .includes = scope->includes,
			      .chain = scope->chain};
	const char *path;

	if (!read_path(reader, &path))
		return false;
	if (inner.depth > MAX_INCLUDE_DEPTH || ++*scope->includes > MAX_INCLUDES) {
		reader_fail(reader, NULL, "put rules that are needed in several places in a chain",
			    "over the limit of %d includes, nested %d deep", MAX_INCLUDES,
			    MAX_INCLUDE_DEPTH);
		reader->stopped = true;
		return false;
	}
	struct cursor outer = reader->cursor;

	if (!reader_open_file(reader, path))
		return false;
	bool entered = enter_file(reader, &inner);

	if (entered)
		read_statements(reader, &inner);
	reader->cursor = outer;
	return entered || reader_fail(reader, NULL, "a file cannot include itself, even indirectly",
				      "include loop: '%s' is already being read", path);
}

static const struct statement {
	const char *keyword;
	bool (*read)(struct reader *reader, struct scope *scope);
} statements[] = {
	{"default", read_default}, {"set", read_set},
	{"class", read_class},	   {"chain", read_chain},
	{"}", close_chain},	   {"include", read_include},
	{"ports", read_ports},	   {"hook", read_hook},
	{"router", read_router},   {0},
};

static bool read_statement(struct reader *reader, struct scope *scope)
{
	const char *start = reader->cursor.at;
	struct word keyword;

	if (!native_next(reader, &keyword))
		return true;
	for (const struct statement *statement = statements; statement->keyword; statement++)
		if (word_is(keyword, statement->keyword))
			return statement->read(reader, scope) && native_expect_end(reader);
	reader->cursor.at = start;
	return native_read_rule(reader, scope->chain);
}

static void read_statements(struct reader *reader, struct scope *scope)
{
	while (reader_next_line(reader))
		read_statement(reader, scope);
	if (scope->opened) {
		reader->cursor.place = reader->policy->chains.items[scope->chain].place;
		reader_fail(reader, NULL, "end it with '}' on a line of its own",
			    "this chain is never closed");
	}
}

static bool read_native(struct reader *reader)
{
	unsigned includes = 0;
	struct scope scope = {.includes = &includes};

	enter_file(reader, &scope);
	read_statements(reader, &scope);
	return !reader->error_count;
}

static bool detect_native(struct reader *reader)
{
	struct word keyword;

	while (reader_next_line(reader)) {
		if (!native_next(reader, &keyword))
			continue;
		for (const struct statement *statement = statements; statement->keyword;
		     statement++)
			if (word_is(keyword, statement->keyword))
				return true;
		return native_is_action(keyword);
	}
	return false;
}

const struct format native_format = {"native", detect_native, read_native};
