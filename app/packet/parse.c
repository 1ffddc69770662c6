#include "packet/parse.h"

#include <sys/param.h>

#include "packet/ip.h"
#include "packet/usual.h"
#include "packet/wire.h"

enum {
	ARP_FIXED_BYTES = 8,
	SNAP_BYTES = 8,
};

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
	parse_usual(burst);
	burst->fragmented = burst->cut_short = 0;
	burst->filled = 0;
	FOR_EACH_PACKET(packet, first_packets(burst->count) & ~(burst->ipv4 | burst->ipv6))
		parse_any(burst, packet, non_ip);
}
