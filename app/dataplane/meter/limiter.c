#include "dataplane/meter/limiter.h"

#include <stdlib.h>
#include <sys/param.h>

#include "dataplane/burst.h"

/* Added to every time, so that a bucket that was empty at 0 is full by now. */
#define LONG_AGO ((uint64_t)1 << 62)

/* rte_meter_srtcm_profile_config() would count in TSC cycles, which a capture does not have. */
void limiter_init(struct limiter *limiter, const struct limit *limit)
{
	uint64_t packets = MAX(limit->packets, 1);
	uint64_t period = (limit->seconds * SECOND + packets / 2) / packets;

	*limiter = (struct limiter){.profile = {.cbs = limit->packets ? limit->burst : 0,
						.cir_period = MAX(period, 1),
						.cir_bytes_per_period = 1}};
}

/* The word guards no other data, so its loads and swaps are relaxed. */
bool limiter_admit(struct limiter *limiter, uint64_t now)
{
	uint64_t empty_at = __atomic_load_n(&limiter->empty_at, __ATOMIC_RELAXED);
	struct rte_meter_srtcm meter;

	now += LONG_AGO;
	do {
		meter = (struct rte_meter_srtcm){.time = empty_at};
		/* Another worker's clock may be a little ahead. */
		if (now < empty_at || rte_meter_srtcm_color_blind_check(&meter, &limiter->profile,
									now, 1) != RTE_COLOR_GREEN)
			return false;
	} while (!__atomic_compare_exchange_n(&limiter->empty_at, &empty_at,
					      meter.time - meter.tc * limiter->profile.cir_period,
					      true, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
	return true;
}

struct limiters *limiters_new(const struct limit *limits, size_t count, size_t capacity,
			      struct error *error)
{
	capacity = MAX(capacity, count);
	struct limiters *limiters = aligned_alloc(
		_Alignof(struct limiters), sizeof *limiters + capacity * sizeof *limiters->items);

	if (!limiters) {
		fail_no_memory(error);
		return NULL;
	}
	limiters->capacity = capacity;
	for (size_t i = 0; i < count; i++)
		limiters_set(limiters, i, &limits[i]);
	return limiters;
}

void limiters_set(struct limiters *limiters, size_t index, const struct limit *limit)
{
	limiter_init(&limiters->items[index], limit);
}

void limiters_inherit(struct limiters *limiters, size_t index, const struct limiters *old,
		      size_t old_index)
{
	limiters->items[index].empty_at =
		__atomic_load_n(&old->items[old_index].empty_at, __ATOMIC_RELAXED);
}

void limiters_free(struct limiters *limiters)
{
	free(limiters);
}
