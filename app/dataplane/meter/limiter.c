#include "dataplane/meter/limiter.h"

#include <stdlib.h>

#include "dataplane/operations.h"

void limiter_init(struct limiter *limiter, const struct rate *rate)
{
	*limiter = (struct limiter){.pace = pace_of(rate->amount, rate->seconds, rate->burst)};
}

bool limiter_admit(struct limiter *limiter, uint64_t now)
{
	return pace_admit(&limiter->pace, &limiter->full_at, now, 1);
}

static bool open_limit(const struct opening *opening, const struct operation *operation,
		       void **state, struct error *error)
{
	if (operation->per.count || operation->name || operation->rate.bits)
		return policy_fail(opening->policy, opening->rule->place, error, NULL,
				   "this build has only plain limits");
	*state = aligned_alloc(_Alignof(struct limiter), sizeof(struct limiter));
	if (*state)
		limiter_init(*state, &operation->rate);
	return *state || fail_no_memory(error);
}

static void inherit_limit(void **state, void *old)
{
	((struct limiter *)*state)->full_at =
		__atomic_load_n(&((struct limiter *)old)->full_at, __ATOMIC_RELAXED);
}

static enum outcome run_limit(struct inspector *inspector __attribute__((unused)),
			      struct burst *burst, unsigned packet __attribute__((unused)),
			      const struct operation *operation __attribute__((unused)),
			      void *state)
{
	return limiter_admit(state, burst->now) ? OUTCOME_PASSES : OUTCOME_FAILS;
}

const struct operator_row limit_operator = {open_limit, inherit_limit, free, .run = run_limit};
