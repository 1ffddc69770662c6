/* Counters that one thread writes and any thread reads. They order nothing else. */
#pragma once

#include <stdint.h>

struct traffic {
	uint64_t packets, bytes;
};

/* The atomic store pairs with the load in counter_read(), so that no value is seen half written. */
static inline void counter_add(uint64_t *counter, uint64_t amount)
{
	__atomic_store_n(counter, *counter + amount, __ATOMIC_RELAXED);
}

static inline uint64_t counter_read(const uint64_t *counter)
{
	return __atomic_load_n(counter, __ATOMIC_RELAXED);
}

static inline void traffic_add(struct traffic *traffic, uint64_t packets, uint64_t bytes)
{
	counter_add(&traffic->packets, packets);
	counter_add(&traffic->bytes, bytes);
}
