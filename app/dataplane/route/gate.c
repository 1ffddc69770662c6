/*
 * The box's own traffic. What goes to Linux is sorted into classes, each with a rate. Once a class
 * has used half of its burst or of its ring, the rest is kept for sources that send little.
 */
#include <netinet/icmp6.h>

#include "dataplane/route/routing.h"
#include "packet/ip.h"
#include "packet/parse.h"

enum {
	CLASS_BURST = HOST_RING_SIZE,
	LITTLE_PER_SECOND = 100,
	LITTLE_BURST = 32,
	ARP_BYTES = 28,
	ARP_SENDER = 14,
	PROTO_OSPF = 89,
	PROTO_VRRP = 112,
	PORT_BGP = 179,
	PORT_BFD = 3784,
	PORT_BFD_MULTIHOP = 4784,
};

struct visitor {
	struct neighbour_key sender;
	bool discovers, elects, peers;
};

static void describe_ip(struct frame payload, struct visitor *visitor)
{
	enum family family = ip_family(payload.bytes);
	struct ip_packet ip;

	visitor->sender.address = ip_address(payload.bytes, false);
	visitor->sender.family = family;
	if (ip_parse(payload, family, &ip) != IP_VALID)
		return;
	/* No router has forwarded a packet with the highest TTL, or one to a multicast address. */
	bool from_link = payload.bytes[family == FAMILY_IPV6 ? 7 : 8] == UINT8_MAX;
	bool to_group = payload.bytes[family == FAMILY_IPV6 ? 24 : 16] >= 224;
	uint8_t proto = ip.key.proto, type = ip.icmp >> 8;
	uint16_t port = ip.key.dst_port;

	visitor->discovers = from_link && proto == IPPROTO_ICMPV6 && type >= ND_ROUTER_SOLICIT &&
			     type <= ND_REDIRECT;
	visitor->elects = (proto == PROTO_VRRP && from_link) || (proto == PROTO_OSPF && to_group);
	visitor->peers =
		proto == PROTO_OSPF ||
		(proto == IPPROTO_UDP && (port == PORT_BFD || port == PORT_BFD_MULTIHOP)) ||
		(proto == IPPROTO_TCP && ip.tcp_flags & FLAG_ACK &&
		 (port == PORT_BGP || ip.key.src_port == PORT_BGP));
}

static struct visitor describe(const struct rte_mbuf *packet, uint32_t link)
{
	const uint8_t *frame = rte_pktmbuf_mtod(packet, const uint8_t *);
	const struct frame payload = {frame + ETHER_BYTES, packet->data_len - ETHER_BYTES,
				      packet->pkt_len - ETHER_BYTES};
	struct visitor visitor = {.sender.link = link};
	uint16_t type = read16(frame + 12);

	if (type == TYPE_IPV4 || type == TYPE_IPV6) {
		describe_ip(payload, &visitor);
	} else if (type == TYPE_ARP && payload.readable >= ARP_BYTES) {
		visitor.sender.address = read32(payload.bytes + ARP_SENDER);
		visitor.discovers = true;
	}
	return visitor;
}

/* A gateway counts as known while it is being asked for, so that its answer gets through. */
static enum host_class class_of(const struct router *router, const struct visitor *visitor,
				const uint8_t *frame, bool established)
{
	const struct neighbour *neighbour = neighbours_find(&router->neighbours, &visitor->sender);
	uint64_t mac = neighbour ? __atomic_load_n(&neighbour->mac, __ATOMIC_RELAXED) : 0;
	bool known = mac == (mac_load(frame + 6) | MAC_KNOWN);

	if (visitor->elects)
		return HOST_LINK;
	if (visitor->discovers)
		return known || (neighbour && !mac) ? HOST_LINK : HOST_DISCOVERY;
	if (known || established)
		return visitor->peers ? HOST_PEERS : HOST_KNOWN;
	return HOST_STRANGERS;
}

/* The packets that a bucket lacks of being full. */
static uint64_t debt(uint64_t full_at, uint64_t now, uint64_t interval)
{
	return full_at > now ? (full_at - now) / interval : 0;
}

static bool lets_in(struct gate *gate, unsigned source, uint64_t now, uint64_t interval)
{
	const uint64_t little = SECOND / LITTLE_PER_SECOND;
	uint64_t load =
		RTE_MAX(debt(gate->full_at, now, interval), (uint64_t)rte_ring_count(gate->ring));
	bool sends_little = debt(gate->source_full_at[source], now, little) < LITTLE_BURST;

	if (load >= (sends_little ? CLASS_BURST : CLASS_BURST / 2))
		return false;
	if (sends_little)
		gate->source_full_at[source] = RTE_MAX(gate->source_full_at[source], now) + little;
	gate->full_at = RTE_MAX(gate->full_at, now) + interval;
	return true;
}

void gate_pass(struct worker *worker, struct rte_mbuf *packet, unsigned interface, unsigned network,
	       bool established)
{
	const struct routing *routing = worker->routing->shared;
	const struct router *router = routing->router;
	const uint8_t *tagged = rte_pktmbuf_mtod(packet, const uint8_t *);

	frame_readdress(packet, network, mac_load(tagged), mac_load(tagged + 6), 0);
	struct visitor visitor = describe(packet, router_interfaces(router)->items[interface].link);
	struct gate *gate = &worker->routing->gates[class_of(
		router, &visitor, rte_pktmbuf_mtod(packet, const uint8_t *), established)];
	unsigned source = neighbours_hash(&router->neighbours, &visitor.sender) % FAIRNESS_BUCKETS;
	uint32_t length = packet->pkt_len;

	packet->hash.usr = interface;
	if (lets_in(gate, source, worker->burst.now, routing->host_interval) &&
	    rte_ring_sp_enqueue(gate->ring, packet) == 0)
		traffic_add(&worker->stats.host.tx, 1, length);
	else
		discard(worker, &packet, 1, DROP_HOST_POLICED);
}

/* Returns false if the packet is not to be sent now. */
static bool track_own(struct worker *worker, struct rte_mbuf *packet, unsigned port)
{
	struct burst *burst = &worker->burst;

	burst->count = 1;
	burst->in = port;
	burst->out = packet->hash.usr;
	burst->handles[0] = packet;
	burst->frames[0] = (struct frame){rte_pktmbuf_mtod(packet, const uint8_t *),
					  packet->data_len, packet->pkt_len};
	parse_burst(burst, &worker->datapath->config.non_ip);
	burst_fill(burst, FIELD_BIT(FIELD_IN));
	burst->context[FIELD_IN][0] = NO_INTERFACE;
	if (!inspect_own_packet(&worker->inspector, burst))
		return false;
	store_frames(worker, PACKET(0));
	if (burst->verdicts[0].action != ACTION_DROP)
		return true;
	discard(worker, &packet, 1, verdict_reason(burst->verdicts[0]));
	return false;
}

bool gate_serve_host(struct worker *worker)
{
	const struct routing *routing = worker->routing->shared;
	struct rte_mbuf *packets[BURST];
	unsigned count =
		rte_ring_sc_dequeue_burst(routing->from_host, (void **)packets, BURST, NULL);

	for (unsigned i = 0; i < count; i++) {
		struct rte_mbuf *packet = packets[i];
		const struct interface_place place = routing->places[packet->hash.usr];
		const uint8_t *frame = rte_pktmbuf_mtod(packet, const uint8_t *);

		traffic_add(&worker->stats.host.rx, 1, packet->pkt_len);
		if (worker->inspector.tracker.table && !track_own(worker, packet, place.port))
			continue;
		if (frame_readdress(packet, ETHER_BYTES, mac_load(frame), mac_load(frame + 6),
				    place.vlan) &&
		    fits_port(worker->datapath, place.port, packet))
			post(worker, place.port, packet);
		else
			discard(worker, &packet, 1, DROP_TOO_BIG);
	}
	return count;
}
