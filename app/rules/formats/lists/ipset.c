/* The output of `ipset save`. */
#include <stdlib.h>

#include "rules/formats/lists/lists.h"
#include "rules/model/intervals.h"

struct member {
	struct range range;
	bool nomatch;
};

struct ipset {
	struct place place;
	/* The policy's set, or NO_INDEX for one that is not read. */
	uint32_t set;
	enum family family;
	bool is_list, has_nomatch, expires;
	/* With `netmask` or `bitmask`: the bits of an address that are not compared. */
	field_value ignored;
	VECTOR(struct member) members;
	/* Of a list:set, as indexes of the file's sets. */
	VECTOR(uint32_t) children;
	bool wanted;
};

struct ipset_file {
	struct reader *reader;
	/* Of the sets that were created. */
	struct intern names;
	VECTOR(struct ipset) sets;
	/* The one to read, or NULL for all, and where it goes. */
	const char *wanted;
	uint32_t target;
	bool has_lists;
};

enum {
	MAX_IGNORED_BITS = 16
};

static bool is_one_of(struct word word, const char *const *keywords)
{
	for (; *keywords; keywords++)
		if (word_is(word, *keywords))
			return true;
	return false;
}

static bool read_create_option(struct reader *reader, struct ipset *ipset, struct word option,
			       uint64_t *length)
{
	static const char *const switches[] = {"counters", "comment", "skbinfo", "forceadd",
					       "-exist",   "-!",      NULL};
	static const char *const sizes[] = {"hashsize", "maxelem", "bucketsize", "initval", "size",
					    "range",	"probes",  "resize",	 "timeout", NULL};
	struct word value;
	struct range mask;

	if (is_one_of(option, switches))
		return true;
	if (!is_one_of(option, sizes) && !word_is(option, "family") &&
	    !word_is(option, "netmask") && !word_is(option, "bitmask"))
		return reader_fail(reader, option.text, NULL, "unknown option '%.*s'",
				   WORD(option));
	if (!reader_expect_word(reader, &value, "a value"))
		return false;
	if (word_is(option, "family"))
		ipset->family = word_is(value, "inet6") ? FAMILY_IPV6 : FAMILY_IPV4;
	if (word_is(option, "netmask"))
		return read_number(reader, value, "prefix length", 128, length);
	if (!word_is(option, "bitmask"))
		return true;
	if (!read_address(reader, value, &mask))
		return false;
	ipset->ignored = field_max(FIELD_SRC, (enum family)mask.kind) & ~mask.low;

	field_value holes = ipset->ignored & (ipset->ignored + 1);

	return __builtin_popcountll((uint64_t)holes) +
			       __builtin_popcountll((uint64_t)(holes >> 64)) <=
		       MAX_IGNORED_BITS ||
	       reader_fail(reader, value.text, NULL, "this mask makes over %d ranges of each entry",
			   1 << MAX_IGNORED_BITS);
}

static bool read_create(struct ipset_file *file, struct word name)
{
	static const char *const types[] = {"hash:ip", "hash:net", "bitmap:ip", "list:set",
					    "iphash",  "nethash",  NULL};
	struct reader *reader = file->reader;
	bool wanted = !file->wanted || (strlen(file->wanted) == name.length &&
					!memcmp(file->wanted, name.text, name.length));
	struct ipset ipset = {reader->cursor.place, .set = NO_INDEX};
	uint64_t length = 0;
	struct word type, word;

	if (!reader_expect_word(reader, &type, "the set's type"))
		return false;
	ipset.is_list = word_is(type, "list:set");
	ipset.wanted = is_one_of(type, types) && (wanted || file->has_lists);
	if (wanted && ipset.wanted) {
		ipset.set = file->target;
		if (ipset.set == NO_INDEX && !reader_set(reader, name, &ipset.set))
			return false;
		reader->policy->sets.items[ipset.set].defined = true;
	} else if (wanted && file->target != NO_INDEX) {
		reader_fail(reader, type.text,
			    "Weir reads hash:ip, hash:net, bitmap:ip and list:set",
			    "a set of type %.*s holds more than addresses", WORD(type));
	}
	while (ipset.wanted && reader_next_word(reader, &word) &&
	       read_create_option(reader, &ipset, word, &length))
		continue;
	if (length && length < 128)
		ipset.ignored =
			field_max(FIELD_SRC, length > 32 ? FAMILY_IPV6 : ipset.family) >> length;

	uint32_t number = intern_add(&file->names, name.text, name.length);

	if (number < file->sets.count)
		return reader_fail(reader, name.text, "give each set its own name",
				   "set '%.*s' is created twice", WORD(name));
	return (number != INTERN_NONE && vector_push(&file->sets, ipset)) ||
	       reader_no_memory(reader);
}

static struct ipset *find_ipset(struct ipset_file *file, struct word name)
{
	uint32_t number = intern_find(&file->names, name.text, name.length);

	if (number < file->sets.count)
		return &file->sets.items[number];
	reader_fail(file->reader, name.text, "keep the 'create' line that ipset writes",
		    "set '%.*s' is never created", WORD(name));
	return NULL;
}

static bool read_entry_options(struct reader *reader, struct ipset *ipset, bool *nomatch)
{
	static const char *const idle[] = {"timeout", "packets", "bytes",    "comment",
					   "skbmark", "skbprio", "skbqueue", NULL};
	struct word option, value;

	while (reader_next_word(reader, &option) && *option.text != '#') {
		if (word_is(option, "-exist") || word_is(option, "-!"))
			continue;
		if (word_is(option, "nomatch")) {
			ipset->has_nomatch = *nomatch = true;
			continue;
		}
		if (!is_one_of(option, idle))
			return reader_fail(reader, option.text, NULL, "unknown option '%.*s'",
					   WORD(option));
		if (!reader_expect_word(reader, &value, "a value"))
			return false;
		if (word_is(option, "timeout") && !word_is(value, "0") && !ipset->expires &&
		    ipset->set != NO_INDEX) {
			ipset->expires = true;
			policy_warn(reader->policy, WARNING_GENERAL, reader->cursor.place,
				    "the entries of this set do not time out: they last until the "
				    "file is read again");
		}
	}
	return true;
}

/* Linux keeps a range as prefixes, which is what decides against an exception. */
static bool add_member(struct ipset *ipset, struct member member)
{
	struct range *range = &member.range;
	field_value last = range->high;

	for (;; range->low = range->high + 1) {
		field_value hosts = (range->low & -range->low) - 1;

		while (hosts > last - range->low)
			hosts >>= 1;
		range->high = range->low | hosts;
		if (!vector_push(&ipset->members, member))
			return false;
		if (range->high == last)
			return true;
	}
}

static bool read_add(struct ipset_file *file, struct word name)
{
	struct reader *reader = file->reader;
	struct ipset *ipset = find_ipset(file, name), *child;
	struct member member = {0};
	struct word word;

	if (!ipset || !ipset->wanted)
		return ipset;
	if (!reader_expect_word(reader, &word, "an address"))
		return false;
	if (!ipset->is_list)
		return read_addresses(reader, word, &member.range) &&
		       read_entry_options(reader, ipset, &member.nomatch) &&
		       (add_member(ipset, member) || reader_no_memory(reader));
	child = find_ipset(file, word);
	if (child && (!child->wanted || child->is_list)) {
		/* The rules that name the list are then unsupported. */
		if (file->target == NO_INDEX)
			return !(reader->policy->sets.items[ipset->set].defined = false);
		return ipset->set == NO_INDEX ||
		       reader_fail(reader, word.text, NULL, "set '%.*s' holds more than addresses",
				   WORD(word));
	}
	return child && read_entry_options(reader, ipset, &member.nomatch) &&
	       (vector_push(&ipset->children, child - file->sets.items) ||
		reader_no_memory(reader));
}

static bool add_masked(struct reader *reader, uint32_t set, struct range range, field_value ignored)
{
	field_value hosts = ignored & ~(ignored + 1), holes = ignored & ~hosts, choice = 0;
	field_value span = (range.high - range.low) | hosts, low = range.low & ~span & ~holes;

	do {
		if (!reader_add_to_set(reader, set,
				       (struct range){low | (choice & ~span), low | choice | span,
						      range.kind}))
			return false;
		choice = (choice - holes) & holes;
	} while (choice);
	return true;
}

static int compare_members(const void *a, const void *b)
{
	const struct member *x = a, *y = b;

	if (x->range.kind != y->range.kind)
		return x->range.kind < y->range.kind ? -1 : 1;
	if (x->range.low != y->range.low)
		return x->range.low < y->range.low ? -1 : 1;
	if (x->range.high != y->range.high)
		return x->range.high > y->range.high ? -1 : 1;
	return x->nomatch - y->nomatch;
}

/* Adds the first member less those within it, which decide for themselves. Returns the next. */
static const struct member *add_nested(struct reader *reader, uint32_t set,
				       const struct member *member, const struct member *end)
{
	const struct member *inner = member + 1;
	struct range rest = member->range;
	bool left = !member->nomatch;

	while (inner < end && inner->range.kind == rest.kind && inner->range.low <= rest.high) {
		if (inner + 1 < end && inner[1].range.low == inner->range.low &&
		    inner[1].range.high == inner->range.high) {
			inner++;
			continue;
		}
		if (left && inner->range.low > rest.low)
			reader_add_to_set(
				reader, set,
				(struct range){rest.low, inner->range.low - 1, rest.kind});
		left = left && inner->range.high < rest.high;
		rest.low = inner->range.high + 1;
		inner = add_nested(reader, set, inner, end);
	}
	if (left)
		reader_add_to_set(reader, set, rest);
	return inner;
}

static void add_members(struct reader *reader, uint32_t set, struct ipset *ipset)
{
	const struct member *member = ipset->members.items;
	size_t count = ipset->members.count;

	if (ipset->has_nomatch && count) {
		qsort(ipset->members.items, count, sizeof *member, compare_members);
		for (const struct member *end = member + count; member < end;)
			member = add_nested(reader, set, member, end);
		return;
	}
	for (size_t i = 0; i < count && add_masked(reader, set, member[i].range, ipset->ignored);
	     i++)
		continue;
}

/* Returns the command, or an empty word. A script puts "ipset" and options before it. */
static struct word read_command(struct reader *reader)
{
	struct word word;

	reader_accept(reader, "ipset");
	while (reader_accept(reader, "-exist") || reader_accept(reader, "-!") ||
	       reader_accept(reader, "-q"))
		continue;
	reader_next_word(reader, &word);
	return word;
}

static bool creates(struct word command)
{
	return word_is(command, "create") || word_is(command, "-N");
}

static bool adds(struct word command)
{
	return word_is(command, "add") || word_is(command, "-A");
}

bool list_at_ipsets(struct reader *reader)
{
	struct cursor start = reader->cursor;
	struct word command = read_command(reader);

	reader->cursor = start;
	return creates(command) || adds(command);
}

static bool choose(struct ipset_file *file)
{
	struct reader *reader = file->reader;
	const char *name = reader->policy->sets.items[file->target].addresses.name;
	struct cursor start = reader->cursor;
	struct word word;
	size_t count = 0;

	do {
		if (!creates(read_command(reader)) || !reader_next_word(reader, &word))
			continue;
		count++;
		if (strlen(name) == word.length && !memcmp(name, word.text, word.length)) {
			file->wanted = name;
			file->has_lists = reader_accept(reader, "list:set");
		}
	} while (list_next_line(reader));
	reader->cursor = start;
	return file->wanted || count <= 1 ||
	       reader_fail(reader, NULL, "give the set the name that it has in this file",
			   "none of the %zu sets here is named '%s'", count, name);
}

void list_read_ipsets(struct reader *reader, uint32_t set)
{
	struct ipset_file file = {reader, .target = set};
	struct word name;

	if (set != NO_INDEX && !choose(&file))
		return;
	do {
		struct word command = read_command(reader);

		if (!creates(command) && !adds(command))
			reader_fail(reader, command.text, "give the output of 'ipset save'",
				    "expected 'create' or 'add'");
		else if (reader_expect_word(reader, &name, "the set's name"))
			(adds(command) ? read_add : read_create)(&file, name);
	} while (list_next_line(reader));
	for (size_t i = 0; i < file.sets.count; i++) {
		struct ipset *ipset = &file.sets.items[i];

		if (ipset->set == NO_INDEX)
			continue;
		add_members(reader, ipset->set, ipset);
		for (size_t j = 0; j < ipset->children.count; j++)
			add_members(reader, ipset->set, &file.sets.items[ipset->children.items[j]]);
	}
	for (size_t i = 0; i < file.sets.count; i++) {
		free(file.sets.items[i].members.items);
		free(file.sets.items[i].children.items);
	}
	intern_free(&file.names);
	free(file.sets.items);
}
