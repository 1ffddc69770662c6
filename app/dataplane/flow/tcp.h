/*
 * Follows a TCP connection from the middle, with the outcomes of Linux's connection tracker. The
 * window bounds are those of van Rooij, "Real Stateful TCP Packet Filtering in IP Filter".
 */
#pragma once

#include <sys/param.h>

#include "dataplane/flow/flow_state.h"
#include "packet/burst.h"
#include "packet/wire.h"

/* How far an ACK may lag, where the windows are smaller than this. */
#define TCP_LEAST_ACK_LAG 66000

struct segment {
	/* `end` follows the data, and any SYN or FIN. */
	uint32_t seq, end, ack;
	uint16_t window;
	uint8_t flags;
	/* Of a SYN: its window scale, or NO_SCALE. */
	uint8_t scale;
};

enum tcp_outcome {
	/* The packet belongs to the flow, and renews its time. */
	TCP_ACCEPT,
	/* It passes as part of the flow, but proves nothing about it. */
	TCP_TOLERATE,
	TCP_INVALID,
	/* It belongs to the flow, and ends it. */
	TCP_REFUSED,
	/* The flow is over, and the packet opens another. */
	TCP_REOPEN,
};

/* Moves *at to the next whole option that has a length, within `size` bytes of the header. */
bool tcp_next_option(const uint8_t *tcp, unsigned size, unsigned *at);
struct segment tcp_segment(const struct burst *burst, unsigned packet);
/* `state` has its opener set, and is otherwise zero. `salt` fills the words not yet known. */
void tcp_open(struct flow_state *state, const struct segment *segment, uint32_t salt);
enum tcp_outcome tcp_advance(struct flow_state *state, unsigned side, struct segment segment);

/* Starts a side's sequence space at its SYN. */
void tcp_synchronise(struct flow_state *state, unsigned side, uint32_t end, uint16_t window,
		     unsigned scale);
/* Starts it from any other segment, which has to be believed. */
void tcp_pick_up(struct flow_state *state, unsigned side, const struct segment *segment);
/* Checks a segment against the windows, and moves them on if it fits. */
enum tcp_outcome tcp_follow_window(struct flow_state *state, unsigned side, struct segment segment);

static inline enum tcp_kind tcp_kind_of(uint8_t flags)
{
	static const uint8_t kinds[2 * FLAG_URG] = {
		[FLAG_SYN] = KIND_SYN,
		[FLAG_SYN | FLAG_URG] = KIND_SYN,
		[FLAG_SYN | FLAG_ACK] = KIND_SYN_ACK,
		[FLAG_FIN | FLAG_ACK] = KIND_FIN,
		[FLAG_FIN | FLAG_ACK | FLAG_URG] = KIND_FIN,
		[FLAG_ACK] = KIND_ACK,
		[FLAG_ACK | FLAG_URG] = KIND_ACK,
		[FLAG_RST] = KIND_RST,
		[FLAG_RST | FLAG_ACK] = KIND_RST,
	};

	return kinds[flags & (FLAG_FIN | FLAG_SYN | FLAG_RST | FLAG_ACK | FLAG_URG)];
}

/* Leaves out what a SYN or a FIN adds. */
static inline struct segment tcp_plain_segment(const uint8_t *tcp, uint32_t length)
{
	uint32_t seq = read32(tcp + 4);

	return (struct segment){.seq = seq,
				.end = seq + length - tcp_header_bytes(tcp),
				.ack = read32(tcp + 8),
				.window = read16(tcp + 14),
				.flags = tcp[13],
				.scale = NO_SCALE};
}

static inline bool seq_after(uint32_t a, uint32_t b)
{
	return (int32_t)(a - b) > 0;
}

static inline uint32_t seq_later(uint32_t a, uint32_t b)
{
	return seq_after(a, b) ? a : b;
}

static inline uint32_t seq_shifted(const struct flow_shift *shift, uint32_t seq)
{
	return seq + (seq_after(seq, shift->from) ? shift->after : shift->before);
}

/* For a number that acknowledges data with this shift. */
static inline uint32_t ack_unshifted(const struct flow_shift *shift, uint32_t ack)
{
	return ack - (seq_after(ack - shift->before, shift->from) ? shift->after : shift->before);
}

static inline uint16_t window_shifted(int shift, uint16_t window)
{
	return shift < 0 ? window >> -shift : MIN(window << shift, UINT16_MAX);
}

/* Scaling is in force only if both sides offered it. */
static inline uint32_t tcp_scaled_window(union flow_status status, unsigned side, uint16_t window)
{
	unsigned own = status.scales >> 4 * side & 15, other = status.scales >> 4 * !side & 15;

	return (uint32_t)window << (own == NO_SCALE || other == NO_SCALE ? 0 : own);
}

/* The four bounds. Each is how far inside it the segment lies, and negative outside. */
struct tcp_margins {
	int32_t seq_high, seq_low, ack_high, ack_low;
};

static inline struct tcp_margins tcp_margins(const struct tcp_side *sender,
					     const struct tcp_side *receiver,
					     const struct segment *segment)
{
	return (struct tcp_margins){
		.seq_high = receiver->edge - segment->seq,
		.seq_low = segment->end - (sender->end - receiver->window),
		.ack_high = receiver->end - segment->ack,
		.ack_low = segment->ack - (receiver->end - MAX(sender->window, TCP_LEAST_ACK_LAG)),
	};
}

/* Takes in a segment that lies within the bounds. `window` is scaled. */
static inline void tcp_learn(struct tcp_side *sender, const struct segment *segment,
			     uint32_t window)
{
	sender->end = seq_later(segment->end, sender->end);
	sender->window = MAX(sender->window, window);
	/* A closed window still admits a probe. */
	if (!seq_after(sender->edge, segment->ack + window))
		sender->edge = segment->ack + window + !window;
}
