/*
 * Sends the frames that Weir makes itself. They have an outbox and counters of their own, so a
 * port's `tx` goes on counting only what was received.
 */
#pragma once

#include "dataplane/operations.h"
#include "dataplane/reply/allowance.h"

#define REPLY_SPARES 32

struct rte_mbuf;
struct rte_mempool;
struct worker;

extern const struct operator_row reject_operator, synproxy_operator;

/* Frames on their way out through one port. */
struct reply_outbox {
	unsigned port, count;
	struct rte_mbuf *packets[BURST];
	/* Empty mbufs, taken from a pool in bulk. reply_flush() gives back what is left. */
	unsigned spare_count;
	struct rte_mbuf *spares[REPLY_SPARES];
};

/*
 * These answer a packet, which stays the caller's. They return NULL if it must not be answered, if
 * the allowance is spent, or if its pool is empty.
 */
struct rte_mbuf *reply_error(struct worker *worker, const struct rte_mbuf *packet,
			     const struct icmp_error *error);
struct rte_mbuf *reply_reset(struct worker *worker, const struct rte_mbuf *packet);

/* An empty mbuf with room for REPLY_BYTES, or NULL. */
struct rte_mbuf *reply_new(struct worker *worker, struct rte_mempool *pool);
/* `port` is where the packet that it answers came in. Does nothing with NULL. */
void reply_send(struct worker *worker, unsigned port, struct rte_mbuf *reply);
void reply_flush(struct worker *worker);
