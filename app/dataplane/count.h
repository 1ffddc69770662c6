/* Counts packets towards the rules that decided them, and sorts them by what is to be done. */
#pragma once

#include "base/counter.h"
#include "packet/burst.h"

struct span_summary {
	/* Those with that action and no flag. */
	packet_set drops, forwards;
	uint64_t bytes;
	/* No frame is longer. */
	uint32_t longest;
};

/* `span` is not empty. */
struct span_summary count_span(const struct burst *burst, packet_set span,
			       struct traffic *counters);
