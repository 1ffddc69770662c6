/* What is known about one connection. Its two sides are numbered as in flow_key.h. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "dataplane/flow/flows.h"

/* Records store these values, so they stay. */
enum phase {
	PHASE_NONE,
	/* Its keys are being entered into the index. */
	PHASE_OPENING,
	/* Not a connection, but a helper's announcement of one. */
	PHASE_EXPECTED,
	/* Protocols that have only a timeout. */
	PHASE_DATAGRAM,
	PHASE_QUERY,
	PHASE_OTHER,
	/* TCP, under Linux's names. */
	PHASE_SYN_SENT,
	PHASE_SYN_SENT2,
	PHASE_SYN_RECV,
	PHASE_ESTABLISHED,
	PHASE_FIN_WAIT,
	PHASE_CLOSE_WAIT,
	PHASE_LAST_ACK,
	PHASE_TIME_WAIT,
	PHASE_CLOSE,
	PHASE_COUNT,
};

/* The window scale of a side that offered none. */
#define NO_SCALE 15
#define BOTH_SIDES 3

union flow_status {
	struct {
		uint32_t phase : 4;
		uint32_t opener : 1;
		uint32_t replied : 1;
		/* TCP: the handshake is complete. Otherwise: the flow has become a stream. */
		uint32_t assured : 1;
		/* Whether it has extras, which each packet needs. */
		uint32_t tended : 1;
		/* Four bits for each side. */
		uint32_t scales : 8;
		/* One bit for each side whose SYN was missed. Windows are not enforced on it. */
		uint32_t liberal : 2;
		/* One bit for each side that has sent an ACK. */
		uint32_t acked : 2;
		uint32_t simultaneous : 1;
		uint32_t saw_fin : 1;
		/* Whether it has a reply key, and whether that has the sides the other way round.
		 */
		uint32_t translated : 1;
		uint32_t flipped : 1;
		/* It was imported, and has had no packet since. */
		uint32_t foreign : 1;
		/* Rises with each flow that the slot holds. */
		uint32_t generation : 7;
	};
	uint32_t word;
};

#define FLOW_STATUS(...) ((union flow_status){{__VA_ARGS__}}.word)

/* What one side of a TCP connection has said. Packets from that side are its main writer. */
struct tcp_side {
	/* The highest sequence number that it has sent, and the highest that it has acknowledged.
	 */
	uint32_t end, ack;
	/* The right edge of the window that it offers, and its widest window: 0 until it speaks. */
	uint32_t edge, window;
};

enum tcp_kind {
	KIND_ILLEGAL,
	KIND_SYN,
	KIND_SYN_ACK,
	KIND_FIN,
	KIND_ACK,
	KIND_RST,
};

/*
 * The last TCP packet, by which a reset or a SYN-ACK that answers it is known. The numbers are
 * those of the last plain ACK or stray packet: one that did not fit the phase but was let through.
 */
union tcp_last {
	struct {
		uint32_t end;
		uint16_t window;
		uint8_t scale;
		uint8_t kind : 3, side : 1, challenged : 1;
	};
	uint64_t word;
};

#define FLOW_DETAIL_WORDS 5
#define FLOW_WORD_LAST 4

struct flow_state {
	union flow_status status;
	/* The millisecond of the last packet that counted. It wraps after 49 days. */
	uint32_t touched;
	union {
		struct {
			struct tcp_side sides[2];
			union tcp_last last;
		};
		/* Other protocols: the millisecond of the first packet. */
		uint32_t opened;
		uint64_t words[FLOW_DETAIL_WORDS];
	};
};

_Static_assert(sizeof(union flow_status) == 4, "one swap changes the status");
_Static_assert(sizeof(struct flow_state) == 8 + 8 * FLOW_DETAIL_WORDS, "the words cover it all");

/* A slot times two, plus one for the flow's reply key. No flow has slot 0. */
typedef uint32_t flow_link;

#define NO_LINK 0
#define BUCKET_WAYS 7

/*
 * A part of the index. An entry is a link below some bits of its key's hash, or 0. A key goes into
 * the first bucket with room, from its own on, and `passed` counts those that went by.
 */
struct flow_bucket {
	_Alignas(32) uint32_t entries[BUCKET_WAYS];
	uint32_t passed;
};

static inline bool flow_is_live(union flow_status status)
{
	return status.phase > PHASE_OPENING;
}

static inline bool flow_is_closed(union flow_status status)
{
	return status.phase >= PHASE_TIME_WAIT;
}

/* In milliseconds. Another thread's clock may be ahead, though not by an hour. */
static inline uint32_t flow_idle_time(uint32_t touched, uint32_t now)
{
	return touched - now < 3600 * 1000 ? 0 : now - touched;
}

static inline uint32_t flow_clock(double seconds)
{
	return (uint64_t)(seconds * 1000);
}

/* Puts in the defaults. */
struct flow_timeouts flow_timeouts_complete(struct flow_timeouts timeouts);
uint32_t flow_timeout(const struct flow_timeouts *timeouts, const struct flow_state *state);

static inline bool flow_has_expired(const struct flow_timeouts *timeouts,
				    const struct flow_state *state, uint32_t now)
{
	return flow_idle_time(state->touched, now) >= flow_timeout(timeouts, state);
}
