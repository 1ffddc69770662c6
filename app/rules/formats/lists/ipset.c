/* The output of `ipset save`. */
#include <stdlib.h>

#include "packet/names.h"
#include "rules/formats/lists/ipset.h"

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
	MAX_IGNORED_BITS = 16,
	DEFAULT_SIZE = 65536,
};

static bool read_create_option(struct reader *reader, struct ipset *ipset, struct word option,
			       uint64_t *length)
{
	static const char *const switches[] = {"counters", "comment", "skbinfo", "forceadd",
					       "-exist",   "-!",      NULL};
	static const char *const sizes[] = {"hashsize", "maxelem",  "bucketsize", "initval",
					    "size",	"range",    "probes",	  "resize",
					    "timeout",	"markmask", NULL};
	struct word value;
	struct range mask;

	if (word_is_one_of(option, switches))
		return true;
	if (!word_is_one_of(option, sizes) && !word_is(option, "family") &&
	    !word_is(option, "netmask") && !word_is(option, "bitmask"))
		return reader_fail(reader, option.text, NULL, "unknown option '%.*s'",
				   WORD(option));
	if (!reader_expect_word(reader, &value, "a value"))
		return false;
	if (word_is(option, "family"))
		ipset->family = word_is(value, "inet6") ? FAMILY_IPV6 : FAMILY_IPV4;
	if (word_is(option, "timeout"))
		return read_number(reader, value, "timeout", UINT32_MAX, &ipset->timeout);
	if (word_is(option, "maxelem"))
		return read_number(reader, value, "size", UINT32_MAX, &ipset->size);
	if (word_is(option, "markmask") && !word_is(value, "0xffffffff"))
		ipset->unsupported = "a markmask";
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

static const char *dimensions_of(struct word type)
{
	static const char *const types[][2] = {
		{"hash:ip", "a"},
		{"hash:net", "a"},
		{"bitmap:ip", "a"},
		{"iphash", "a"},
		{"nethash", "a"},
		{"list:set", "s"},
		{"hash:ip,port", "ap"},
		{"hash:net,port", "ap"},
		{"hash:ip,port,ip", "apa"},
		{"hash:ip,port,net", "apa"},
		{"hash:net,port,net", "apa"},
		{"hash:net,net", "aa"},
		{"hash:net,iface", "ai"},
		{"hash:ip,mark", "ak"},
		{"hash:ip,mac", "am"},
		{"bitmap:ip,mac", "am"},
		{"hash:mac", "m"},
		{"bitmap:port", "p"},
	};

	for (size_t i = 0; i < sizeof types / sizeof *types; i++)
		if (word_is(type, types[i][0]))
			return types[i][1];
	return NULL;
}

static bool is_of(const struct ipset *ipset, const char *dimensions)
{
	return ipset->dimensions && !strcmp(ipset->dimensions, dimensions);
}

static bool read_create(struct ipset_file *file, struct word name)
{
	struct reader *reader = file->reader;
	struct ipset ipset = {name, reader->cursor.place, .size = DEFAULT_SIZE};
	uint64_t length = 0;
	struct word type, word;

	if (!reader_expect_word(reader, &type, "the set's type"))
		return false;
	ipset.dimensions = dimensions_of(type);
	ipset.wanted = !file->wanted || (strlen(file->wanted) == name.length &&
					 !memcmp(file->wanted, name.text, name.length));
	ipset.read = ipset.dimensions && (ipset.wanted || (file->has_lists && is_of(&ipset, "a")));
	if (!ipset.dimensions)
		ipset.unsupported = "its type";
	if (ipset.wanted && file->target != NO_INDEX && !is_of(&ipset, "a") &&
	    !is_of(&ipset, "s")) {
		reader_fail(reader, type.text,
			    "a set file is hash:ip, hash:net, bitmap:ip or list:set",
			    "a set of type %.*s holds more than addresses", WORD(type));
		ipset.wanted = ipset.read = false;
	}
	while (ipset.read && reader_next_word(reader, &word) &&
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
		if (word_is(option, "wildcard")) {
			ipset->unsupported = "an interface with a wildcard";
			continue;
		}
		if (word_is(option, "-exist") || word_is(option, "-!"))
			continue;
		if (word_is(option, "nomatch")) {
			ipset->has_nomatch = *nomatch = true;
			continue;
		}
		if (!word_is_one_of(option, idle))
			return reader_fail(reader, option.text, NULL, "unknown option '%.*s'",
					   WORD(option));
		if (!reader_expect_word(reader, &value, "a value"))
			return false;
		if (word_is(option, "timeout") && !word_is(value, "0") && !ipset->expires &&
		    ipset->wanted) {
			ipset->expires = true;
			policy_warn(reader->policy, WARNING_GENERAL, reader->cursor.place,
				    "the entries of this set do not time out: they last until the "
				    "file is read again");
		}
	}
	return true;
}

static bool read_add(struct ipset_file *file, struct word name)
{
	struct reader *reader = file->reader;
	struct ipset *ipset = find_ipset(file, name), *child;
	struct member member = {0};
	struct word word;

	if (!ipset || !ipset->read)
		return ipset;
	if (!reader_expect_word(reader, &word, "an entry") ||
	    !read_entry_options(reader, ipset, &member.nomatch))
		return false;
	if (is_of(ipset, "a"))
		return read_addresses(reader, word, &member.range) &&
		       (ipset_note_address(ipset, member) || reader_no_memory(reader));
	if (!is_of(ipset, "s"))
		return ipset_read_tuple(reader, ipset, word, member.nomatch);
	child = find_ipset(file, word);
	if (child && !is_of(child, "a"))
		ipset->unsupported = "a member that holds more than addresses";
	return child && (vector_push(&ipset->children, child - file->sets.items) ||
			 reader_no_memory(reader));
}

static bool define(struct reader *reader, struct word name, const char *ending, uint32_t *set)
{
	char text[300];

	if (*ending)
		name = (struct word){
			text, snprintf(text, sizeof text, "%.*s%s", WORD(name), ending), false};
	if (*set == NO_INDEX && !reader_set(reader, name, set))
		return false;
	reader->policy->sets.items[*set].defined = true;
	return true;
}

/* A set that stays out makes the rules that name it unsupported. */
static bool add_set(struct ipset_file *file, struct ipset *ipset)
{
	struct reader *reader = file->reader;
	uint32_t set = file->target, exceptions = NO_INDEX;

	reader->cursor.place = ipset->place;
	if (!ipset_settle_tuples(ipset))
		return reader_no_memory(reader);
	if (ipset->unsupported && set != NO_INDEX)
		return reader_fail(reader, NULL, NULL, "unsupported: %s", ipset->unsupported);
	if (ipset->unsupported) {
		policy_warn(reader->policy, WARNING_GENERAL, ipset->place,
			    "set %.*s is not read, because of %s", WORD(ipset->name),
			    ipset->unsupported);
		return true;
	}
	if (!define(reader, ipset->name, "", &set))
		return false;
	if (!is_of(ipset, "a") && !is_of(ipset, "s"))
		return ipset_add_tuples(reader, set, ipset, false) &&
		       (!ipset->has_nomatch ||
			(define(reader, ipset->name, IPSET_EXCEPTIONS, &exceptions) &&
			 ipset_add_tuples(reader, exceptions, ipset, true)));
	/* A set with a size is one that a SET target can write to. */
	if (file->target == NO_INDEX && is_of(ipset, "a") && !ipset->ignored &&
	    !ipset->has_nomatch) {
		reader->policy->sets.items[set].timeout = ipset->timeout;
		reader->policy->sets.items[set].size =
			ipset->size < MAX_DYNAMIC_ENTRIES ? ipset->size : MAX_DYNAMIC_ENTRIES;
	}
	ipset_add_addresses(reader, set, ipset);
	for (size_t i = 0; i < ipset->children.count; i++)
		ipset_add_addresses(reader, set, &file->sets.items[ipset->children.items[i]]);
	return true;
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
	for (size_t i = 0; i < file.sets.count && !reader->stopped; i++)
		if (file.sets.items[i].wanted)
			add_set(&file, &file.sets.items[i]);
	for (size_t i = 0; i < file.sets.count; i++) {
		free(file.sets.items[i].members.items);
		free(file.sets.items[i].tuples.items);
		free(file.sets.items[i].children.items);
	}
	intern_free(&file.names);
	free(file.sets.items);
}
