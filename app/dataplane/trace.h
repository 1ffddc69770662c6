/*
 * Follows a bounded number of packets through the stages. While no trace runs, a worker pays one
 * test of a pointer for each stage of a burst.
 *
 * A worker claims a record for each packet that passes the filter, fills it in place, and marks it
 * done. The control core reads the records in order.
 */
#pragma once

#include <stdatomic.h>

#include "dataplane/inspect.h"

enum {
	TRACE_STEPS = 48
};

enum trace_event {
	/* The packet matches the rule and goes on. */
	TRACE_PASSES,
	/* It matches the rule's terms, but one of its tests fails. */
	TRACE_FAILS,
	/* The hook's rules end with this verdict. */
	TRACE_DECIDES,
};

struct trace_step {
	uint8_t hook, event;
	struct verdict verdict;
};

struct trace_record {
	/* Stored with release, once the rest is written. */
	atomic_bool done;
	/* A fragment that waits for its first has no verdict yet. */
	bool is_ip, is_held, is_tracked, is_translated;
	uint16_t in, out, worker;
	uint32_t length, captured;
	uint64_t time, generation;
	struct header arrived;
	uint8_t state;
	/* The tuple that it leaves with. */
	struct weir_key6 translated;
	struct verdict verdict;
	/* It counts on past the steps that fit. */
	unsigned step_count;
	struct trace_step steps[TRACE_STEPS];
	uint8_t frame[HEADER_WINDOW];
};

struct tracer {
	/* It forwards what is to be traced. NULL takes every frame. */
	const struct matcher *filter;
	unsigned capacity;
	/* It may run past the capacity. */
	atomic_uint claimed;
	struct trace_record records[];
};

void trace_claim(struct inspector *inspector, struct burst *burst, unsigned worker);
/* Without a burst, the packets are held. */
void trace_finish(struct inspector *inspector, const struct burst *burst, packet_set packets);

/* The worker calls these before inspect_start(), with each span, and after the last. */
static inline void trace_arrivals(struct inspector *inspector, struct burst *burst, unsigned worker)
{
	if (inspector->trace)
		trace_claim(inspector, burst, worker);
}

static inline void trace_verdicts(struct inspector *inspector, const struct burst *burst,
				  packet_set span)
{
	if (inspector->traced & span)
		trace_finish(inspector, burst, inspector->traced & span);
}

static inline void trace_leftovers(struct inspector *inspector)
{
	if (inspector->traced)
		trace_finish(inspector, NULL, inspector->traced);
}

/* matcher_classify(), with a note of each rule that the traced packets meet. */
void trace_classify(struct inspector *inspector, enum hook hook, packet_set packets,
		    const struct matcher_calls *calls, struct verdict verdicts[BURST]);
