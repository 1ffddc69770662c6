/* What the parts of the reader of routers' access lists share. */
#pragma once

#include <ctype.h>
#include <netinet/in.h>
#include <string.h>

#include "packet/names.h"
#include "rules/formats/values.h"

enum list_kind {
	LIST_STANDARD,
	LIST_EXTENDED,
	/* IOS XR's, where each entry is standard or extended. */
	LIST_MIXED,
	/* The ASA's: masks are netmasks, and an entry may be of either family. */
	LIST_ASA,
};

enum {
	ANY_PROTOCOL = -1,
	/* "tcp-udp". */
	TCP_AND_UDP = -2,
};

struct line {
	uint64_t sequence;
	struct cursor cursor;
};

typedef VECTOR(struct line) line_list;

struct list {
	struct word name;
	enum list_kind kind;
	enum family family;
	struct place place;
	line_list lines;
	uint64_t last_sequence;
	/* NX-OS's "fragments deny-all" or "permit-all", if it has a line. */
	struct cursor fragments;
	/* For the ASA, whose `lines` include remarks, as they count in "line N". */
	size_t remarks;
	/* The last line that "show" has expanded, or 0. */
	uint64_t last_shown;
};

enum group_kind {
	GROUP_NETWORK,
	/* Each member names its protocol. */
	GROUP_SERVICE,
	GROUP_PORT,
	GROUP_ICMP,
};

/* With a `mask`, the addresses that equal `range.low` on its bits. */
struct network {
	struct range range;
	field_value mask;
};

struct span {
	uint16_t low, high;
};

#define EVERY ((struct span){0, UINT16_MAX})

/* `target` is the destination port, or the ICMP type and code. */
struct service {
	int protocol;
	struct span source, target;
};

typedef VECTOR(struct service) service_list;

/* An object or object group. Its lines are read when an entry first names it. */
struct group {
	struct word name;
	enum group_kind kind;
	struct place place;
	line_list lines;
	bool read, broken, open;
	/* The last search that met it. */
	unsigned visit;
	VECTOR(struct network) networks;
	service_list services;
	VECTOR(uint32_t) children;
	/* A member that Weir cannot express. */
	struct word unsupported;
};

struct configuration {
	struct reader *reader;
	VECTOR(struct list) lists;
	VECTOR(struct group) groups;
	/* The addresses of the ASA's "name" commands. */
	VECTOR(struct word) aliases;
	/* Each numbers the names of one of the above. */
	struct intern list_keys, group_keys, alias_keys;
	/* Where lines now go, and the line that opened it. */
	struct list *open;
	struct group *open_group;
	const char *heading;
	/* Entries now belong to a list of another sort, such as one of MAC addresses. */
	bool foreign;
	bool is_asa;
	/* Before version 9, the ASA's "any" stood for IPv4 alone. */
	bool is_old_asa;
	unsigned visit;
};

/* A line of a list or group, as far as it has been read. */
struct cisco_entry {
	struct configuration *config;
	struct reader *reader;
	enum list_kind kind;
	unsigned families;
	int protocol;
	/* The older way to name TCP flags, of which any one will do. */
	uint8_t any_flags;
	/* An IPv6 header that stands in the place of the protocol. */
	unsigned header;
	bool inactive;
	/* The next word. It is empty at the end of the line. */
	struct word word;
};

/* Returns the word that it moves past. */
struct word cisco_advance(struct cisco_entry *entry);
bool cisco_take(struct cisco_entry *entry, const char *keyword);
bool cisco_expect(struct cisco_entry *entry, const char *what);

enum mask_style {
	MASK_WILDCARD,
	MASK_NETMASK,
	/* For groups, where platforms differ: a netmask if its first bit is set. */
	MASK_EITHER,
};

/* These read the operand at hand. `bare` allows an address with neither "host" nor a mask. */
bool cisco_read_network(struct cisco_entry *entry, enum mask_style style, bool bare,
			struct network *network);
bool cisco_read_address(struct cisco_entry *entry, struct range *address);
bool cisco_read_protocol(struct cisco_entry *entry, int *protocol);
bool cisco_at_comparison(const struct cisco_entry *entry);
/* "eq 1 2", "neq 1", "lt 1", "gt 1" or "range 1 2", as the `target` of new services. */
bool cisco_read_ports(struct cisco_entry *entry, service_list *ports);
/* The same for a number up to `max`, with names from `names`, which may be NULL. */
bool cisco_read_comparison(struct cisco_entry *entry, const char *what, uint16_t max,
			   const struct name *names, service_list *values);
/* Leaves `icmp` alone unless a type is at hand. */
bool cisco_read_icmp(struct cisco_entry *entry, int protocol, struct span *icmp);
bool cisco_add_network(struct reader *reader, struct network network);
bool cisco_add_targets(struct reader *reader, enum field field, const struct service *services,
		       size_t count);

const struct name *cisco_find_port(const struct cisco_entry *entry, struct word word);
const struct name *cisco_find_protocol(struct word word);
const struct name *cisco_find_icmp(int protocol, struct word word);
extern const struct name cisco_precedence_names[], cisco_tos_names[];

bool cisco_detect(struct reader *reader);
bool cisco_note_line(struct configuration *config);
/* Takes the words of the phrase, all or none. */
bool cisco_accept_phrase(struct reader *reader, const char *phrase);
/* Takes "NUMBER" or "sequence NUMBER", if that is next. */
bool cisco_accept_sequence(struct reader *reader, uint64_t *sequence);
/* Moves to the last line of the banner that starts on this one, after the word "banner". */
void cisco_skip_banner(struct reader *reader);
/* Reads an entry from its "permit" or "deny" on. */
bool cisco_read_entry(struct configuration *config, enum list_kind kind, unsigned families);
bool cisco_read_qualifiers(struct cisco_entry *entry);
/* `header` is a bit of FIELD_HEADERS. */
bool cisco_need_header(struct reader *reader, unsigned header);

/* Reads the heading of a group, after "object" or "object-group". */
bool cisco_note_group(struct configuration *config, bool erase);
/* Says whether the line belongs to the open group. */
bool cisco_continues_group(struct configuration *config);
bool cisco_note_member(struct configuration *config, bool erase);
bool cisco_read_member(struct cisco_entry *entry, struct group *group, uint64_t sequence);
/* NULL if none is defined. Groups of addresses have names of their own. */
struct group *cisco_find_group(struct configuration *config, struct word name, bool of_networks);
/* The same for the name at hand, but a missing group is an error. */
struct group *cisco_take_group(struct cisco_entry *entry, bool of_networks);
/* Adds the members of the group, and of those within it, to `all`. */
bool cisco_flatten_group(struct cisco_entry *entry, struct group *group, struct group *all);
void cisco_free_group(struct group *group);

static inline bool is_number(struct word word)
{
	return word.length && strspn(word.text, "0123456789") >= word.length;
}

static inline bool is_icmp(int protocol)
{
	return protocol == IPPROTO_ICMP || protocol == IPPROTO_ICMPV6;
}

static inline size_t indentation(const char *line)
{
	return strspn(line, " \t");
}

static inline bool add_one(struct reader *reader, enum field field, unsigned low, unsigned high)
{
	return rule_add_term(reader, field, false) && rule_add_numbers(reader, low, high);
}
