#include "dataplane/flow/track.h"

#include "dataplane/flow/flow_table.h"
#include "dataplane/flow/tcp.h"

/* The time in which the threads together age the whole table, and one call's share at most. */
#define SWEEP_TIME (8 * SECOND)
#define SWEEP_BUCKETS 64
/* An answered UDP flow that is still alive after this many seconds is a stream. */
#define STREAM_AGE 2

/* Not a connection_state: the packet has no flow. */
#define NO_FLOW STATE_COUNT

static uint8_t protocol_of(const struct tracker *tracker, unsigned packet)
{
	return tracker->keys[packet].words[0] >> 48;
}

/* Returns the packets whose tag is not in the bucket. */
static inline packet_set prefetch_flows(struct tracker *tracker, packet_set packets,
					unsigned choice)
{
	const struct flow_table *table = tracker->table;
	packet_set absent = 0;

	FOR_EACH_PACKET(packet, packets) {
		uint64_t hash = tracker->hashes[packet];
		uint32_t bucket = flow_bucket_of(table, hash, choice);
		unsigned matches = flow_tag_matches(table, bucket, flow_tag(hash));

		if (matches) {
			tracker->slots[packet] = flow_slot(table, bucket, __builtin_ctz(matches));
			__builtin_prefetch(&table->flows[tracker->slots[packet]], 1);
		} else {
			tracker->slots[packet] = NO_SLOT;
			absent |= PACKET(packet);
			__builtin_prefetch(&table->buckets[flow_bucket_of(table, hash, 1)]);
		}
	}
	return absent;
}

void track_prefetch(struct tracker *tracker, const struct burst *burst)
{
	const struct flow_table *table = tracker->table;
	packet_set keyed = burst->ipv4 | burst->ipv6;

	tracker->second = burst->now / SECOND;
	FOR_EACH_PACKET(packet, keyed) {
		struct flow_key *key = &tracker->keys[packet];
		enum flow_role role = ROLE_MEMBER;

		if (burst->ipv4 & PACKET(packet) && !burst->contexts[packet].portless)
			tracker->sides[packet] = flow_key_ipv4(&burst->keys[packet], key);

		else
			role = flow_key_of(burst, packet, key, &tracker->sides[packet]);
		tracker->roles[packet] = role;
		if (role >= ROLE_INVALID) {
			tracker->slots[packet] = NO_SLOT;
			keyed &= ~PACKET(packet);
			continue;
		}
		tracker->hashes[packet] = flow_hash(table, key);
		__builtin_prefetch(
			&table->buckets[flow_bucket_of(table, tracker->hashes[packet], 0)]);
	}
	prefetch_flows(tracker, prefetch_flows(tracker, keyed, 0), 1);
	FOR_EACH_PACKET(packet, keyed & burst->ipv6)
		if (tracker->slots[packet] != NO_SLOT)
			__builtin_prefetch(&table->addresses[tracker->slots[packet]]);
}

static enum tcp_outcome advance(const struct tracker *tracker, const struct burst *burst,
				unsigned packet, struct flow_state *state)
{
	if (state->status.phase >= PHASE_SYN_SENT)
		return tcp_advance(state, tracker->sides[packet], tcp_segment(burst, packet));
	if (state->status.phase == PHASE_DATAGRAM && state->status.replied &&
	    (int32_t)(tracker->second - state->opened) > STREAM_AGE)
		state->status.assured = true;
	return TCP_ACCEPT;
}

/* Applies a packet to its flow. Returns its connection_state, or NO_FLOW. */
__attribute__((noinline)) static unsigned follow_flow(struct tracker *tracker,
						      const struct burst *burst, unsigned packet)
{
	struct flow_table *table = tracker->table;

	for (;;) {
		struct flow_state old, new;
		uint32_t slot =
			flow_find(table, &tracker->keys[packet], tracker->hashes[packet], &old);

		if (slot == NO_SLOT)
			return NO_FLOW;
		if (flow_has_expired(&old, tracker->second)) {
			flow_remove(table, tracker->user, slot, old.status);
			continue;
		}
		if (tracker->roles[packet] == ROLE_ERROR)
			return STATE_RELATED;
		new = old;
		enum tcp_outcome outcome = advance(tracker, burst, packet, &new);

		new.status.replied |=
			outcome != TCP_INVALID && tracker->sides[packet] != old.status.opener;
		if (outcome == TCP_ACCEPT && flow_idle_time(old.status, tracker->second) > 0)
			new.status.touched = tracker->second;
		bool done = outcome == TCP_REFUSED || outcome == TCP_REOPEN
				    ? flow_remove(table, tracker->user, slot, old.status)
				    : flow_update(table, slot, &old, &new);

		if (done && outcome == TCP_INVALID)
			return STATE_INVALID;
		if (done && outcome != TCP_REOPEN)
			return new.status.replied ? STATE_ESTABLISHED : STATE_NEW;
	}
}

static inline struct tcp_side read_side(const struct flow *flow, unsigned side, uint64_t words[2])
{
	words[0] = flow_word(&flow->details[2 * side]);
	words[1] = flow_word(&flow->details[2 * side + 1]);
	return (struct tcp_side){words[0], words[0] >> 32, words[1], words[1] >> 32};
}

/* Data or an ACK well inside the windows of an established connection. */
static inline bool follow_plain_tcp(const struct flow_table *table, struct flow *flow,
				    union flow_status status, unsigned side,
				    const struct burst *burst, unsigned packet)
{
	const uint8_t *tcp = burst_transport(burst, packet);
	struct segment segment = tcp_plain_segment(tcp, burst->transports[packet].length);
	uint64_t own[2], other[2];
	struct tcp_side sender = read_side(flow, side, own),
			receiver = read_side(flow, !side, other);
	struct tcp_margins margins = tcp_margins(&sender, &receiver, &segment);
	int32_t room = receiver.edge - segment.end;

	if ((segment.flags & (FLAG_FIN | FLAG_SYN | FLAG_RST | FLAG_ACK)) != FLAG_ACK ||
	    status.acked != BOTH_SIDES ||
	    (room | margins.seq_high | margins.seq_low | margins.ack_high | margins.ack_low) < 0 ||
	    !flow_is_still(flow, status))
		return false;
	tcp_learn(&sender, &segment, tcp_scaled_window(status, side, segment.window));
	sender.ack = seq_later(segment.ack, sender.ack);
	flow_set_detail(table, flow, 2 * side, own[0], sender.end | (uint64_t)sender.ack << 32);
	flow_set_detail(table, flow, 2 * side + 1, own[1],
			sender.edge | (uint64_t)sender.window << 32);
	flow_set_detail(table, flow, FLOW_WORD_LAST, 0,
			(union tcp_last){.end = segment.end,
					 .window = segment.window,
					 .kind = KIND_ACK,
					 .side = side}
				.word);
	return true;
}

/* The common case of follow_flow(): the flow is answered, and its status stays as it is. */
static inline bool follow_plain(const struct tracker *tracker, struct flow_table *table,
				const struct burst *burst, unsigned packet)
{
	uint32_t slot = tracker->slots[packet];

	if (slot == NO_SLOT || tracker->roles[packet] == ROLE_ERROR)
		return false;
	struct flow *flow = &table->flows[slot];
	union flow_status status = flow_status_of(flow);

	if (!flow_has_key(table, slot, &tracker->keys[packet]) || !status.replied ||
	    flow_idle_time(status, tracker->second) > 0)
		return false;
	if (status.phase == PHASE_ESTABLISHED && status.assured)
		return follow_plain_tcp(table, flow, status, tracker->sides[packet], burst, packet);
	return status.phase < PHASE_SYN_SENT && flow_is_still(flow, status);
}

/* Whether an opener earlier in the span has this packet's flow, and is not just its double. */
static bool waits_for_opener(const struct tracker *tracker, const struct burst *burst,
			     unsigned packet)
{
	uint64_t hash = tracker->hashes[packet];
	packet_set left = tracker->openers;

	/* The chains are never cleared. A link counts only while it leads to an opener not yet met.
	 */
	for (unsigned other = tracker->chain_heads[hash % OPENER_CHAINS]; left & PACKET(other);
	     other = tracker->chain_links[other]) {
		if (tracker->hashes[other] == hash)
			return tracker->sides[other] != tracker->sides[packet] ||
			       tracker->roles[packet] != ROLE_MEMBER ||
			       burst->contexts[other].tcp_flags !=
				       burst->contexts[packet].tcp_flags;
		left &= ~PACKET(other);
	}
	return false;
}

static enum connection_state without_flow(struct tracker *tracker, const struct burst *burst,
					  unsigned packet)
{
	uint8_t *head = &tracker->chain_heads[tracker->hashes[packet] % OPENER_CHAINS];

	if (tracker->roles[packet] != ROLE_MEMBER ||
	    (protocol_of(tracker, packet) == IPPROTO_TCP &&
	     !tcp_can_open(burst->contexts[packet].tcp_flags)))
		return STATE_INVALID;
	tracker->chain_links[packet] = *head;
	*head = packet;
	tracker->openers |= PACKET(packet);
	return STATE_NEW;
}

packet_set track_packets(struct tracker *tracker, struct burst *burst, packet_set span)
{
	struct flow_table *table = tracker->table;

	tracker->openers = 0;
	FOR_EACH_PACKET(packet, span & (burst->ipv4 | burst->ipv6)) {
		if (__builtin_expect(follow_plain(tracker, table, burst, packet), 1)) {
			burst->contexts[packet].state = STATE_ESTABLISHED;
			continue;
		}
		enum flow_role role = tracker->roles[packet];
		unsigned state = role == ROLE_INVALID ? STATE_INVALID : STATE_UNTRACKED;

		if (role < ROLE_INVALID)
			state = follow_flow(tracker, burst, packet);
		if (state == NO_FLOW) {
			if (waits_for_opener(tracker, burst, packet))
				return span & (PACKET(packet) - 1);
			state = without_flow(tracker, burst, packet);
		}
		burst->contexts[packet].state = state;
	}
	return span;
}

static bool open_flow(struct tracker *tracker, const struct burst *burst, unsigned packet)
{
	struct flow_state state = {
		.status = {.opener = tracker->sides[packet], .touched = tracker->second}};
	uint8_t proto = protocol_of(tracker, packet);

	if (proto == IPPROTO_TCP) {
		struct segment segment = tcp_segment(burst, packet);

		tcp_open(&state, &segment, tracker->hashes[packet]);
	} else if (proto == IPPROTO_UDP || proto == IPPROTO_UDPLITE) {
		state.status.phase = PHASE_DATAGRAM;
		state.opened = tracker->second;
	} else {
		bool icmp = proto == IPPROTO_ICMP || proto == IPPROTO_ICMPV6;

		state.status.phase = icmp ? PHASE_QUERY : PHASE_OTHER;
	}
	return flow_insert(tracker->table, tracker->user, &tracker->keys[packet],
			   tracker->hashes[packet], &state);
}

void track_open_flows(struct tracker *tracker, struct burst *burst)
{
	FOR_EACH_PACKET(packet, tracker->openers) {
		struct verdict *verdict = &burst->verdicts[packet];

		/* The packet's double, or another worker, may have opened the flow by now. */
		if (verdict->action == ACTION_DROP ||
		    follow_flow(tracker, burst, packet) != NO_FLOW ||
		    open_flow(tracker, burst, packet))
			continue;
		verdict->action = ACTION_DROP;
		verdict->flags |= VERDICT_HAS_REASON;
		verdict->target = DROP_FLOW_TABLE_FULL;
	}
}

struct segment_head track_segment_head(const struct tracker *tracker, const struct burst *burst,
				       unsigned packet)
{
	if (burst->contexts[packet].state > STATE_ESTABLISHED ||
	    protocol_of(tracker, packet) != IPPROTO_TCP)
		return (struct segment_head){0};
	return (struct segment_head){tracker->table, tracker->keys[packet],
				     tcp_segment(burst, packet).end, tracker->sides[packet]};
}

void track_segment_tail(const struct segment_head *head, uint32_t bytes)
{
	struct flow_table *table = head->table;
	struct flow_state old, new;
	uint32_t slot = flow_find(table, &head->key, flow_hash(table, &head->key), &old);

	/* A stray head passes with any sequence number, so the tail must join on to known data. */
	if (slot == NO_SLOT || old.sides[head->side].end - head->end >= bytes)
		return;
	new = old;
	new.sides[head->side].end = head->end + bytes;
	flow_update(table, slot, &old, &new);
}

void track_age(struct tracker *tracker, uint64_t now)
{
	struct flow_table *table = tracker->table;
	uint32_t first = (uint64_t)table->bucket_count * tracker->user / table->user_count;
	uint32_t end = (uint64_t)table->bucket_count * (tracker->user + 1) / table->user_count;

	if (first == end)
		return;
	if (tracker->sweep_time + SWEEP_TIME < now)
		tracker->sweep_time = now;
	for (unsigned i = 0; i < SWEEP_BUCKETS && tracker->sweep_time <= now; i++) {
		if (++tracker->sweep_bucket >= end - first)
			tracker->sweep_bucket = 0;
		flow_sweep(table, tracker->user, first + tracker->sweep_bucket, now / SECOND);
		tracker->sweep_time += SWEEP_TIME / (end - first);
	}
}
