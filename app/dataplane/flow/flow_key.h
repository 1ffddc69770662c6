/*
 * The identity of a connection, equal for both directions. Side 0 is the endpoint with the lower
 * address and port.
 */
#pragma once

#include "packet/ip.h"
#include "packet/wire.h"

#define FLOW_KEY_WORDS 2
#define FLOW_KEY_WORDS6 6

/*
 * One word for each side: port in bits 0-15 and IPv4 address in bits 16-47. Above them, the first
 * word has the protocol and the flags below, and the second has the zone. The words after those
 * are the IPv6 addresses, and are not set for IPv4.
 */
struct flow_key {
	uint64_t words[FLOW_KEY_WORDS6];
};

#define FLOW_KEY_IPV6 ((uint64_t)1 << 56)
/* Side 1 asks in this ICMP query. */
#define FLOW_KEY_ASKER ((uint64_t)1 << 57)
/* The key of an announcement, which no packet has. */
#define FLOW_KEY_EXPECTED ((uint64_t)1 << 58)

static inline bool flow_key_is_ipv6(const struct flow_key *key)
{
	return key->words[0] & FLOW_KEY_IPV6;
}

static inline uint8_t flow_key_proto(const struct flow_key *key)
{
	return key->words[0] >> 48;
}

static inline uint16_t flow_key_zone(const struct flow_key *key)
{
	return key->words[1] >> 48;
}

static inline enum family flow_key_family(const struct flow_key *key)
{
	return flow_key_is_ipv6(key) ? FAMILY_IPV6 : FAMILY_IPV4;
}

static inline bool is_icmp(enum family family, uint8_t proto)
{
	return proto == (family == FAMILY_IPV6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP);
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

static inline unsigned flow_key_ipv6(const struct weir_key6 *packet, struct flow_key *key)
{
	field_value from = address6_unpack(packet->src), to = address6_unpack(packet->dst);
	unsigned side = from != to ? from > to : packet->src_port > packet->dst_port;
	uint64_t swap = (packet->src_port ^ packet->dst_port) & -(uint64_t)side;
	uint64_t first = (packet->src_port ^ swap) | (uint64_t)packet->proto << 48 | FLOW_KEY_IPV6;
	uint64_t second = packet->dst_port ^ swap;

	memcpy(&key->words[2 + 2 * side], &packet->src, sizeof packet->src);
	memcpy(&key->words[4 - 2 * side], &packet->dst, sizeof packet->dst);
	key->words[0] = first;
	key->words[1] = second;
	return side;
}

/* What a packet is to connection tracking. */
enum flow_role {
	/* It belongs to the flow of its key, and may open it. */
	ROLE_MEMBER,
	/* An ICMP reply, which opens nothing. */
	ROLE_ANSWER,
	/* An ICMP error. The key and side are those of an answer to the quoted packet. */
	ROLE_ERROR,
	ROLE_INVALID,
	ROLE_UNTRACKED,
};

/* For any packet of a parsed burst. Sets `key` and `side` unless the role has no flow. */
enum flow_role flow_key_of(const struct burst *burst, unsigned packet, struct flow_key *key,
			   uint8_t *side);
/* The key of the flow that a packet with this tuple opens. Returns the opener's side. */
unsigned flow_key_pack(enum family family, const struct weir_key6 *tuple, uint16_t zone,
		       struct flow_key *key);

/* The tuple of a packet from `side`. */
static inline struct weir_key6 flow_key_tuple(const struct flow_key *key, unsigned side)
{
	const uint64_t *words = key->words;
	struct weir_key6 tuple = {.src.lower = (uint32_t)(words[side] >> 16),
				  .dst.lower = (uint32_t)(words[!side] >> 16),
				  .src_port = words[side],
				  .dst_port = words[!side],
				  .proto = flow_key_proto(key)};

	if (flow_key_is_ipv6(key)) {
		tuple.src = (struct weir_address6){words[2 + 2 * side], words[3 + 2 * side]};
		tuple.dst = (struct weir_address6){words[4 - 2 * side], words[5 - 2 * side]};
	}
	return tuple;
}

static inline bool same_address(struct weir_address6 a, struct weir_address6 b)
{
	return !((a.upper ^ b.upper) | (a.lower ^ b.lower));
}

static inline bool same_source(const struct weir_key6 *a, const struct weir_key6 *b)
{
	return same_address(a->src, b->src) && a->src_port == b->src_port;
}

static inline bool same_destination(const struct weir_key6 *a, const struct weir_key6 *b)
{
	return same_address(a->dst, b->dst) && a->dst_port == b->dst_port;
}

static inline struct weir_key6 tuple_reversed(const struct weir_key6 *tuple)
{
	return (struct weir_key6){.src = tuple->dst,
				  .dst = tuple->src,
				  .src_port = tuple->dst_port,
				  .dst_port = tuple->src_port,
				  .proto = tuple->proto};
}
