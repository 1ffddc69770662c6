/* Reads an IP header, its options or extension headers, and the transport header behind them. */
#pragma once

#include "packet/burst.h"

/* What the parsers know of a transport protocol. All zeros is one that they know nothing of. */
struct protocol {
	_Alignas(8) uint8_t least_bytes;
	/* Equal to `least_bytes`, or 0 if the header has a length field to check. */
	uint8_t fixed_bytes;
	bool has_ports;
	/* Masks: all ones if the header has that form. */
	int8_t tcp, udp, icmp;
};

extern const struct protocol protocols[256];

struct ip_packet {
	enum family family;
	/* An IPv4 address is in the low bits of `lower`. */
	struct weir_key6 key;
	/* Its offset counts from the IP header. */
	struct transport transport;
	bool fragmented;
	struct fragment fragment;
	bool has_ports;
	uint8_t tcp_flags;
	uint16_t icmp;
};

enum ip_outcome {
	IP_VALID,
	IP_MALFORMED,
	/* A first fragment that ends before its transport header does. `fragment` is valid. */
	IP_CUT_SHORT,
};

enum ip_outcome ip_parse(struct frame bytes, enum family family, struct ip_packet *packet);
/* For the start of a packet that an ICMP error quotes. It may end after the ports. */
bool ip_parse_quoted(struct frame bytes, enum family family, struct ip_packet *packet);

static inline struct weir_key ip_key4(const struct weir_key6 *key)
{
	return (struct weir_key){.src = key->src.lower,
				 .dst = key->dst.lower,
				 .src_port = key->src_port,
				 .dst_port = key->dst_port,
				 .proto = key->proto};
}

/* The key of a packet of either family, in the form of struct ip_packet. */
static inline struct weir_key6 burst_wide_key(const struct burst *burst, unsigned packet)
{
	const struct weir_key *key = &burst->keys[packet];

	if (burst_family(burst, packet) == FAMILY_IPV6)
		return burst->keys6[packet];
	return (struct weir_key6){.src.lower = key->src,
				  .dst.lower = key->dst,
				  .src_port = key->src_port,
				  .dst_port = key->dst_port,
				  .proto = key->proto};
}
