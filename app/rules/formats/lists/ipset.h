/* An ipset, as far as its file has been read. */
#pragma once

#include "rules/formats/lists/lists.h"

enum {
	MAX_COLUMNS = 4
};

/* The entries with `nomatch` of a set of tuples are a set of this name after the set's own. */
#define IPSET_EXCEPTIONS " nomatch"

struct member {
	struct range range;
	bool nomatch;
};

struct tuple {
	struct range values[MAX_COLUMNS];
	bool nomatch;
};

struct ipset {
	struct word name;
	struct place place;
	/* A letter for each dimension: address, protocol and port, interface, MAC, mark or set. */
	const char *dimensions;
	enum family family;
	/* It goes into the policy, or may be in a list that does. */
	bool wanted, read;
	bool has_nomatch, expires;
	/* Why Weir cannot hold it, or NULL. */
	const char *unsupported;
	/* With `netmask` or `bitmask`: the bits of an address that are not compared. */
	field_value ignored;
	uint64_t timeout, size;
	VECTOR(struct member) members;
	VECTOR(struct tuple) tuples;
	/* Of a list:set, as indexes of the file's sets. */
	VECTOR(uint32_t) children;
};

/* As ipset and iptables name protocols. "all" is 0. */
bool read_linux_protocol(struct reader *reader, struct word word, uint8_t *protocol);

/* Fails only for lack of memory. */
bool ipset_note_address(struct ipset *ipset, struct member member);
void ipset_add_addresses(struct reader *reader, uint32_t set, struct ipset *ipset);

bool ipset_read_tuple(struct reader *reader, struct ipset *ipset, struct word entry, bool nomatch);
/* Sets `unsupported` if an exception has an exception. Fails only for lack of memory. */
bool ipset_settle_tuples(struct ipset *ipset);
bool ipset_add_tuples(struct reader *reader, uint32_t set, const struct ipset *ipset, bool nomatch);
