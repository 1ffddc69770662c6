#include "dataplane/meter/rate.h"

#include <sys/param.h>

#define TICKS_IN_SECOND 4000000000ULL
/* Leaves room to add a depth to any time. */
#define DEEPEST ((uint64_t)1 << 60)
#define ONE_TICK ((uint64_t)1 << RATE_FRACTION_BITS)

struct rate rate_of(uint64_t units, uint64_t seconds, uint64_t burst)
{
	if (!units)
		return (struct rate){.unit_cost = ONE_TICK};
	struct rate rate = {.unit_cost = (unsigned __int128)seconds * TICKS_IN_SECOND * ONE_TICK /
					 units};

	while (rate.unit_cost / ONE_TICK > DEEPEST / MAX(burst, 1)) {
		rate.unit_cost /= 2;
		rate.tick_shift++;
	}
	/* Whole ticks make a burst exact. Only the fastest rates cannot spare the fraction. */
	if (rate.unit_cost >= 100 * ONE_TICK)
		rate.unit_cost -= rate.unit_cost % ONE_TICK;
	rate.depth = rate.unit_cost * burst / ONE_TICK;
	return rate;
}
