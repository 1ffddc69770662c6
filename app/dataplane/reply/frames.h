/*
 * The frames that Weir makes itself. Each is modelled on a frame that came in, whose MAC addresses
 * and tags it takes. None of this needs the EAL.
 */
#pragma once

#include "packet/ip.h"
#include "packet/wire.h"

/* A frame with more tags than fit in this is not answered. */
#define REPLY_LINK_BYTES 46
/* The most that a function here writes. */
#define REPLY_BYTES (REPLY_LINK_BYTES + 1280)

/* The frame that a new one is modelled on. */
struct original {
	struct frame frame;
	/* Offsets in the frame, and the bytes from the transport header to the packet's end. */
	uint16_t network, transport, length;
	uint8_t family, proto;
	bool fragmented;
};

/*
 * These return false for what must never be answered: a reset, an ICMP error, a later fragment,
 * and a packet to or from an address that is not one host's.
 */
bool original_of_frame(struct frame frame, struct original *original);
bool original_of_packet(const struct burst *burst, unsigned packet, struct original *original);
/* Whether its checksums are right, as far as the bytes at hand can show. */
bool original_is_intact(const struct original *original);

struct icmp_error {
	/* As numbered in the original's family. */
	uint8_t type, code;
	/* The second word of the header: an MTU, or 0. */
	uint32_t detail;
	/* 4 or 16 bytes, as on the wire. NULL answers in the name of the original's destination. */
	const uint8_t *source;
};

/* What a SYN offers. */
struct tcp_options {
	/* 0 for none. */
	uint16_t mss;
	uint8_t scale;
	bool scaling, sack, timestamps;
	uint32_t stamp, echo;
};

struct bare_segment {
	uint32_t seq, ack;
	uint16_t window;
	uint8_t flags;
	/* Without FLAG_SYN, only the timestamps are written. */
	struct tcp_options options;
};

enum heading {
	TO_SENDER,
	TO_RECEIVER,
};

/* These write a frame to `out`, which is apart from the original, and return its length. */
unsigned frame_error(const struct original *original, const struct icmp_error *error, uint8_t *out);
unsigned frame_segment(const struct original *original, enum heading heading,
		       const struct bare_segment *segment, uint8_t *out);
unsigned frame_reset(const struct original *original, uint8_t *out);

enum tcp_option {
	OPTION_END,
	OPTION_PAD,
	OPTION_MSS,
	OPTION_SCALE,
	OPTION_SACK_PERMITTED,
	OPTION_SACK,
	OPTION_TIMESTAMPS = 8,
};

/* The whole header must be readable. */
void tcp_read_options(const uint8_t *tcp, struct tcp_options *options);
