/* What is known about one connection. Its two sides are numbered as in flow_key.h. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum phase {
	/* The slot holds no flow, or one thread is filling or emptying it. */
	PHASE_FREE,
	PHASE_BUSY,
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

#define TOUCHED_BITS 26
/* The window scale of a side that offered none. */
#define NO_SCALE 15
#define BOTH_SIDES 3

union flow_status {
	struct {
		uint64_t phase : 4;
		uint64_t opener : 1;
		uint64_t replied : 1;
		/* TCP: the handshake is complete. UDP: the flow has become a stream. */
		uint64_t assured : 1;
		/* One bit for each side whose SYN was missed. Windows are not enforced on it. */
		uint64_t liberal : 2;
		/* Four bits for each side. */
		uint64_t scales : 8;
		/* One bit for each side that has sent an ACK. */
		uint64_t acked : 2;
		uint64_t simultaneous : 1;
		uint64_t saw_fin : 1;
		/* Rises with each flow that the slot holds. */
		uint64_t generation : 17;
		/* The second of the last packet that counted. It wraps after two years. */
		uint64_t touched : TOUCHED_BITS;
	};
	uint64_t word;
};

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
	union {
		struct {
			struct tcp_side sides[2];
			union tcp_last last;
		};
		/* UDP: the second of the first packet. */
		uint32_t opened;
		uint64_t words[FLOW_DETAIL_WORDS];
	};
};

_Static_assert(sizeof(union flow_status) == 8, "one swap changes the status");
_Static_assert(sizeof(struct flow_state) == 8 + 8 * FLOW_DETAIL_WORDS, "the words cover it all");

/* No flow expires sooner after its last packet. */
#define FLOW_LEAST_TIMEOUT 10

static inline bool flow_is_live(union flow_status status)
{
	return status.phase > PHASE_BUSY;
}

/* In seconds. Negative if another thread's clock is ahead. */
static inline int32_t flow_idle_time(union flow_status status, uint32_t second)
{
	return (int32_t)((second - status.touched) << (32 - TOUCHED_BITS)) >> (32 - TOUCHED_BITS);
}

int32_t flow_timeout(const struct flow_state *state);
/* Whether the flow may give way to a new one: it is half open, or closed. */
bool flow_is_expendable(union flow_status status);
const char *flow_phase_name(union flow_status status);

static inline bool flow_has_expired(const struct flow_state *state, uint32_t second)
{
	int32_t idle = flow_idle_time(state->status, second);

	return idle > FLOW_LEAST_TIMEOUT && idle > flow_timeout(state);
}
