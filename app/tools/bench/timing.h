/*
 * Times one table or matcher on one trace. Only lookups are timed, in the thread's CPU time, and
 * each answer is compared with the trace's afterwards.
 */
#pragma once

#include "tools/bench/trial.h"

enum {
	MAX_RUNS = 99
};

struct timing {
	/* One of the two is set. */
	const struct weir_table *table;
	struct trial *trial;
	/* Its answers are box indexes, or what trial_classify() gives. */
	const struct trace *trace;
	const struct trace_context *context;
	/* The headers in use: all, unless the engine is too slow to get through them in seconds. */
	size_t headers;
	/* The most wrong answers in any pass over them. */
	size_t mismatches;
	/* The lookups in one run, and the header that comes next. */
	size_t run_length, cursor;
	double mpps[MAX_RUNS];
	unsigned run_count;
	/* Negative if the table cannot count. */
	double lines_avg, lines_max;
};

/* Checks the answers, counts lines, and sizes the runs. `matches` has room for the whole trace. */
void timing_prepare(struct timing *timing, double run_seconds, uint32_t *matches);
/* Warms the caches, which other tables have used since, then adds one run. */
void timing_run(struct timing *timing, uint32_t *matches);
/* The rate at that place among the sorted runs: 0 is the slowest, 0.5 the median. */
double timing_mpps(const struct timing *timing, double place);
