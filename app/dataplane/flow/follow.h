/* What the parts of the tracker share. */
#pragma once

#include "dataplane/flow/track.h"

/* Not a connection_state: the packet has no flow. */
#define NO_FLOW STATE_COUNT

/* Applies a packet to its flow. Returns its connection_state, or NO_FLOW. */
unsigned track_follow(struct tracker *tracker, const struct burst *burst, unsigned packet);
/* Tells whoever needs to know that a flow's status has been swapped. */
void track_note_change(struct tracker *tracker, uint32_t slot, union flow_status old,
		       union flow_status new);
/* Whether a helper has announced this opener. It then gets what was announced. */
bool track_meet_expectation(struct tracker *tracker, unsigned packet);
