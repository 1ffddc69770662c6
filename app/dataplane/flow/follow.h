/* What the parts of the tracker share. */
#pragma once

#include "dataplane/flow/table/table.h"

/* Not a connection_state: the packet has no flow. */
#define NO_FLOW STATE_COUNT

/* An answered flow that is still alive after this many milliseconds is a stream. */
#define STREAM_AGE 2000

/* `side` is the packet's side of the flow's first key. */
static inline void read_target(struct tracker *tracker, unsigned packet, flow_link link,
			       union flow_status status, unsigned side)
{
	struct flow_key other;

	flow_read_key(tracker->table, link ^ 1, &other);
	tracker->targets[packet] = flow_key_tuple(&other, flow_side(status, link ^ 1, side));
}

static inline struct flow_bucket *hints_of(struct tracker *tracker, uint64_t hash)
{
	return &tracker->hints[(hash >> 32) % HINT_BUCKETS];
}

/* Takes packets from the start of the set while they are plain, and returns the rest. */
packet_set track_follow_plain(struct tracker *tracker, struct burst *burst, packet_set packets);
/* Applies a packet to its flow. Returns its connection_state, or NO_FLOW. */
unsigned track_follow(struct tracker *tracker, const struct burst *burst, unsigned packet);
/* Tells whoever needs to know that a flow's status has been swapped. */
void track_note_change(struct tracker *tracker, uint32_t slot, union flow_status old,
		       union flow_status new);
/* Whether a helper has announced this opener. It then gets what was announced. */
bool track_meet_expectation(struct tracker *tracker, unsigned packet);
