/*
 * Everything that a rule can see of a packet: a key from weir.h, and a context beside it.
 * The packet parser fills an array of each, one pair of arrays per address family.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "weir.h"

enum family {
	FAMILY_IPV4,
	FAMILY_IPV6,
	FAMILY_COUNT
};

enum field {
	/* In the key. */
	FIELD_SRC,
	FIELD_DST,
	FIELD_SRC_PORT,
	FIELD_DST_PORT,
	FIELD_PROTO,
	/* In struct header_context. */
	FIELD_IN,
	FIELD_OUT,
	FIELD_VLAN,
	FIELD_TCP_FLAGS,
	FIELD_STATE,
	FIELD_SRC_MAC,
	FIELD_ICMP,
	FIELD_PORTLESS,
	FIELD_FRAGMENT,
	/* Whether an address is in a set: 1 or 0. */
	FIELD_SRC_SET,
	FIELD_DST_SET,
	FIELD_COUNT,
};

#define KEY_FIELDS FIELD_IN
#define FIELD_BIT(field) (1U << (field))

enum connection_state {
	STATE_NEW,
	STATE_ESTABLISHED,
	STATE_RELATED,
	STATE_INVALID,
	STATE_UNTRACKED,
	STATE_COUNT,
};

/* A matcher reads only the members that matcher_needs() names. The rest may hold anything. */
struct header_context {
	/* 00:11:22:33:44:55 is 0x001122334455. */
	uint64_t src_mac;
	/* Indexes into the ruleset's ports. Rules bound to real ports never need `out`. */
	uint16_t in, out;
	/* The outer tag's identifier, 0 to 4095. 0 when there is no tag. */
	uint16_t vlan;
	/* type << 8 | code. Any value will do for other protocols, as for `tcp_flags`. */
	uint16_t icmp;
	uint8_t tcp_flags;
	uint8_t state;
	/* 1 if the packet carries no ports, and then both ports in its key must be 0. Else 0. */
	uint8_t portless;
	/* 1 for a fragment other than the first, which is also portless. Else 0. */
	uint8_t fragment;
};

/* TCP, UDP, DCCP, SCTP and UDP-Lite. */
static inline bool protocol_has_ports(uint8_t proto)
{
	return proto == 6 || proto == 17 || proto == 33 || proto == 132 || proto == 136;
}

/* The value of any field, up to an IPv6 address. */
typedef unsigned __int128 field_value __attribute__((aligned(8)));

/* One packet of either family, for code that is not in a hurry. */
struct header {
	enum family family;
	field_value key[KEY_FIELDS];
	struct header_context context;
};

static inline struct weir_address6 address6_pack(field_value address)
{
	return (struct weir_address6){(uint64_t)(address >> 64), (uint64_t)address};
}

static inline field_value address6_unpack(struct weir_address6 address)
{
	return (field_value)address.upper << 64 | address.lower;
}

static inline uint64_t context_get(const struct header_context *context, enum field field)
{
	switch (field) {
	case FIELD_IN:
		return context->in;
	case FIELD_OUT:
		return context->out;
	case FIELD_VLAN:
		return context->vlan;
	case FIELD_TCP_FLAGS:
		return context->tcp_flags;
	case FIELD_STATE:
		return context->state;
	case FIELD_SRC_MAC:
		return context->src_mac;
	case FIELD_ICMP:
		return context->icmp;
	case FIELD_PORTLESS:
		return context->portless;
	default:
		return context->fragment;
	}
}

field_value field_max(enum field field, enum family family);
/* For the fields up to FIELD_FRAGMENT. */
field_value header_get(const struct header *header, enum field field);
void header_set(struct header *header, enum field field, field_value value);

/* Between the two forms of a key. `tag` and `context` become 0. */
struct weir_key key_pack(const field_value key[KEY_FIELDS]);
struct weir_key6 key_pack6(const field_value key[KEY_FIELDS]);
void key_unpack(const struct weir_key *packed, field_value key[KEY_FIELDS]);
void key_unpack6(const struct weir_key6 *packed, field_value key[KEY_FIELDS]);
