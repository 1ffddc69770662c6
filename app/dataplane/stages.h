/* The cost of each stage of the worker loop, for benchmarks. */
#pragma once

#include <rte_cycles.h>

enum stage {
	STAGE_RECEIVE,
	STAGE_PARSE,
	STAGE_TRACK,
	STAGE_CLASSIFY,
	STAGE_ACT,
	STAGE_TRANSMIT,
	STAGE_COUNT,
};

struct stage_clock {
	uint64_t last;
	uint64_t cycles[STAGE_COUNT];
};

/* Charges the time since the last call to `stage`. Without a clock it does nothing. */
static inline void stage_done(struct stage_clock *clock, enum stage stage)
{
	if (__builtin_expect(clock != NULL, 0)) {
		uint64_t now = rte_rdtsc();

		clock->cycles[stage] += now - clock->last;
		clock->last = now;
	}
}
