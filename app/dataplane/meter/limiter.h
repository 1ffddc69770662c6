/* A token bucket that counts packets, and that any number of threads share without a lock. */
#pragma once

#include "dataplane/meter/pace.h"
#include "rules/model/actions.h"

struct limiter {
	_Alignas(64) uint64_t full_at;
	struct pace pace;
};

void limiter_init(struct limiter *limiter, const struct rate *rate);
/* `now` is in nanoseconds. */
bool limiter_admit(struct limiter *limiter, uint64_t now);
