/* TCP segments, and the windows that they must lie in. */
#include "dataplane/flow/tcp.h"

enum {
	OPTION_END = 0,
	OPTION_NOP = 1,
	OPTION_WINDOW_SCALE = 3,
	MAX_SCALE = 14,
};

bool tcp_next_option(const uint8_t *tcp, unsigned size, unsigned *at)
{
	while (*at < size && tcp[*at] == OPTION_NOP)
		++*at;
	return *at + 2 <= size && tcp[*at] != OPTION_END && tcp[*at + 1] >= 2 &&
	       *at + tcp[*at + 1] <= size;
}

static uint8_t offered_scale(const uint8_t *tcp, unsigned size)
{
	uint8_t scale = NO_SCALE;

	for (unsigned at = TCP_BYTES; tcp_next_option(tcp, size, &at); at += tcp[at + 1])
		if (tcp[at] == OPTION_WINDOW_SCALE && tcp[at + 1] == 3)
			scale = MIN(tcp[at + 2], MAX_SCALE);
	return scale;
}

struct segment tcp_segment(const struct burst *burst, unsigned packet)
{
	const struct transport transport = burst->transports[packet];
	const uint8_t *tcp = burst_transport(burst, packet);
	uint32_t readable = burst->frames[packet].readable - transport.offset;
	struct segment segment = tcp_plain_segment(tcp, transport.length);

	segment.end += !!(segment.flags & FLAG_SYN) + !!(segment.flags & FLAG_FIN);
	if (segment.flags & FLAG_SYN)
		segment.scale = offered_scale(tcp, MIN(tcp_header_bytes(tcp), readable));
	return segment;
}

void tcp_synchronise(struct flow_state *state, unsigned side, uint32_t end, uint16_t window,
		     unsigned scale)
{
	state->sides[side].end = state->sides[!side].edge = end;
	state->sides[side].window = MAX(window, 1);
	state->status.scales = (state->status.scales & 15U << 4 * !side) | scale << 4 * side;
}

void tcp_pick_up(struct flow_state *state, unsigned side, const struct segment *segment)
{
	struct tcp_side *sender = &state->sides[side], *receiver = &state->sides[!side];

	sender->end = segment->end;
	sender->window = MAX(segment->window, 1);
	receiver->edge = sender->end + sender->window;
	if (receiver->window && segment->ack == receiver->end + 1)
		receiver->end++; /* The flow was picked up from a keep-alive. */
}

static enum tcp_outcome check_bounds(struct flow_state *state, unsigned side,
				     const struct segment *segment)
{
	struct tcp_side *sender = &state->sides[side], *receiver = &state->sides[!side];
	struct tcp_margins margins = tcp_margins(sender, receiver, segment);

	if (margins.seq_high < 0) {
		/* Some stacks overrun the window a little, and the receiver may take the data. */
		if ((margins.seq_low | margins.ack_low | margins.ack_high) < 0 ||
		    segment->end - receiver->edge >= receiver->window)
			return TCP_INVALID;
		sender->end = segment->end;
		return TCP_TOLERATE;
	}
	if (margins.ack_high < 0)
		return TCP_INVALID;
	if ((receiver->window && margins.seq_low < 0) || margins.ack_low < 0)
		return TCP_TOLERATE;
	return TCP_ACCEPT;
}

enum tcp_outcome tcp_follow_window(struct flow_state *state, unsigned side, struct segment segment)
{
	struct tcp_side *sender = &state->sides[side], *receiver = &state->sides[!side];
	bool syn = segment.flags & FLAG_SYN, rst = segment.flags & FLAG_RST;
	bool acks = segment.flags & FLAG_ACK;
	enum phase phase = state->status.phase;
	bool restarts = (phase == PHASE_SYN_SENT || phase == PHASE_SYN_RECV) &&
			seq_after(segment.end, sender->end);

	if (syn && (!sender->window || restarts)) {
		tcp_synchronise(state, side, segment.end, segment.window, segment.scale);
		if (!acks)
			return TCP_ACCEPT;
	} else if (!sender->window) {
		tcp_pick_up(state, side, &segment);
	}
	if (!acks || (rst && !segment.ack))
		segment.ack = receiver->end;
	if (rst && !segment.seq && phase == PHASE_SYN_SENT)
		segment.seq = segment.end = sender->end;

	enum tcp_outcome outcome = check_bounds(state, side, &segment);

	if (outcome != TCP_ACCEPT)
		return state->status.liberal >> side & 1 ? TCP_ACCEPT : outcome;
	tcp_learn(sender, &segment,
		  syn ? segment.window : tcp_scaled_window(state->status, side, segment.window));
	if (tcp_kind_of(segment.flags) == KIND_ACK) {
		state->last.end = segment.end;
		state->last.window = segment.window;
	}
	if (acks) {
		bool known = state->status.acked >> side & 1;

		sender->ack = known ? seq_later(segment.ack, sender->ack) : segment.ack;
		state->status.acked |= 1U << side;
	}
	if (receiver->window && seq_after(segment.end, receiver->edge))
		receiver->window += segment.end - receiver->edge;
	return TCP_ACCEPT;
}
