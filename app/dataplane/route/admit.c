/* Ports are promiscuous, so this does what an interface would: it looks at tags and MAC addresses.
 */
#include "dataplane/route/routing.h"
#include "packet/checksum.h"
#include "packet/parse.h"

unsigned route_interface_of(const struct routing *routing, unsigned port, const uint8_t *frame,
			    unsigned network)
{
	if (network == ETHER_BYTES)
		return port;
	if (network != ETHER_BYTES + VLAN_BYTES || read16(frame + 12) != TYPE_VLAN)
		return NO_INTERFACE;
	return routing->interfaces[port][read16(frame + ETHER_BYTES) % VLAN_IDS];
}

static bool is_addressed_to(const struct interface_table *table,
			    const struct router_interface *interface, const uint8_t *frame)
{
	uint64_t mac = mac_load(frame);

	for (uint32_t i = 0; i < interface->mac_count; i++)
		if (mac == table->macs[interface->first_mac + i])
			return true;
	return mac == interface->mac || frame[0] & 1;
}

/*
 * For an IPv4 header: whether it has no options, a TTL to spare and the right checksum. The sum is
 * in parts, which the compiler unrolls.
 */
static inline bool is_plain(const uint8_t *ip)
{
	uint64_t sum = checksum_add(checksum_add(checksum_add(0, ip, 8), ip + 8, 8), ip + 16, 4);

	return (ip[0] == 0x45) & (ip[8] > 1) & !checksum_of(sum);
}

static enum drop_reason admit_any(struct worker *worker, const struct interface_table *table,
				  unsigned packet, packet_set *plain)
{
	struct burst *burst = &worker->burst;
	const struct frame *frame = &burst->frames[packet];
	const struct rte_mbuf *mbuf = burst->handles[packet];
	uint32_t network;
	uint16_t type;

	/* The later stages write to the headers where they lie. */
	if (!parse_link(frame, &type, &network) ||
	    mbuf->data_len < RTE_MIN(frame->length, (uint32_t)SAVED_HEAD_BYTES))
		return DROP_MALFORMED;
	unsigned in = route_interface_of(worker->routing->shared, burst->in, frame->bytes, network);

	if (in == NO_INTERFACE || !table->items[in].up)
		return DROP_NO_INTERFACE;
	if (!is_addressed_to(table, &table->items[in], frame->bytes))
		return DROP_OTHER_HOST;
	if (in != burst->in) {
		burst_fill(burst, FIELD_BIT(FIELD_IN));
		burst->context[FIELD_IN][packet] = in;
	}
	if (!(burst->ipv4 & PACKET(packet)))
		return DROP_NONE;
	const uint8_t *ip = frame->bytes + network;

	if (is_plain(ip)) {
		*plain |= (packet_set)(!(frame->bytes[0] & 1) && !table->items[in].rp_filter)
			  << packet;
		return DROP_NONE;
	}
	return checksum_of(checksum_add(0, ip, (size_t)(ip[0] & 0xf) * 4)) ? DROP_MALFORMED
									   : DROP_NONE;
}

void route_admit(struct worker *worker)
{
	struct burst *burst = &worker->burst;
	struct route_stage *stage = &worker->routing->stage;
	const struct interface_table *table = router_interfaces(stage->router);
	const struct router_interface *untagged = &table->items[burst->in];
	const uint32_t *routes = stage->router->tries[FAMILY_IPV4].entries;
	const uint64_t mac = untagged->mac;
	packet_set plain = untagged->up && !worker->chained ? burst->ipv4 : 0, refused = 0;

	FOR_EACH_PACKET(packet, plain) {
		const uint8_t *frame = burst->frames[packet].bytes;

		/* The root is too large for the nearest cache, and these checks hide that. */
		__builtin_prefetch(&routes[burst->keys[packet].dst >> TRIE_ROOT_BITS]);
		if (unlikely(!((mac_load(frame) == mac) & (burst->networks[packet] == ETHER_BYTES) &
			       is_plain(frame + ETHER_BYTES))))
			plain &= ~PACKET(packet);
	}
	packet_set others = first_packets(burst->count) & ~plain;

	if (untagged->rp_filter)
		plain = 0;
	FOR_EACH_PACKET(packet, others) {
		enum drop_reason reason = admit_any(worker, table, packet, &plain);

		if (reason) {
			burst->verdicts[packet] = verdict_drop(reason);
			refused |= PACKET(packet);
		}
	}
	burst->ipv4 &= ~refused;
	burst->ipv6 &= ~refused;
	burst->fragmented &= ~refused;
	burst->cut_short &= ~refused;
	route_stage_start(stage, plain);
}
