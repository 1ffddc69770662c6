#include "dataplane/route/stage.h"

#include <netinet/ip.h>
#include <sys/param.h>

#include "packet/ip.h"
#include "packet/wire.h"

enum scope {
	SCOPE_GLOBAL,
	SCOPE_LINK,
	SCOPE_UNSPECIFIED,
	SCOPE_LOOPBACK,
	SCOPE_BROADCAST,
	SCOPE_LINK_MULTICAST,
	SCOPE_MULTICAST,
};

/* What is known of one packet. One that has no frame counts as small. */
struct subject {
	enum family family;
	field_value src, dst;
	unsigned in, ttl, length;
	bool may_split, to_many, source_routed;
};

static enum scope scope_of(enum family family, field_value address)
{
	if (!address)
		return SCOPE_UNSPECIFIED;
	if (family == FAMILY_IPV6) {
		if (address >> 120 == 0xff)
			return (address >> 112 & 0xf) == 2 ? SCOPE_LINK_MULTICAST : SCOPE_MULTICAST;
		return address == 1		 ? SCOPE_LOOPBACK
		       : is_link_local6(address) ? SCOPE_LINK
						 : SCOPE_GLOBAL;
	}
	if (address >> 28 == 0xe)
		return address >> 8 == 0xe00000 ? SCOPE_LINK_MULTICAST : SCOPE_MULTICAST;
	if (address == UINT32_MAX)
		return SCOPE_BROADCAST;
	return address >> 24 == 127	 ? SCOPE_LOOPBACK
	       : address >> 16 == 0xa9fe ? SCOPE_LINK
					 : SCOPE_GLOBAL;
}

/* By an IPv4 address's first byte: whether scope_of() may say anything but SCOPE_GLOBAL. */
static const bool special_byte[256] = {
	[0] = true, [127] = true, [169] = true, [224 ... 239] = true, [255] = true};

/* A packet that is only described may name no interface of the router's. */
static const struct router_interface *interface_at(const struct router *router, unsigned index)
{
	static const struct router_interface unknown;
	const struct interface_table *table = router_interfaces(router);

	return index < table->count ? &table->items[index] : &unknown;
}

static void addresses_of(const struct burst *burst, unsigned packet, struct subject *subject)
{
	struct weir_key6 key = burst_wide_key(burst, packet);

	*subject = (struct subject){.family = burst_family(burst, packet),
				    .src = address6_unpack(key.src),
				    .dst = address6_unpack(key.dst),
				    .in = burst->filled & FIELD_BIT(FIELD_IN)
						  ? burst->context[FIELD_IN][packet]
						  : burst->in};
}

static bool has_source_route(const uint8_t *ip)
{
	const uint8_t *end = ip + (ip[0] & 0xf) * 4;

	for (const uint8_t *at = ip + IPV4_BYTES; at + 1 < end && *at != IPOPT_EOL;
	     at += *at == IPOPT_NOP ? 1 : MAX(at[1], 2))
		if (*at == IPOPT_LSRR || *at == IPOPT_SSRR)
			return true;
	return false;
}

static void describe(const struct burst *burst, unsigned packet, struct subject *subject)
{
	const uint8_t *frame = burst->frames[packet].bytes;

	addresses_of(burst, packet, subject);
	if (!frame) {
		subject->ttl = burst->context[FIELD_TTL][packet];
		return;
	}
	const uint8_t *ip = frame + burst->networks[packet];
	bool ipv6 = subject->family == FAMILY_IPV6;

	subject->ttl = ip[ipv6 ? 7 : 8];
	subject->length = ipv6 ? IPV6_BYTES + read16(ip + 4) : read16(ip + 2);
	subject->may_split = !ipv6 && !(read16(ip + 6) & IP_DF);
	subject->to_many = frame[0] & 1;
	subject->source_routed = !ipv6 && has_source_route(ip);
}

static enum address_type type_of(const struct router *router, const struct subject *subject,
				 field_value address)
{
	static const uint8_t by_route[] = {[ROUTE_NONE] = ADDRESS_UNREACHABLE,
					   [ROUTE_UNICAST] = ADDRESS_UNICAST,
					   [ROUTE_LOCAL] = ADDRESS_LOCAL,
					   [ROUTE_BROADCAST] = ADDRESS_BROADCAST,
					   [ROUTE_ANYCAST] = ADDRESS_ANYCAST,
					   [ROUTE_BLACKHOLE] = ADDRESS_BLACKHOLE,
					   [ROUTE_UNREACHABLE] = ADDRESS_UNREACHABLE,
					   [ROUTE_PROHIBIT] = ADDRESS_PROHIBIT};
	enum scope scope = scope_of(subject->family, address);

	if (scope >= SCOPE_LINK_MULTICAST)
		return ADDRESS_MULTICAST;
	if (subject->family == FAMILY_IPV4 &&
	    (scope == SCOPE_BROADCAST || scope == SCOPE_UNSPECIFIED))
		return ADDRESS_BROADCAST;
	const struct route *route = router_find(router, subject->family, address);
	/* Linux tells routes that lead nowhere from the others only in IPv6. */
	bool tells = subject->family == FAMILY_IPV6 && scope != SCOPE_LINK && !router->partial;
	enum address_type type =
		tells || route_is_for_box(route) ? by_route[route->kind] : ADDRESS_UNICAST;

	if ((type == ADDRESS_LOCAL || scope == SCOPE_LINK) &&
	    router_interface_has(router, subject->in, subject->family, address))
		return ADDRESS_LOCAL_IN;
	return type;
}

static enum reverse_path reverse_path_of(const struct router *router, const struct subject *subject)
{
	enum scope scope = scope_of(subject->family, subject->src);

	/* A host that has no address yet must be able to ask for one. */
	if (scope == SCOPE_UNSPECIFIED)
		return scope_of(subject->family, subject->dst) >= SCOPE_BROADCAST ? REVERSE_SAME
										  : REVERSE_NONE;
	if (scope == SCOPE_LINK && subject->family == FAMILY_IPV6)
		return REVERSE_SAME;
	const struct route *route = router_find(router, subject->family, subject->src);

	if (route->kind != ROUTE_UNICAST)
		return route->kind == ROUTE_NONE && router->partial ? REVERSE_SAME : REVERSE_NONE;
	return route_hop_on(route, subject->in) ? REVERSE_SAME : REVERSE_OTHER;
}

void route_fill(const struct route_stage *stage, struct burst *burst, packet_set packets,
		field_set needs)
{
	const struct router *router = stage->router;
	struct subject subject;

	FOR_EACH_PACKET(packet, needs & ROUTE_FILLS ? packets : 0) {
		addresses_of(burst, packet, &subject);
		if (needs & FIELD_BIT(FIELD_SRC_TYPE))
			burst->context[FIELD_SRC_TYPE][packet] =
				type_of(router, &subject, subject.src);
		if (needs & FIELD_BIT(FIELD_DST_TYPE))
			burst->context[FIELD_DST_TYPE][packet] =
				type_of(router, &subject, subject.dst);
		if (needs & FIELD_BIT(FIELD_REVERSE_PATH))
			burst->context[FIELD_REVERSE_PATH][packet] =
				reverse_path_of(router, &subject);
		if (needs & FIELD_BIT(FIELD_IN_GROUP))
			burst->context[FIELD_IN_GROUP][packet] =
				interface_at(router, subject.in)->group;
	}
}

static const struct hop *hop_by_hash(const struct route *route, uint64_t hash)
{
	uint32_t point = (hash >> 32) * route->hops[route->hop_count - 1].bound >> 32;
	const struct hop *hop = route->hops;

	while (point >= hop->bound)
		hop++;
	return hop;
}

const struct hop *route_hop_for_fragment(const struct router *router, const struct route *route,
					 field_value destination)
{
	const uint64_t words[] = {destination, destination >> 64};

	return hop_by_hash(route, hash_words(&router->seed, words, 2));
}

static const struct hop *choose_hop(const struct router *router, const struct route *route,
				    const struct burst *burst, unsigned packet)
{
	if (route->hop_count == 1)
		return route->hops;
	struct weir_key6 key = burst_wide_key(burst, packet);
	const uint64_t words[] = {key.src.upper,
				  key.src.lower,
				  key.dst.upper,
				  key.dst.lower,
				  key.src_port << 8 | key.proto,
				  key.dst_port};

	return burst->fragmented & PACKET(packet)
		       ? route_hop_for_fragment(router, route, address6_unpack(key.dst))
		       : hop_by_hash(route, hash_words(&router->seed, words, 6));
}

struct neighbour_key hop_neighbour(const struct hop *hop, enum family family,
				   field_value destination)
{
	return hop->gateway ? hop->gateway->key
			    : (struct neighbour_key){destination, hop->link, family};
}

uint64_t hop_mac(const struct router *router, const struct hop *hop, enum family family,
		 field_value destination)
{
	struct neighbour *neighbour =
		hop->gateway
			? hop->gateway
			: neighbours_find(&router->neighbours,
					  &(struct neighbour_key){destination, hop->link, family});

	return neighbour ? neighbour_use(neighbour) : 0;
}

static bool reaches_box(const struct router *router, const struct route *route, unsigned in,
			enum family family, field_value destination)
{
	enum scope scope = scope_of(family, destination);

	if (scope == SCOPE_LINK && family == FAMILY_IPV6)
		return router_interface_has(router, in, family, destination);
	return scope <= SCOPE_LINK ? route_is_for_box(route)
				   : scope == SCOPE_BROADCAST || scope == SCOPE_LINK_MULTICAST;
}

bool route_reaches_box(const struct router *router, unsigned in, enum family family,
		       field_value destination)
{
	return reaches_box(router, router_find(router, family, destination), in, family,
			   destination);
}

bool route_takes_for_box(const struct router *router, const struct burst *burst, unsigned packet)
{
	struct subject subject;

	addresses_of(burst, packet, &subject);
	return route_reaches_box(router, subject.in, subject.family, subject.dst);
}

/* Why the packet's addresses rule out forwarding it, if they do. */
static enum drop_reason check_addresses(const struct router *router, const struct subject *subject)
{
	enum scope src = scope_of(subject->family, subject->src);
	enum scope dst = scope_of(subject->family, subject->dst);

	if (dst == SCOPE_MULTICAST)
		return DROP_MULTICAST;
	if (src != SCOPE_GLOBAL || dst != SCOPE_GLOBAL || subject->to_many ||
	    (subject->family == FAMILY_IPV4 && router_is_local(router, FAMILY_IPV4, subject->src)))
		return DROP_MARTIAN;
	return DROP_NONE;
}

static bool fails_rp_filter(const struct router *router, const struct subject *subject)
{
	enum rp_filter filter = interface_at(router, subject->in)->rp_filter;

	return filter && subject->family == FAMILY_IPV4 &&
	       reverse_path_of(router, subject) >=
		       (filter == RP_FILTER_STRICT ? REVERSE_OTHER : REVERSE_NONE);
}

static enum drop_reason complain(struct route_stage *stage, unsigned packet,
				 enum complaint complaint, enum drop_reason reason)
{
	stage->complained |= PACKET(packet);
	stage->complaints[packet] = complaint;
	return reason;
}

/* The checks, in Linux's order. Without a reason to drop the packet, it has its hop. */
static enum drop_reason find_hop(struct route_stage *stage, const struct burst *burst,
				 unsigned packet, const struct subject *subject,
				 const struct route *route)
{
	static const uint8_t complaints[] = {[ROUTE_NONE] = COMPLAINT_NO_ROUTE,
					     [ROUTE_UNREACHABLE] = COMPLAINT_UNREACHABLE,
					     [ROUTE_PROHIBIT] = COMPLAINT_PROHIBITED};
	enum drop_reason reason = check_addresses(stage->router, subject);

	if (reason && subject->family == FAMILY_IPV6 && is_link_local6(subject->src) &&
	    scope_of(FAMILY_IPV6, subject->dst) == SCOPE_GLOBAL)
		return complain(stage, packet, COMPLAINT_BEYOND_SCOPE, reason);
	if (reason)
		return reason;
	if (route->kind == ROUTE_BLACKHOLE)
		return DROP_NO_ROUTE;
	if (route->kind != ROUTE_UNICAST)
		return complain(stage, packet, complaints[route->kind], DROP_NO_ROUTE);
	if (fails_rp_filter(stage->router, subject))
		return DROP_REVERSE_PATH;
	const struct hop *hop = stage->hops[packet] =
		choose_hop(stage->router, route, burst, packet);

	if (subject->ttl <= 1)
		return complain(stage, packet, COMPLAINT_EXPIRED, DROP_TTL);
	if (hop->interface == NO_INTERFACE)
		return DROP_FOREIGN_ROUTE;
	if (subject->length > hop->mtu && !subject->may_split)
		return complain(stage, packet, COMPLAINT_TOO_BIG, DROP_TOO_BIG);
	return DROP_NONE;
}

/* Returns whether the packet goes on. */
static bool route_any(struct route_stage *stage, struct burst *burst, unsigned packet)
{
	const struct router *router = stage->router;
	const struct frame *frame = &burst->frames[packet];
	struct subject subject;

	describe(burst, packet, &subject);
	const struct route *route = router_find(router, subject.family, subject.dst);
	enum drop_reason reason = subject.source_routed ? DROP_MARTIAN : DROP_NONE;

	if (!reason && reaches_box(router, route, subject.in, subject.family, subject.dst)) {
		stage->for_box |= PACKET(packet);
		burst->verdicts[packet] =
			(struct verdict){.rule = RULE_NONE, .action = ACTION_FORWARD};
		return false;
	}
	if (router->partial)
		return true;
	if (reason || (reason = find_hop(stage, burst, packet, &subject, route))) {
		burst->verdicts[packet] = verdict_drop(reason);
		return false;
	}
	const struct hop *hop = stage->hops[packet];

	stage->routed |= PACKET(packet);
	stage->macs[packet] = hop_mac(router, hop, subject.family, subject.dst);
	if (frame->bytes && !stage->macs[packet])
		memcpy(stage->heads[packet], frame->bytes, MIN(frame->readable, SAVED_HEAD_BYTES));
	else if (frame->bytes && frame->length - burst->networks[packet] <= hop->mtu)
		stage->ready |= PACKET(packet);
	return true;
}

/* Returns the packets that are ready. It accepts nothing that route_any() would treat otherwise. */
static packet_set route_plain(struct route_stage *stage, const struct burst *burst,
			      packet_set packets)
{
	const struct router *router = stage->router;
	const struct trie *trie = &router->tries[FAMILY_IPV4];
	const uint8_t *own_filter = router_interfaces(router)->own_filter;
	const uint32_t *entries = trie->entries;
	uint32_t places[BURST];
	packet_set ready = packets;

	FOR_EACH_PACKET(packet, packets)
		places[packet] = trie_start4(entries, burst->keys[packet].dst);
	FOR_EACH_PACKET(packet, packets) {
		uint32_t src = burst->keys[packet].src, dst = burst->keys[packet].dst;
		uint32_t own = own_filter_bit(src);
		const struct route *route =
			router_route(router, trie_finish4(trie, places[packet], dst));
		const struct hop *hop = route->hops;
		uint64_t mac = 0;

		if (__builtin_expect(route->kind == ROUTE_UNICAST &&
					     !(special_byte[src >> 24] | special_byte[dst >> 24] |
					       (own_filter[own / 8] >> own % 8 & 1)),
				     1)) {
			if (route->hop_count > 1)
				hop = choose_hop(router, route, burst, packet);
			if (burst->frames[packet].length - burst->networks[packet] <= hop->mtu)
				mac = hop->gateway ? neighbour_use(hop->gateway)
						   : hop_mac(router, hop, FAMILY_IPV4, dst);
		}
		stage->hops[packet] = hop;
		stage->macs[packet] = mac;
		if (__builtin_expect(!mac, 0))
			ready &= ~PACKET(packet);
	}
	return ready;
}

packet_set route_packets(struct route_stage *stage, struct burst *burst, packet_set packets,
			 field_set needs)
{
	packet_set going_on = route_plain(stage, burst, packets & stage->plain);

	stage->routed |= going_on;
	stage->ready |= going_on;
	FOR_EACH_PACKET(packet, packets & (burst->ipv4 | burst->ipv6) & ~going_on)
		going_on |= (packet_set)route_any(stage, burst, packet) << packet;
	packet_set routed = going_on & stage->routed;

	FOR_EACH_PACKET(packet, needs & FIELD_BIT(FIELD_OUT) ? routed : 0)
		burst->context[FIELD_OUT][packet] = stage->hops[packet]->interface;
	FOR_EACH_PACKET(packet, needs & FIELD_BIT(FIELD_OUT_GROUP) ? routed : 0)
		burst->context[FIELD_OUT_GROUP][packet] =
			interface_at(stage->router, stage->hops[packet]->interface)->group;
	return going_on;
}
