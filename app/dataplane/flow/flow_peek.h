/* What tracking would make of a packet, for `explain`. It changes nothing. */
#pragma once

#include "dataplane/flow/flows.h"

/*
 * Sets the header's state, status, direction and flow mark. Returns whether it has a flow, and then
 * describes that. `table` may be NULL. TCP windows are not checked, as a header has no numbers.
 */
bool flow_peek(const struct flow_table *table, struct header *header, double now,
	       struct flow_record *record);
