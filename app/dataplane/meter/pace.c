#include "dataplane/meter/pace.h"

#include <sys/param.h>

#define TICKS_IN_SECOND 2000000000ULL
/* Leaves room to add a depth to any time. */
#define DEEPEST ((uint64_t)1 << 59)
#define ONE_TICK ((uint64_t)1 << PACE_FRACTION_BITS)

struct pace pace_of(uint64_t units, uint64_t seconds, uint64_t burst)
{
	if (!units)
		return (struct pace){.unit_cost = ONE_TICK};
	struct pace pace = {.unit_cost = (unsigned __int128)seconds * TICKS_IN_SECOND * ONE_TICK /
					 units};

	while (pace.unit_cost / ONE_TICK > DEEPEST / MAX(burst, 1)) {
		pace.unit_cost /= 2;
		pace.tick_shift++;
	}
	/* Whole ticks make a burst exact. Only the fastest rates cannot spare the fraction. */
	if (pace.unit_cost >= 100 * ONE_TICK)
		pace.unit_cost -= pace.unit_cost % ONE_TICK;
	pace.depth = pace.unit_cost * burst / ONE_TICK;
	return pace;
}
