/* Connection tracking over a burst: the state of each packet, and flows for those that pass. */
#pragma once

#include "dataplane/flow/flow_key.h"
#include "dataplane/flow/flows.h"

#define OPENER_CHAINS 256

/* One for each thread. Zero it, and set `table` and `user`. */
struct tracker {
	struct flow_table *table;
	unsigned user;
	/* The next bucket to age, and when it is due, in nanoseconds. */
	uint32_t sweep_bucket;
	uint64_t sweep_time;

	uint32_t second;
	uint64_t hashes[BURST];
	/* Where each packet's flow probably is. */
	uint32_t slots[BURST];
	uint8_t sides[BURST], roles[BURST];
	struct flow_key keys[BURST];
	/* Packets of this span that open a flow if they pass, and chains of them by hash. */
	packet_set openers;
	uint8_t chain_heads[OPENER_CHAINS], chain_links[BURST];
};

/* Comes first for each burst. Computes the keys, and starts to fetch the flows. */
void track_prefetch(struct tracker *tracker, const struct burst *burst);
/*
 * Sets the state in each packet's context. It stops before a packet whose state depends on the
 * verdict of an earlier one, and returns the part of `span` that it did, which is never empty.
 */
packet_set track_packets(struct tracker *tracker, struct burst *burst, packet_set span);
/* Follows the verdicts. A packet that needs a flow and finds no room is dropped. */
void track_open_flows(struct tracker *tracker, struct burst *burst);
/* A TCP segment of which only the first fragment has been tracked. */
struct segment_head {
	/* NULL for any other datagram. */
	struct flow_table *table;
	struct flow_key key;
	uint32_t end;
	uint8_t side;
};

/* For a packet that track_packets() has just done. */
struct segment_head track_segment_head(const struct tracker *tracker, const struct burst *burst,
				       unsigned packet);
/* Tells the flow that `bytes` more followed, so that the ACK for them is valid. */
void track_segment_tail(const struct segment_head *head, uint32_t bytes);

/* Ages a bounded part of this thread's share of the table. Call it about every millisecond. */
void track_age(struct tracker *tracker, uint64_t now);
