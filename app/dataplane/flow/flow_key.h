/*
 * The identity of a connection, equal for both directions. Side 0 is the endpoint with the lower
 * address and port.
 */
#pragma once

#include "packet/ip.h"

#define FLOW_KEY_WORDS 2
#define FLOW_KEY_WORDS6 6

/*
 * One word for each side: port in bits 0-15 and IPv4 address in bits 16-47. Above them, the first
 * word has the protocol and the family, and the second has the side that asks in an ICMP query.
 * The words after those are the IPv6 addresses, and are not set for IPv4.
 */
struct flow_key {
	uint64_t words[FLOW_KEY_WORDS6];
};

#define FLOW_KEY_IPV6 ((uint64_t)1 << 56)

static inline bool flow_key_is_ipv6(const struct flow_key *key)
{
	return key->words[0] & FLOW_KEY_IPV6;
}

/* Returns the sender's side. */
static inline unsigned flow_key_ipv4(const struct weir_key *packet, struct flow_key *key)
{
	uint64_t from = (uint64_t)packet->src << 16 | packet->src_port;
	uint64_t to = (uint64_t)packet->dst << 16 | packet->dst_port;
	uint64_t swap = (from ^ to) & -(uint64_t)(from > to);

	key->words[0] = (from ^ swap) | (uint64_t)packet->proto << 48;
	key->words[1] = to ^ swap;
	return from > to;
}

/* What a packet is to connection tracking. */
enum flow_role {
	/* It belongs to the flow of its key, and may open it. */
	ROLE_MEMBER,
	/* An ICMP reply, which opens nothing. */
	ROLE_ANSWER,
	/* An ICMP error. The key is that of the packet that it quotes. */
	ROLE_ERROR,
	ROLE_INVALID,
	ROLE_UNTRACKED,
};

/* For any packet of a parsed burst. Sets `key` and `side` unless the role has no flow. */
enum flow_role flow_key_of(const struct burst *burst, unsigned packet, struct flow_key *key,
			   uint8_t *side);
/* The reverse, for a packet from `side`. */
enum family flow_key_unpack(const struct flow_key *key, unsigned side,
			    field_value fields[KEY_FIELDS]);
