/*
 * The SYN proxy. It answers a SYN with a cookie and a closed window, and keeps nothing.
 *
 * An ACK that returns the cookie is made, in place, into the client's SYN. That opens a flow and
 * goes on like any first packet, through NAT and routing. The server's SYN-ACK is acknowledged, and
 * made into the segment that opens the client's window. From then on the flow translates the
 * numbers that the two ends were told.
 *
 * The client will not repeat a SYN that it believes answered, so the worker that sent it does.
 */
#pragma once

#include "dataplane/flow/track.h"
#include "dataplane/reply/cookie.h"

/* A bare segment with the options of a SYN. */
#define SEGMENT_BYTES (REPLY_LINK_BYTES + IPV6_BYTES + 2 * TCP_BYTES)

struct rte_mempool;
struct worker;

struct saved_frame {
	uint16_t port;
	uint8_t length, bytes[SEGMENT_BYTES];
};

/* A connection whose server may not have answered yet. */
struct attempt {
	struct flow_ref flow;
	uint64_t due;
	unsigned checks;
	struct rte_mempool *pool;
	/* The SYN as it left, and the reset for the client if the server stays silent. */
	struct saved_frame syn, reset;
};

/* One for each worker. */
struct proxy {
	/* The packets of this span that have become a SYN, and the resets for their clients. */
	packet_set opened;
	struct saved_frame resets[BURST];
	/* A ring, in the order of `due`. */
	struct attempt *attempts;
	unsigned first, count;
};

/* Returns false if memory runs out. */
bool proxy_open(struct proxy *proxy);
void proxy_close(struct proxy *proxy);

/* Before the rewrite, for the packets of a span whose flows wait for the server. */
void proxy_join(struct worker *worker, packet_set handshakes);
/* After the rewrite. Keeps the SYNs among `opened`, to repeat them. */
void proxy_watch(struct worker *worker);
/* About every millisecond. Repeats the SYNs that are due. */
void proxy_tick(struct worker *worker);
