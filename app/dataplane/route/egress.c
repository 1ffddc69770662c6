/* What becomes of a packet once the rules have spoken: TTL, fragments, a new Ethernet header. */
#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>
#include <rte_ip_frag.h>

#include "dataplane/route/routing.h"
#include "dataplane/shaper/queues.h"
#include "packet/checksum.h"
#include "packet/parse.h"

/* Enough for the largest frame at the least MTU. */
#define MOST_FRAGMENTS 512

/* An IP packet's offset in its frame, or 0 for any other frame. */
static unsigned find_ip(const struct rte_mbuf *packet, uint32_t *network)
{
	const struct frame frame = {rte_pktmbuf_mtod(packet, const uint8_t *), packet->data_len,
				    packet->pkt_len};
	uint16_t type = 0;

	parse_link(&frame, &type, network);
	return type == TYPE_IPV4 || type == TYPE_IPV6 ? *network : 0;
}

static uint8_t *ip_of(const struct rte_mbuf *packet, unsigned network)
{
	return rte_pktmbuf_mtod_offset(packet, uint8_t *, network);
}

static unsigned ip_length(const uint8_t *ip)
{
	return ip_family(ip) == FAMILY_IPV6 ? IPV6_BYTES + read16(ip + 4) : read16(ip + 2);
}

static inline void lower_ttl(uint8_t *ip)
{
	if (ip_family(ip) == FAMILY_IPV6) {
		ip[7]--;
		return;
	}
	uint16_t checksum;

	memcpy(&checksum, ip + 10, sizeof checksum);
	uint32_t sum = checksum + htobe16(0x100);

	checksum = sum + (sum >= 0xffff);
	memcpy(ip + 10, &checksum, sizeof checksum);
	ip[8]--;
}

bool route_answer_source(const struct worker *worker, const struct rte_mbuf *packet, unsigned port,
			 uint8_t source[16])
{
	const struct routing *routing = worker->routing->shared;
	uint32_t network;

	if (!find_ip(packet, &network))
		return false;
	const uint8_t *ip = ip_of(packet, network);
	enum family family = ip_family(ip);
	unsigned in = route_interface_of(routing, port, ip - network, network);
	field_value sender = ip_address(ip, false);
	const struct route *back = router_find(routing->router, family, sender);
	field_value address = is_link_local6(sender) ? 0 : back->source;

	if (!address && !router_address(routing->router, in, family, sender, &address))
		return false;
	address <<= 128 - family_bits(family);
	for (int i = 0; i < 16; i++)
		source[i] = address >> (120 - 8 * i);
	return true;
}

/* It goes back to whoever handed the frame over, so it never waits for a neighbour. */
void send_complaint(struct worker *worker, const struct rte_mbuf *packet, unsigned port,
		    enum complaint complaint, unsigned mtu)
{
	static const uint8_t numbers[][FAMILY_COUNT][2] = {
		[COMPLAINT_EXPIRED] = {{ICMP_TIME_EXCEEDED}, {ICMP6_TIME_EXCEEDED}},
		[COMPLAINT_TOO_BIG] = {{ICMP_DEST_UNREACH, ICMP_FRAG_NEEDED},
				       {ICMP6_PACKET_TOO_BIG}},
		[COMPLAINT_NO_ROUTE] = {{ICMP_DEST_UNREACH, ICMP_NET_UNREACH},
					{ICMP6_DST_UNREACH, ICMP6_DST_UNREACH_NOROUTE}},
		[COMPLAINT_UNREACHABLE] = {{ICMP_DEST_UNREACH, ICMP_HOST_UNREACH},
					   {ICMP6_DST_UNREACH, ICMP6_DST_UNREACH_NOROUTE}},
		[COMPLAINT_PROHIBITED] = {{ICMP_DEST_UNREACH, ICMP_PKT_FILTERED},
					  {ICMP6_DST_UNREACH, ICMP6_DST_UNREACH_ADMIN}},
		[COMPLAINT_NO_NEIGHBOUR] = {{ICMP_DEST_UNREACH, ICMP_HOST_UNREACH},
					    {ICMP6_DST_UNREACH, ICMP6_DST_UNREACH_ADDR}},
		[COMPLAINT_BEYOND_SCOPE] = {[FAMILY_IPV6] = {ICMP6_DST_UNREACH,
							     ICMP6_DST_UNREACH_BEYONDSCOPE}},
	};
	uint8_t source[16];
	uint32_t network;

	if (!find_ip(packet, &network) || !route_answer_source(worker, packet, port, source))
		return;
	const uint8_t *pair = numbers[complaint][ip_family(ip_of(packet, network))];

	reply_send(
		worker, port,
		reply_error(worker, packet, &(struct icmp_error){pair[0], pair[1], mtu, source}));
}

void departure_drop(struct worker *worker, const struct departure *departure,
		    enum drop_reason reason)
{
	counter_add(departure->own ? &worker->stats.replies.lost : &worker->stats.drops[reason], 1);
	rte_pktmbuf_free(departure->packet);
}

static void send_frame(struct worker *worker, const struct departure *departure, uint64_t mac)
{
	struct rte_mbuf *packet = departure->packet;
	const struct hop *hop = &departure->hop;

	if (departure->verdict.action == ACTION_FORWARD_OUT &&
	    departure->verdict.target != hop->interface)
		departure_drop(worker, departure, DROP_NO_ROUTE);
	else if (!frame_readdress(packet, departure->network, mac, hop->mac, hop->vlan) ||
		 !fits_port(worker->datapath, hop->port, packet))
		departure_drop(worker, departure, DROP_TOO_BIG);
	else if (departure->own)
		reply_send(worker, hop->port, packet);
	else if (departure->verdict.action == ACTION_QUEUE)
		queues_submit(worker, hop->port,
			      verdict_by_account(&worker->inspector, departure->verdict).target,
			      packet);
	else
		post(worker, hop->port, packet);
}

static void send_fragments(struct worker *worker, const struct departure *whole, uint64_t mac)
{
	struct rte_mbuf *packet = whole->packet, *parts[MOST_FRAGMENTS];
	struct departure part = *whole;

	rte_pktmbuf_adj(packet, whole->network);
	int count = rte_ipv4_fragment_packet(packet, parts, MOST_FRAGMENTS, whole->hop.mtu,
					     packet->pool, packet->pool);

	if (count < 1) {
		departure_drop(worker, whole, DROP_TOO_BIG);
		return;
	}
	rte_pktmbuf_free(packet);
	if (!whole->own)
		counter_add(&worker->stats.host.rx.packets, count - 1);
	part.network = ETHER_BYTES;
	for (int i = 0; i < count; i++) {
		uint8_t *ip = (uint8_t *)rte_pktmbuf_prepend(parts[i], ETHER_BYTES) + ETHER_BYTES;

		write16(ip - 2, TYPE_IPV4);
		write16(ip + 10, 0);
		checksum_store(ip + 10, checksum_add(0, ip, (size_t)(ip[0] & 0xf) * 4));
		/* Not every driver takes a chain, and one that does not fit is left as it is. */
		(void)rte_pktmbuf_linearize(parts[i]);
		part.packet = parts[i];
		send_frame(worker, &part, mac);
	}
}

void depart(struct worker *worker, struct departure *departure, uint64_t mac)
{
	struct rte_mbuf *packet = departure->packet;
	uint8_t *ip = ip_of(packet, departure->network);
	unsigned length = ip_length(ip);

	if (!departure->own)
		lower_ttl(ip);
	if (packet->pkt_len - departure->network > departure->hop.mtu)
		rte_pktmbuf_trim(packet, packet->pkt_len - departure->network - length);
	if (length <= departure->hop.mtu)
		send_frame(worker, departure, mac);
	else if (ip_family(ip) == FAMILY_IPV4)
		send_fragments(worker, departure, mac);
	else
		departure_drop(worker, departure, DROP_TOO_BIG);
}

static void depart_or_wait(struct worker *worker, struct departure *departure, const uint8_t *head)
{
	const uint8_t *ip = ip_of(departure->packet, departure->network);
	field_value destination = ip_address(ip, true);
	uint64_t mac =
		hop_mac(worker->routing->stage.router, &departure->hop, ip_family(ip), destination);

	if (mac) {
		/* It may have just answered, and those that have waited go first. */
		waiting_release(worker);
		depart(worker, departure, mac);
		return;
	}
	struct neighbour_key neighbour = hop_neighbour(&departure->hop, ip_family(ip), destination);

	waiting_add(worker, departure, &neighbour, head);
}

static void look_up_and_depart(struct worker *worker, struct departure *departure)
{
	const struct router *router = worker->routing->stage.router;
	const uint8_t *ip = ip_of(departure->packet, departure->network);
	field_value destination = ip_address(ip, true);
	const struct route *route = router_find(router, ip_family(ip), destination);

	if (route->kind != ROUTE_UNICAST) {
		departure_drop(worker, departure, DROP_NO_ROUTE);
		return;
	}
	departure->hop = *route_hop_for_fragment(router, route, destination);
	if (departure->hop.interface == NO_INTERFACE)
		departure_drop(worker, departure, DROP_FOREIGN_ROUTE);
	else if (!departure->own && ip[ip_family(ip) == FAMILY_IPV6 ? 7 : 8] <= 1)
		departure_drop(worker, departure, DROP_TTL);
	else
		depart_or_wait(worker, departure, NULL);
}

static void send_or_deliver(struct worker *worker, struct departure *departure, bool established)
{
	const struct routing *routing = worker->routing->shared;
	struct rte_mbuf *packet = departure->packet;
	uint32_t network;
	bool is_ip = find_ip(packet, &network);
	const uint8_t *ip = ip_of(packet, network);
	unsigned in = route_interface_of(routing, departure->in, ip - network, network);

	departure->network = network;
	if (!is_ip || route_reaches_box(routing->router, in, ip_family(ip), ip_address(ip, true)))
		gate_pass(worker, packet, in, network, established);
	else
		look_up_and_depart(worker, departure);
}

void route_send(struct worker *worker, struct rte_mbuf *packet, unsigned port,
		struct verdict verdict)
{
	send_or_deliver(worker, &(struct departure){packet, .verdict = verdict, .in = port}, false);
}

void route_own(struct worker *worker, struct rte_mbuf *packet)
{
	uint32_t network;

	if (packet)
		look_up_and_depart(worker,
				   &(struct departure){packet, .own = true,
						       .network = find_ip(packet, &network)});
}

static void act_on_one(struct worker *worker, unsigned packet)
{
	const struct burst *burst = &worker->burst;
	const struct route_stage *stage = &worker->routing->stage;
	struct departure departure = {burst->handles[packet], .verdict = burst->verdicts[packet],
				      .network = burst->networks[packet], .in = burst->in};

	if (departure.verdict.flags & VERDICT_LOG)
		log_packet(worker, packet, departure.verdict.rule, &departure.verdict);
	if (stage->complained & PACKET(packet)) {
		enum complaint complaint = stage->complaints[packet];

		send_complaint(worker, departure.packet, burst->in, complaint,
			       complaint == COMPLAINT_TOO_BIG ? stage->hops[packet]->mtu : 0);
	}
	if (departure.verdict.action == ACTION_DROP) {
		departure_drop(worker, &departure, verdict_reason(departure.verdict));
	} else if (stage->routed & PACKET(packet)) {
		departure.hop = *stage->hops[packet];
		depart_or_wait(worker, &departure,
			       stage->macs[packet] ? NULL : stage->heads[packet]);
	} else if (stage->for_box & PACKET(packet)) {
		gate_pass(worker, departure.packet,
			  route_interface_of(worker->routing->shared, burst->in,
					     burst->frames[packet].bytes, departure.network),
			  departure.network,
			  burst_field(burst, packet, FIELD_STATE) == STATE_ESTABLISHED);
	} else {
		route_send(worker, departure.packet, burst->in, departure.verdict);
	}
}

void route_act(struct worker *worker, packet_set forwards, packet_set others)
{
	const struct burst *burst = &worker->burst;
	const struct route_stage *stage = &worker->routing->stage;
	packet_set ready = worker->chained ? 0 : forwards & stage->ready;

	if (unlikely(worker->routing->room.count))
		waiting_release(worker);
	FOR_EACH_PACKET(packet, forwards | others) {
		if (unlikely(!(ready & PACKET(packet)))) {
			act_on_one(worker, packet);
			continue;
		}
		struct rte_mbuf *mbuf = burst->handles[packet];
		const struct hop *hop = stage->hops[packet];
		struct outbox *outbox = &worker->outboxes[hop->port];
		unsigned network = burst->networks[packet];
		uint8_t *ip = (uint8_t *)burst->frames[packet].bytes + network;

		if (unlikely(outbox->count == BURST ||
			     !frame_readdress(mbuf, network, stage->macs[packet], hop->mac,
					      hop->vlan))) {
			act_on_one(worker, packet);
			continue;
		}
		lower_ttl(ip);
		worker->filled |= 1U << hop->port;
		outbox->bytes += mbuf->pkt_len;
		outbox->packets[outbox->count++] = mbuf;
	}
}
