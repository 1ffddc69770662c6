/*
 * What nearly every packet goes through: the search for its flow, and the short path for a flow
 * that is answered and whose status stays as it is. Each loop is compiled once for each family.
 */
#include "dataplane/flow/follow.h"
#include "dataplane/flow/tcp.h"

/* Bursts that do without hints, after one in which most packets had none. */
#define HINT_REST 32

#define SPECIALISED static inline __attribute__((always_inline))

/* flow_hash(), without waiting for the addresses to be stored in the key. */
SPECIALISED uint64_t hash_ipv6(const struct flow_table *table, const struct weir_key6 *packet,
			       const struct flow_key *key, unsigned side)
{
	uint64_t from = flow_digest(table, packet->src.upper, packet->src.lower);
	uint64_t to = flow_digest(table, packet->dst.upper, packet->dst.lower);
	uint64_t swap = (from ^ to) & -(uint64_t)side;
	const uint64_t words[] = {key->words[0] ^ from ^ swap, key->words[1] ^ to ^ swap};

	return hash_words(&table->seed, words, FLOW_KEY_WORDS);
}

/* Returns the packets without ports, which it leaves alone. */
SPECIALISED packet_set make_plain_keys(struct tracker *tracker, const struct burst *burst,
				       packet_set packets, bool ipv6)
{
	const struct flow_table *table = tracker->table;
	const bool hinted = !tracker->hint_rest;
	packet_set rest = 0;

	FOR_EACH_PACKET(packet, packets) {
		struct flow_key *key = &tracker->keys[packet];

		if (!protocols[ipv6 ? burst->keys6[packet].proto : burst->keys[packet].proto]
			     .has_ports) {
			rest |= PACKET(packet);
			continue;
		}
		struct flow_key narrow;
		unsigned side = ipv6 ? flow_key_ipv6(&burst->keys6[packet], key)
				     : flow_key_ipv4(&burst->keys[packet], &narrow);
		uint64_t hash = ipv6 ? hash_ipv6(table, &burst->keys6[packet], key, side)
				     : hash_words(&table->seed, narrow.words, FLOW_KEY_WORDS);

		/* Atomic stores keep the words out of a vector register, which the hash would wait
		 * for. */
		for (unsigned i = 0; !ipv6 && i < FLOW_KEY_WORDS; i++)
			POKE(key->words[i], narrow.words[i]);
		__builtin_prefetch(hinted ? hints_of(tracker, hash) : flow_bucket_of(table, hash));
		tracker->hashes[packet] = hash;
		tracker->sides[packet] = side;
	}
	return rest;
}

static void make_other_keys(struct tracker *tracker, const struct burst *burst, packet_set packets)
{
	const struct flow_table *table = tracker->table;

	FOR_EACH_PACKET(packet, packets) {
		struct flow_key *key = &tracker->keys[packet];
		enum flow_role role =
			tracker->skipped & PACKET(packet)
				? ROLE_UNTRACKED
				: flow_key_of(burst, packet, key, &tracker->sides[packet]);

		tracker->roles[packet] = role;
		tracker->hashes[packet] = 0;
		if (role >= ROLE_ERROR)
			tracker->unusual |= PACKET(packet);
		if (role >= ROLE_INVALID)
			continue;
		if (tracker->zoned & PACKET(packet))
			key->words[1] |= (uint64_t)tracker->zones[packet] << 48;
		tracker->hashes[packet] = flow_hash(table, key);
		__builtin_prefetch(flow_bucket_of(table, tracker->hashes[packet]));
	}
}

SPECIALISED void take_link(struct tracker *tracker, size_t packet, flow_link link, bool ipv6,
			   bool translating)
{
	const struct flow_table *table = tracker->table;

	tracker->links[packet] = link;
	__builtin_prefetch(&table->flows[link / 2], 1);
	if (ipv6)
		__builtin_prefetch(&table->addresses[0][link / 2]);
	if (translating)
		__builtin_prefetch(&table->replies[link / 2]);
	if (translating && ipv6)
		__builtin_prefetch(&table->addresses[1][link / 2]);
}

/* Returns the packets that have no hint. */
SPECIALISED packet_set follow_hints(struct tracker *tracker, packet_set packets, bool ipv6,
				    bool translating)
{
	const uint32_t link_mask = tracker->table->link_mask;
	packet_set rest = 0;

	FOR_EACH_PACKET(packet, packets) {
		uint64_t hash = tracker->hashes[packet];
		const struct flow_bucket *hints = hints_of(tracker, hash);
		unsigned ways = flow_matches(hints, hash, ~link_mask);
		uint32_t entry = ways ? hints->entries[__builtin_ctz(ways)] : 0;

		if (entry) {
			take_link(tracker, packet, entry & link_mask, ipv6, translating);
		} else {
			rest |= PACKET(packet);
			__builtin_prefetch(flow_bucket_of(tracker->table, hash));
		}
	}
	return rest;
}

static void add_hint(struct tracker *tracker, uint64_t hash, uint32_t entry)
{
	struct flow_bucket *hints = hints_of(tracker, hash);

	memmove(hints->entries + 1, hints->entries, sizeof hints->entries - sizeof entry);
	hints->entries[0] = entry;
}

/* Returns the packets that it looked up in the index. */
SPECIALISED packet_set find_links(struct tracker *tracker, packet_set packets, bool ipv6,
				  bool translating)
{
	const struct flow_table *table = tracker->table;
	const uint32_t link_mask = table->link_mask;
	const bool hinted = !tracker->hint_rest;

	if (hinted)
		packets = follow_hints(tracker, packets, ipv6, translating);
	FOR_EACH_PACKET(packet, packets) {
		uint64_t hash = tracker->hashes[packet];
		const struct flow_bucket *bucket = flow_bucket_of(table, hash);
		unsigned ways = flow_matches(bucket, hash, ~link_mask);

		if (!ways && PEEK(bucket->passed))
			ways = flow_matches(++bucket, hash, ~link_mask);
		if (!ways) {
			tracker->links[packet] = NO_LINK;
			tracker->absent |= (packet_set)!PEEK(bucket->passed) << packet;
			continue;
		}
		uint32_t entry = PEEK(bucket->entries[__builtin_ctz(ways)]);

		take_link(tracker, packet, entry & link_mask, ipv6, translating);
		if (hinted)
			add_hint(tracker, hash, entry);
	}
	return packets;
}

void track_prefetch(struct tracker *tracker, const struct burst *burst)
{
	packet_set rest = (burst->ipv4 | burst->ipv6) &
			  (burst->fragmented | tracker->skipped | tracker->zoned);
	/* One burst is much like the last. */
	bool translating = tracker->translated;

	tracker->now = burst->now / (SECOND / 1000);
	tracker->unusual = tracker->absent = 0;
	tracker->translated = tracker->tended = tracker->handshakes = 0;
	tracker->begun = false;
	memset(tracker->roles, ROLE_MEMBER, sizeof tracker->roles);
	rest |= make_plain_keys(tracker, burst, burst->ipv4 & ~rest, false);
	rest |= make_plain_keys(tracker, burst, burst->ipv6 & ~rest, true);
	make_other_keys(tracker, burst, rest);
	tracker->skipped = tracker->zoned = 0;
	packet_set unhinted = find_links(tracker, burst->ipv4, false, translating) |
			      find_links(tracker, burst->ipv6, true, translating);

	if (tracker->hint_rest)
		tracker->hint_rest--;
	else if (2U * __builtin_popcountll(unhinted) > burst->count)
		tracker->hint_rest = HINT_REST;
}

/* By a side's scale, and the other side's above it: the scale in force. */
#define SCALES_BESIDE(other) [(other) << 4] = 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14
static const uint8_t scales_in_force[256] = {
	SCALES_BESIDE(0),  SCALES_BESIDE(1),  SCALES_BESIDE(2),	 SCALES_BESIDE(3),
	SCALES_BESIDE(4),  SCALES_BESIDE(5),  SCALES_BESIDE(6),	 SCALES_BESIDE(7),
	SCALES_BESIDE(8),  SCALES_BESIDE(9),  SCALES_BESIDE(10), SCALES_BESIDE(11),
	SCALES_BESIDE(12), SCALES_BESIDE(13), SCALES_BESIDE(14)};

SPECIALISED struct tcp_side read_side(const struct tcp_side *side)
{
	return (struct tcp_side){FLOW_LOAD(side->end), FLOW_LOAD(side->ack), FLOW_LOAD(side->edge),
				 FLOW_LOAD(side->window)};
}

SPECIALISED uint64_t pair(uint32_t low, uint32_t high)
{
	return (uint64_t)high << 32 | low;
}

/* Data or an ACK well inside the windows of an established connection. */
SPECIALISED bool follow_tcp(struct flow *flow, union flow_status status, size_t side,
			    const uint8_t *tcp, uint32_t length, bool shared)
{
	if ((tcp[13] & (FLAG_FIN | FLAG_SYN | FLAG_RST | FLAG_ACK)) != FLAG_ACK)
		return false;
	const struct segment segment = tcp_plain_segment(tcp, length);
	const struct tcp_side *other = &flow->sides[side ^ 1];
	const struct tcp_side receiver = {FLOW_LOAD(other->end), 0, FLOW_LOAD(other->edge),
					  FLOW_LOAD(other->window)};
	const struct tcp_side old = read_side(&flow->sides[side]);
	struct tcp_margins margins = tcp_margins(&old, &receiver, &segment);
	struct tcp_side new = old;

	if (((int32_t)(receiver.edge - segment.end) | margins.seq_high | margins.seq_low |
	     margins.ack_high | margins.ack_low) < 0 ||
	    !flow_is_still(flow, status))
		return false;
	uint8_t scales = status.scales * 0x101 >> 4 * side;

	tcp_learn(&new, &segment, (uint32_t)segment.window << scales_in_force[scales]);
	new.ack = seq_later(segment.ack, new.ack);
	if (shared) {
		flow_set_detail(true, flow, 2 * side, pair(old.end, old.ack),
				pair(new.end, new.ack));
		flow_set_detail(true, flow, 2 * side + 1, pair(old.edge, old.window),
				pair(new.edge, new.window));
	} else {
		POKE(flow->sides[side].end, new.end);
		POKE(flow->sides[side].ack, new.ack);
		POKE(flow->sides[side].edge, new.edge);
		POKE(flow->sides[side].window, new.window);
	}
	POKE(flow->details[FLOW_WORD_LAST], pair(segment.end, segment.window) |
						    (union tcp_last){.kind = KIND_ACK}.word |
						    side * (union tcp_last){.side = 1}.word);
	return true;
}

SPECIALISED bool is_plain_tcp(union flow_status status)
{
	const uint32_t examined = FLOW_STATUS(.phase = 15, .replied = 1, .assured = 1, .tended = 1,
					      .acked = BOTH_SIDES, .foreign = 1);

	return (status.word & examined) == FLOW_STATUS(.phase = PHASE_ESTABLISHED, .replied = 1,
						       .assured = 1, .acked = BOTH_SIDES);
}

SPECIALISED bool is_plain_datagram(const struct flow *flow, union flow_status status, uint32_t now)
{
	return status.phase >= PHASE_DATAGRAM && status.phase < PHASE_SYN_SENT && status.replied &&
	       !status.tended && !status.foreign &&
	       (status.assured || status.phase == PHASE_QUERY ||
		now - (uint32_t)FLOW_LOAD(flow->details[0]) <= STREAM_AGE) &&
	       flow_is_still(flow, status);
}

SPECIALISED bool has_key(const uint64_t *words, const struct flow_addresses *addresses,
			 const struct flow_key *key, bool ipv6)
{
	uint64_t differs =
		(FLOW_LOAD(words[0]) ^ key->words[0]) | (FLOW_LOAD(words[1]) ^ key->words[1]);

#pragma GCC unroll 4
	for (unsigned i = FLOW_KEY_WORDS; ipv6 && i < FLOW_KEY_WORDS6; i++)
		differs |= FLOW_LOAD(addresses->words[i - FLOW_KEY_WORDS]) ^ key->words[i];
	return !differs;
}

/* Returns the packet's side of the first key, or -1 if it is not of this flow. */
SPECIALISED int match_translated(struct tracker *tracker, size_t packet, flow_link link,
				 union flow_status status, bool ipv6)
{
	const struct flow_table *table = tracker->table;
	const size_t slot = link / 2, which = link % 2;
	const uintptr_t first = (uintptr_t)table->flows[slot].key;
	const uintptr_t both = first ^ (uintptr_t)table->replies[slot];
	/* The direction is as good as random, so the choice takes no branch. */
	const uint64_t *own = (const uint64_t *)(first ^ (both & -which));
	const uint64_t *other = (const uint64_t *)((uintptr_t)own ^ both);
	size_t side = tracker->sides[packet] ^ (which & status.flipped);

	if ((side ^ status.opener) != which ||
	    !has_key(own, &table->addresses[which][slot], &tracker->keys[packet], ipv6))
		return -1;
	if (ipv6) {
		read_target(tracker, packet, link, status, side);
		return side;
	}
	size_t other_side = tracker->sides[packet] ^ status.flipped;
	uint64_t from = FLOW_LOAD(other[other_side]);
	uint64_t to = FLOW_LOAD(other[other_side ^ 1]);

	tracker->targets[packet] =
		(struct weir_key6){.src.lower = (uint32_t)(from >> 16),
				   .dst.lower = (uint32_t)(to >> 16),
				   .src_port = from,
				   .dst_port = to,
				   .proto = flow_key_proto(&tracker->keys[packet])};
	return side;
}

/* Returns the first packet that it could not take. */
SPECIALISED size_t follow_run(struct tracker *tracker, struct burst *burst, size_t packet,
			      size_t end, bool ipv6, bool shared)
{
	const struct flow_table *table = tracker->table;

	for (; packet < end; packet++) {
		flow_link link = tracker->links[packet];
		struct flow *flow = &table->flows[link / 2];
		union flow_status status = flow_status_of(flow);
		int side = tracker->sides[packet];

		if (__builtin_expect(status.translated, 0)
			    ? (side = match_translated(tracker, packet, link, status, ipv6)) < 0
			    : !has_key(flow->key, &table->addresses[0][link / 2],
				       &tracker->keys[packet], ipv6))
			break;
		if (tracker->now - PEEK(flow->touched) >= table->least_timeout)
			break;
		if (__builtin_expect(is_plain_tcp(status), 1)
			    ? !follow_tcp(flow, status, side, burst_transport(burst, packet),
					  burst->transports[packet].length, shared)
			    : !is_plain_datagram(flow, status, tracker->now))
			break;
		POKE(flow->touched, tracker->now);
		if (__builtin_expect(status.translated, 0))
			tracker->translated |= PACKET(packet);
		burst->context[FIELD_STATE][packet] = STATE_ESTABLISHED;
	}
	return packet;
}

/* It takes them in unbroken runs of one family. */
packet_set track_follow_plain(struct tracker *tracker, struct burst *burst, packet_set packets)
{
	const bool shared = PEEK(tracker->table->shared);

	while (packets) {
		unsigned first = __builtin_ctzll(packets), reached;
		bool ipv6 = burst->ipv6 & PACKET(first);
		packet_set alike = packets & ~tracker->unusual & (ipv6 ? burst->ipv6 : burst->ipv4);
		packet_set breaks = ~alike & -PACKET(first);
		unsigned end = breaks ? __builtin_ctzll(breaks) : BURST;

		if (ipv6)
			reached = shared ? follow_run(tracker, burst, first, end, true, true)
					 : follow_run(tracker, burst, first, end, true, false);
		else
			reached = shared ? follow_run(tracker, burst, first, end, false, true)
					 : follow_run(tracker, burst, first, end, false, false);
		packets &= ~first_packets(reached);
		if (reached < end || first == end)
			break;
	}
	return packets;
}
