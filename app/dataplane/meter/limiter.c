#include "dataplane/meter/limiter.h"

#include <stdlib.h>
#include <sys/param.h>

void limiter_init(struct limiter *limiter, const struct limit *limit)
{
	*limiter = (struct limiter){.pace = pace_of(limit->packets, limit->seconds, limit->burst)};
}

bool limiter_admit(struct limiter *limiter, uint64_t now)
{
	return pace_admit(&limiter->pace, &limiter->full_at, now, 1);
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
	limiters->items[index].full_at =
		__atomic_load_n(&old->items[old_index].full_at, __ATOMIC_RELAXED);
}

void limiters_free(struct limiters *limiters)
{
	free(limiters);
}
