/*
 * A token bucket in one word: the time at which it will be full again. Zero is a full bucket.
 * This is the generic cell rate algorithm. rte_meter keeps several words, which threads cannot
 * share, and counts in TSC cycles, which a capture does not have.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Times are in ticks: halves of a nanosecond, or longer where a bucket takes decades to fill. */
struct pace {
	/* The ticks that one unit costs, times 2^PACE_FRACTION_BITS. */
	unsigned __int128 unit_cost;
	/* The ticks in which an empty bucket fills. */
	uint64_t depth;
	unsigned tick_shift;
};

#define PACE_FRACTION_BITS 16

/* `units` in `seconds`, of which `burst` may come at once. */
struct pace pace_of(uint64_t units, uint64_t seconds, uint64_t burst);

static inline uint64_t pace_ticks(const struct pace *pace, uint64_t nanoseconds)
{
	return nanoseconds << 1 >> pace->tick_shift;
}

/* Rounded down, so that the parts of a burst never cost more than the whole. */
static inline uint64_t pace_cost(const struct pace *pace, uint32_t units)
{
	return pace->unit_cost * units >> PACE_FRACTION_BITS;
}

/* Takes `cost` out of the bucket, if it holds that much. */
static inline bool pace_spend(const struct pace *pace, uint64_t *full_at, uint64_t now,
			      uint64_t cost)
{
	uint64_t debt = (*full_at > now ? *full_at - now : 0) + cost;

	if (debt > pace->depth)
		return false;
	*full_at = now + debt;
	return true;
}

/* For a bucket that threads share. The word guards no other data, so the order is relaxed. */
static inline bool pace_admit(const struct pace *pace, uint64_t *bucket, uint64_t nanoseconds,
			      uint32_t units)
{
	uint64_t old = __atomic_load_n(bucket, __ATOMIC_RELAXED), new;

	do {
		new = old;
		if (!pace_spend(pace, &new, pace_ticks(pace, nanoseconds), pace_cost(pace, units)))
			return false;
	} while (!__atomic_compare_exchange_n(bucket, &old, new, true, __ATOMIC_RELAXED,
					      __ATOMIC_RELAXED));
	return true;
}
