/* Finds each packet's flow, and applies the packet to it. */
#include "dataplane/flow/track.h"

#include "dataplane/flow/flow_table.h"
#include "dataplane/flow/follow.h"
#include "dataplane/flow/tcp.h"

/* An answered flow that is still alive after this many milliseconds is a stream. */
#define STREAM_AGE 2000

static void make_keys(struct tracker *tracker, const struct burst *burst, packet_set packets)
{
	const struct flow_table *table = tracker->table;

	FOR_EACH_PACKET(packet, packets) {
		struct flow_key *key = &tracker->keys[packet];
		enum flow_role role = flow_key_of(burst, packet, key, &tracker->sides[packet]);

		tracker->roles[packet] = tracker->skipped & PACKET(packet) ? ROLE_UNTRACKED : role;
		tracker->hashes[packet] = 0;
		if (tracker->roles[packet] >= ROLE_ERROR)
			tracker->unusual |= PACKET(packet);
		if (role >= ROLE_INVALID)
			continue;
		if (tracker->zoned & PACKET(packet))
			key->words[1] |= (uint64_t)tracker->zones[packet] << 48;
		tracker->hashes[packet] = flow_hash(table, key);
		__builtin_prefetch(flow_bucket_of(table, tracker->hashes[packet]));
	}
}

void track_prefetch(struct tracker *tracker, const struct burst *burst)
{
	const struct flow_table *table = tracker->table;
	packet_set all = burst->ipv4 | burst->ipv6;
	packet_set rest =
		all & (burst->ipv6 | burst->fragmented | tracker->skipped | tracker->zoned);

	tracker->now = burst->now / (SECOND / 1000);
	tracker->unusual = tracker->translated = tracker->tended = tracker->handshakes = 0;
	FOR_EACH_PACKET(packet, all & ~rest) {
		struct flow_key *key = &tracker->keys[packet];

		if (!protocols[burst->keys[packet].proto].has_ports) {
			rest |= PACKET(packet);
			continue;
		}
		tracker->sides[packet] = flow_key_ipv4(&burst->keys[packet], key);
		tracker->roles[packet] = ROLE_MEMBER;
		tracker->hashes[packet] = flow_hash(table, key);
		__builtin_prefetch(flow_bucket_of(table, tracker->hashes[packet]));
	}
	make_keys(tracker, burst, rest);
	tracker->skipped = tracker->zoned = 0;
	FOR_EACH_PACKET(packet, all) {
		uint64_t hash = tracker->hashes[packet];
		const struct flow_bucket *bucket = flow_bucket_of(table, hash);
		unsigned ways = flow_matches(bucket, hash, ~table->link_mask);
		flow_link link =
			ways ? PEEK(bucket->entries[__builtin_ctz(ways)]) & table->link_mask
			     : NO_LINK;

		tracker->links[packet] = link;
		__builtin_prefetch(&table->flows[link / 2], 1);
	}
	FOR_EACH_PACKET(packet, burst->ipv6)
		__builtin_prefetch(&table->addresses[0][tracker->links[packet] / 2]);
}

/* `side` is the packet's side of the flow's first key. */
static inline void read_target(struct tracker *tracker, unsigned packet, flow_link link,
			       union flow_status status, unsigned side)
{
	struct flow_key other;

	flow_read_key(tracker->table, link ^ 1, &other);
	tracker->targets[packet] = flow_key_tuple(&other, flow_side(status, link ^ 1, side));
}

/* Reads what the packet needs beyond the flow's state. Returns false if the flow has changed. */
static bool read_rest(struct tracker *tracker, unsigned packet, flow_link link,
		      union flow_status status, unsigned *flags)
{
	const struct flow_table *table = tracker->table;

	if (status.translated)
		read_target(tracker, packet, link, status,
			    flow_side(status, link, tracker->sides[packet]));
	if (status.tended)
		flow_read_extras(table, link / 2, &tracker->extras[packet]);
	*flags = status.tended || !status.replied ? FLOW_LOAD(table->notes[link / 2].flags) : 0;
	return flow_is_still(&table->flows[link / 2], status);
}

/* Each side's windows are kept in its own numbers, so an ACK is shifted back first. */
static enum tcp_outcome advance_tcp(struct tracker *tracker, const struct burst *burst,
				    unsigned packet, unsigned side, unsigned flags,
				    struct flow_state *state)
{
	struct segment segment = tcp_segment(burst, packet);
	struct flow_shift *shifts = tracker->extras[packet].shifts;
	bool reply = side != state->status.opener;

	if (state->status.tended && !(flags & FLOW_AWAITS_SERVER)) {
		segment.ack = ack_unshifted(&shifts[!reply], segment.ack);
		if (!reply)
			segment.window = window_shifted(tracker->extras[packet].window_shifts[0],
							segment.window);
	}
	/* The client expects a refusal to follow the proxy's own SYN-ACK. */
	if (flags & FLOW_AWAITS_SERVER && reply && segment.flags & FLAG_RST)
		shifts[1].before = shifts[1].after = shifts[1].from + 1 - segment.seq;
	return tcp_advance(state, side, segment);
}

static enum tcp_outcome advance(struct tracker *tracker, const struct burst *burst, unsigned packet,
				unsigned side, unsigned flags, struct flow_state *state)
{
	enum tcp_outcome outcome = TCP_ACCEPT;

	if (state->status.phase >= PHASE_SYN_SENT)
		outcome = advance_tcp(tracker, burst, packet, side, flags, state);
	else if (state->status.phase != PHASE_QUERY && state->status.replied &&
		 flow_idle_time(state->opened, tracker->now) > STREAM_AGE)
		state->status.assured = true;
	state->status.replied |= outcome != TCP_INVALID && side != state->status.opener;
	if (outcome == TCP_ACCEPT) {
		state->touched += flow_idle_time(state->touched, tracker->now);
		state->status.foreign = false;
	}
	return outcome;
}

void track_note_change(struct tracker *tracker, uint32_t slot, union flow_status old,
		       union flow_status new)
{
	const uint32_t told = FLOW_STATUS(.phase = 15, .replied = 1, .assured = 1);
	struct flow_table *table = tracker->table;

	if (!((old.word ^ new.word) & told))
		return;
	if (flow_is_closed(new) && PEEK(table->notes[slot].flags) & FLOW_COUNTED)
		tally_release(table, table->holds[slot]);
	flow_tell(table, tracker->user, slot, new, FLOW_CHANGED);
}

static void attach(struct tracker *tracker, unsigned packet, flow_link link,
		   union flow_status status, unsigned flags)
{
	tracker->links[packet] = link;
	tracker->translated |= (packet_set)status.translated << packet;
	if (tracker->roles[packet] == ROLE_ERROR)
		return;
	tracker->tended |= (packet_set)status.tended << packet;
	tracker->handshakes |= (packet_set) !!(flags & FLOW_AWAITS_SERVER) << packet;
}

unsigned track_follow(struct tracker *tracker, const struct burst *burst, unsigned packet)
{
	struct flow_table *table = tracker->table;

	for (tracker->links[packet] = NO_LINK;;) {
		struct flow_state old, new;
		flow_link link = flow_find(table, &tracker->keys[packet], tracker->sides[packet],
					   tracker->hashes[packet], &old);
		unsigned flags;

		if (link == NO_LINK)
			return NO_FLOW;
		if (flow_has_expired(&table->timeouts, &old, tracker->now)) {
			flow_remove(table, tracker->user, link / 2, old.status, FLOW_EXPIRED);
			continue;
		}
		if (!read_rest(tracker, packet, link, old.status, &flags))
			continue;
		if (tracker->roles[packet] == ROLE_ERROR) {
			attach(tracker, packet, link, old.status, flags);
			return STATE_RELATED;
		}
		new = old;
		enum tcp_outcome outcome =
			advance(tracker, burst, packet,
				flow_side(old.status, link, tracker->sides[packet]), flags, &new);
		bool ends = outcome == TCP_REFUSED || outcome == TCP_REOPEN;

		if (!(ends ? flow_remove(table, tracker->user, link / 2, old.status, FLOW_CLOSED)
			   : flow_update(table, link / 2, &old, &new)) ||
		    outcome == TCP_REOPEN)
			continue;
		if (outcome == TCP_INVALID)
			return STATE_INVALID;
		if (!ends)
			track_note_change(tracker, link / 2, old.status, new.status);
		attach(tracker, packet, link, old.status, flags);
		if (new.status.replied)
			return STATE_ESTABLISHED;
		return flags & FLOW_EXPECTED ? STATE_RELATED : STATE_NEW;
	}
}

static inline struct tcp_side read_side(const struct flow *flow, unsigned side, uint64_t words[2])
{
	words[0] = FLOW_LOAD(flow->details[2 * side]);
	words[1] = FLOW_LOAD(flow->details[2 * side + 1]);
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
	bool shared = PEEK(table->shared);

	if ((segment.flags & (FLAG_FIN | FLAG_SYN | FLAG_RST | FLAG_ACK)) != FLAG_ACK ||
	    (room | margins.seq_high | margins.seq_low | margins.ack_high | margins.ack_low) < 0 ||
	    !flow_is_still(flow, status))
		return false;
	tcp_learn(&sender, &segment, tcp_scaled_window(status, side, segment.window));
	sender.ack = seq_later(segment.ack, sender.ack);
	flow_set_detail(shared, flow, 2 * side, own[0], sender.end | (uint64_t)sender.ack << 32);
	flow_set_detail(shared, flow, 2 * side + 1, own[1],
			sender.edge | (uint64_t)sender.window << 32);
	flow_set_detail(shared, flow, FLOW_WORD_LAST, 0,
			(union tcp_last){.end = segment.end,
					 .window = segment.window,
					 .kind = KIND_ACK,
					 .side = side}
				.word);
	return true;
}

static inline bool is_plain_tcp(union flow_status status)
{
	const uint32_t examined = FLOW_STATUS(.phase = 15, .replied = 1, .assured = 1, .tended = 1,
					      .acked = BOTH_SIDES, .foreign = 1);

	return (status.word & examined) == FLOW_STATUS(.phase = PHASE_ESTABLISHED, .replied = 1,
						       .assured = 1, .acked = BOTH_SIDES);
}

static inline bool is_plain_datagram(const struct flow *flow, union flow_status status,
				     uint32_t now)
{
	return status.phase >= PHASE_DATAGRAM && status.phase < PHASE_SYN_SENT && status.replied &&
	       !status.tended && !status.foreign &&
	       (status.assured || status.phase == PHASE_QUERY ||
		now - (uint32_t)FLOW_LOAD(flow->details[0]) <= STREAM_AGE);
}

/* The common case of track_follow(): the flow is answered, and its status stays as it is. */
static inline bool follow_plain(struct tracker *tracker, struct flow_table *table,
				const struct burst *burst, unsigned packet)
{
	flow_link link = tracker->links[packet];
	struct flow *flow = &table->flows[link / 2];
	union flow_status status = flow_status_of(flow);
	unsigned side = flow_side(status, link, tracker->sides[packet]);

	if (!flow_has_key(table, link, &tracker->keys[packet]) ||
	    !flow_faces(status, link, tracker->sides[packet]) ||
	    tracker->now - PEEK(flow->touched) >= table->least_timeout)
		return false;
	if (status.translated)
		read_target(tracker, packet, link, status, side);
	if (is_plain_tcp(status) ? !follow_plain_tcp(table, flow, status, side, burst, packet)
				 : !is_plain_datagram(flow, status, tracker->now) ||
					   !flow_is_still(flow, status))
		return false;
	POKE(flow->touched, tracker->now);
	tracker->translated |= (packet_set)status.translated << packet;
	return true;
}

static uint8_t tcp_flags(const struct tracker *tracker, const struct burst *burst, unsigned packet)
{
	return flow_key_proto(&tracker->keys[packet]) == IPPROTO_TCP
		       ? burst_transport(burst, packet)[13]
		       : FLAG_SYN;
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
			       tracker->births[other].flags & FLOW_EXPECTED ||
			       tcp_flags(tracker, burst, other) !=
				       tcp_flags(tracker, burst, packet);
		left &= ~PACKET(other);
	}
	return false;
}

static enum connection_state without_flow(struct tracker *tracker, const struct burst *burst,
					  unsigned packet)
{
	uint8_t *head = &tracker->chain_heads[tracker->hashes[packet] % OPENER_CHAINS];

	if (tracker->roles[packet] != ROLE_MEMBER)
		return STATE_INVALID;
	enum tcp_kind kind = tcp_kind_of(tcp_flags(tracker, burst, packet));

	if (kind != KIND_SYN && (kind != KIND_ACK || tracker->strict))
		return STATE_INVALID;
	tracker->chain_links[packet] = *head;
	*head = packet;
	tracker->openers |= PACKET(packet);
	tracker->births[packet] = (struct birth){0};
	if (PEEK(tracker->table->expecting) && track_meet_expectation(tracker, packet))
		return STATE_RELATED;
	return STATE_NEW;
}

/* Returns NO_FLOW if the packet has to wait for the next span. */
__attribute__((noinline)) static unsigned follow_any(struct tracker *tracker,
						     const struct burst *burst, unsigned packet)
{
	enum flow_role role = tracker->roles[packet];

	if (role >= ROLE_INVALID) {
		tracker->links[packet] = NO_LINK;
		return role == ROLE_INVALID ? STATE_INVALID : STATE_UNTRACKED;
	}
	unsigned state = track_follow(tracker, burst, packet);

	if (state != NO_FLOW || waits_for_opener(tracker, burst, packet))
		return state;
	return without_flow(tracker, burst, packet);
}

packet_set track_packets(struct tracker *tracker, struct burst *burst, packet_set span)
{
	struct flow_table *table = tracker->table;

	tracker->openers = tracker->announced = 0;
	FOR_EACH_PACKET(packet, span & (burst->ipv4 | burst->ipv6)) {
		unsigned state = STATE_ESTABLISHED;

		if (__builtin_expect(tracker->unusual & PACKET(packet) ||
					     !follow_plain(tracker, table, burst, packet),
				     0))
			state = follow_any(tracker, burst, packet);
		if (state == NO_FLOW)
			return span & (PACKET(packet) - 1);
		burst->contexts[packet].state = state;
	}
	return span;
}
