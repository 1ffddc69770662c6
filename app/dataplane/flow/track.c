/* Finds each packet's flow, and applies the packet to it. */
#include "dataplane/flow/track.h"

#include "dataplane/flow/follow.h"
#include "dataplane/flow/table/table.h"
#include "dataplane/flow/tcp.h"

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

static uint8_t tcp_flags(const struct tracker *tracker, const struct burst *burst, unsigned packet)
{
	return flow_key_proto(&tracker->keys[packet]) == IPPROTO_TCP
		       ? burst_transport(burst, packet)[13]
		       : FLAG_SYN;
}

/* The last opener before it in the span that has its flow, or else the packet itself. */
static unsigned earlier_opener(const struct tracker *tracker, unsigned packet)
{
	uint64_t hash = tracker->hashes[packet];
	packet_set left = tracker->openers;

	/* The chains are never cleared. A link counts only while it leads to an opener not yet met.
	 */
	for (unsigned other = tracker->chain_heads[hash % OPENER_CHAINS]; left & PACKET(other);
	     other = tracker->chain_links[other]) {
		if (tracker->hashes[other] == hash)
			return other;
		left &= ~PACKET(other);
	}
	return packet;
}

static bool is_double(const struct tracker *tracker, const struct burst *burst, unsigned packet,
		      unsigned other)
{
	return tracker->sides[other] == tracker->sides[packet] &&
	       tracker->roles[packet] == ROLE_MEMBER &&
	       !(tracker->births[other].flags & FLOW_EXPECTED) &&
	       tcp_flags(tracker, burst, other) == tcp_flags(tracker, burst, packet);
}

static unsigned without_flow(struct tracker *tracker, const struct burst *burst, unsigned packet)
{
	unsigned other = earlier_opener(tracker, packet);
	uint8_t *head = &tracker->chain_heads[tracker->hashes[packet] % OPENER_CHAINS];

	if (other != packet && !is_double(tracker, burst, packet, other))
		return NO_FLOW;
	if (tracker->roles[packet] != ROLE_MEMBER)
		return STATE_INVALID;
	enum tcp_kind kind = tcp_kind_of(tcp_flags(tracker, burst, packet));

	if (kind != KIND_SYN && (kind != KIND_ACK || tracker->strict))
		return STATE_INVALID;
	tracker->chain_links[packet] = *head;
	*head = packet;
	tracker->openers |= PACKET(packet);
	tracker->births[packet] =
		(struct birth){.holder = other == packet ? packet : tracker->births[other].holder};
	if (PEEK(tracker->table->expecting) && track_meet_expectation(tracker, packet))
		return STATE_RELATED;
	return STATE_NEW;
}

/* Returns NO_FLOW if the packet has to wait for the next span. */
static unsigned follow_any(struct tracker *tracker, const struct burst *burst, unsigned packet)
{
	enum flow_role role = tracker->roles[packet];

	if (role >= ROLE_INVALID) {
		tracker->links[packet] = NO_LINK;
		return role == ROLE_INVALID ? STATE_INVALID : STATE_UNTRACKED;
	}
	flow_link guess = tracker->links[packet];
	unsigned state =
		tracker->absent & PACKET(packet) ? NO_FLOW : track_follow(tracker, burst, packet);

	if (guess != NO_LINK && guess != tracker->links[packet])
		*hints_of(tracker, tracker->hashes[packet]) = (struct flow_bucket){0};

	return state == NO_FLOW ? without_flow(tracker, burst, packet) : state;
}

packet_set track_packets(struct tracker *tracker, struct burst *burst, packet_set span)
{
	packet_set left = span & (burst->ipv4 | burst->ipv6);

	/* An earlier span may have opened flows. */
	if (tracker->begun)
		tracker->absent = 0;
	tracker->begun = true;
	tracker->openers = tracker->announced = 0;
	for (; left; left &= left - 1) {
		if (!(left & -left & (tracker->unusual | tracker->absent)) &&
		    !(left = track_follow_plain(tracker, burst, left)))
			break;
		unsigned packet = __builtin_ctzll(left), state = follow_any(tracker, burst, packet);

		if (state == NO_FLOW)
			return span & (PACKET(packet) - 1);
		burst->context[FIELD_STATE][packet] = state;
	}
	return span;
}
