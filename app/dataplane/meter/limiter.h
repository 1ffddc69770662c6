/* An rte_meter that counts packets, and that any number of threads share without a lock. */
#pragma once

#include <rte_meter.h>

#include "dataplane/snapshot.h"

struct limiter {
	/* The meter's whole state: the time at which its bucket would have been empty. */
	_Alignas(64) uint64_t empty_at;
	struct rte_meter_srtcm_profile profile;
};

struct limiters {
	size_t capacity;
	struct limiter items[];
};

void limiter_init(struct limiter *limiter, const struct limit *limit);
/* `now` is in nanoseconds. */
bool limiter_admit(struct limiter *limiter, uint64_t now);
