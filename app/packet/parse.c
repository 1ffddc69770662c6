#include "packet/parse.h"

#include <stddef.h>
#include <sys/param.h>

#include "packet/ip.h"
#include "packet/wire.h"

enum {
	ARP_FIXED_BYTES = 8,
	SNAP_BYTES = 8,
	/* Offsets in an untagged frame whose IPv4 header has no options. */
	PLAIN_LENGTH = 16,
	PLAIN_FRAGMENT = 20,
	PLAIN_TTL = 22,
	PLAIN_PROTO = 23,
	PLAIN_TRANSPORT = ETHER_BYTES + IPV4_BYTES,
	PLAIN_READ_BYTES = PLAIN_TRANSPORT + TCP_BYTES,
};

typedef uint8_t bytes16 __attribute__((vector_size(16)));

_Static_assert(__BYTE_ORDER == __LITTLE_ENDIAN && offsetof(struct weir_key, proto) == 12,
	       "plain_key() lays the key out byte by byte");

/* The 16 bytes from the TTL on hold the whole key. */
static inline void plain_key(const uint8_t *frame, const struct protocol *protocol,
			     struct weir_key *key)
{
	static const bytes16 kept[2] = {
		{255, 255, 255, 255, 255, 255, 255, 255, 0, 0, 0, 0, 255},
		{255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255}};
	bytes16 wire, host;

	memcpy(&wire, frame + PLAIN_TTL, sizeof wire);
	host = __builtin_shufflevector(wire, wire, 7, 6, 5, 4, 11, 10, 9, 8, 13, 12, 15, 14, 1, 0,
				       0, 0);
	host &= kept[protocol->has_ports];
	memcpy(key, &host, sizeof *key);
}

/*
 * A whole, valid IPv4 packet without tags or options. No branch depends on its protocol, which
 * traffic mixes at random. It accepts nothing that parse_any() would read differently.
 */
static inline bool parse_plain(struct burst *burst, unsigned packet)
{
	const struct frame frame = burst->frames[packet];

	if (frame.readable < PLAIN_READ_BYTES)
		return false;
	const uint8_t *bytes = frame.bytes, *transport = bytes + PLAIN_TRANSPORT;
	const struct protocol *protocol = &protocols[bytes[PLAIN_PROTO]];
	int32_t payload = read16(bytes + PLAIN_LENGTH) - IPV4_BYTES;
	int32_t claimed = (tcp_header_bytes(transport) & protocol->tcp) |
			  (read16(transport + 4) & protocol->udp) | protocol->fixed_bytes;
	uint32_t unusual = ((read32(bytes + 12) >> 8) ^ (TYPE_IPV4 << 8 | 0x45)) |
			   (read16(bytes + PLAIN_FRAGMENT) & 0x3fff);
	int32_t room = (claimed - protocol->least_bytes) | (payload - claimed) |
		       ((int32_t)frame.length - PLAIN_TRANSPORT - payload);

	if (unusual | (uint32_t)room >> 31)
		return false;
	plain_key(bytes, protocol, &burst->keys[packet]);
	burst->transports[packet] = (struct transport){PLAIN_TRANSPORT, payload};
	burst->networks[packet] = ETHER_BYTES;
	return true;
}

bool parse_link(const struct frame *frame, uint16_t *type, uint32_t *offset)
{
	for (*offset = ETHER_BYTES; *offset <= frame->readable; *offset += VLAN_BYTES) {
		*type = read16(frame->bytes + *offset - 2);
		if (!is_vlan_type(*type))
			return true;
	}
	return false;
}

/* Some hosts accept IP behind a SNAP header, where the rules would not see it. */
static bool hides_ip(struct frame llc)
{
	if (llc.readable < SNAP_BYTES || read16(llc.bytes) != 0xaaaa)
		return false;
	uint16_t type = read16(llc.bytes + 6);

	return type == TYPE_IPV4 || type == TYPE_IPV6 || is_vlan_type(type);
}

static struct verdict judge_non_ip(const struct non_ip_policy *policy, uint16_t type,
				   struct frame payload)
{
	const struct verdict pass = {.rule = RULE_NONE, .action = ACTION_FORWARD};

	if (type == TYPE_ARP) {
		if (payload.readable < ARP_FIXED_BYTES ||
		    payload.length < ARP_FIXED_BYTES + 2U * (payload.bytes[4] + payload.bytes[5]))
			return verdict_drop(DROP_MALFORMED);
		return policy->drop_arp ? verdict_drop(DROP_NON_IP) : pass;
	}
	if (type < TYPE_FIRST) {
		if (hides_ip(payload))
			return verdict_drop(DROP_NON_IP);
		type = ETHER_TYPE_LLC;
	}
	for (unsigned i = 0; i < policy->allowed_count; i++)
		if (policy->allowed[i] == type)
			return pass;
	return verdict_drop(DROP_NON_IP);
}

static void store_ip(struct burst *burst, unsigned packet, const struct ip_packet *ip,
		     uint32_t offset)
{
	if (ip->family == FAMILY_IPV6) {
		burst->ipv6 |= PACKET(packet);
		burst->keys6[packet] = ip->key;
	} else {
		burst->ipv4 |= PACKET(packet);
		burst->keys[packet] = ip_key4(&ip->key);
	}
	if (ip->fragmented) {
		burst->fragmented |= PACKET(packet);
		burst->fragments[packet] = ip->fragment;
	}
	burst->transports[packet] =
		(struct transport){offset + ip->transport.offset, ip->transport.length};
	burst->networks[packet] = offset;
}

static void parse_any(struct burst *burst, unsigned packet, const struct non_ip_policy *non_ip)
{
	struct frame *frame = &burst->frames[packet];
	struct ip_packet ip;
	uint32_t offset;
	uint16_t type;

	frame->readable = MIN(frame->readable, HEADER_WINDOW);
	burst->verdicts[packet] = verdict_drop(DROP_MALFORMED);
	if (!parse_link(frame, &type, &offset))
		return;
	struct frame payload = {frame->bytes + offset, frame->readable - offset,
				frame->length - offset};

	if (type != TYPE_IPV4 && type != TYPE_IPV6) {
		burst->verdicts[packet] = judge_non_ip(non_ip, type, payload);
		return;
	}
	enum ip_outcome outcome =
		ip_parse(payload, type == TYPE_IPV6 ? FAMILY_IPV6 : FAMILY_IPV4, &ip);

	if (outcome != IP_MALFORMED)
		store_ip(burst, packet, &ip, offset);
	if (outcome == IP_CUT_SHORT)
		burst->cut_short |= PACKET(packet);
}

void parse_burst(struct burst *burst, const struct non_ip_policy *non_ip)
{
	const unsigned count = burst->count;
	packet_set unusual = 0;

	for (unsigned packet = 0; packet < count; packet++)
		if (__builtin_expect(!parse_plain(burst, packet), 0))
			unusual |= PACKET(packet);
	burst->ipv4 = first_packets(count) & ~unusual;
	burst->ipv6 = burst->fragmented = burst->cut_short = 0;
	burst->filled = 0;
	FOR_EACH_PACKET(packet, unusual)
		parse_any(burst, packet, non_ip);
}
