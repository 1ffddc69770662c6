/* The rest of a trace's packets, for rules that test more than its five fields. */
#pragma once

#include "packet/burst.h"
#include "tools/gen/headers.h"
#include "tools/gen/workload.h"

/* Zero-initialise it. */
struct trace_context {
	field_set fields;
	/* For each of `fields`, a value for each header of the trace. */
	uint64_t *columns[FIELD_COUNT];
};

/*
 * With `aimed`, the trace's answers are the steps that its headers were drawn from, and each header
 * is made to meet that step's condition. Otherwise all get the usual context.
 */
bool trace_context_draw(struct trace_context *context, const struct workload *workload,
			struct trace *trace, bool aimed, unsigned seed, struct error *error);
void trace_context_free(struct trace_context *context);

/* Fills a burst as the parser would, with 1 to BURST headers from `first` on. */
void trace_fill_burst(const struct trace *trace, const struct trace_context *context, size_t first,
		      unsigned count, struct burst *burst);
