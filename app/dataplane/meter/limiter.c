#include "dataplane/meter/limiter.h"

void limiter_init(struct limiter *limiter, const struct rate *rate)
{
	*limiter = (struct limiter){.pace = pace_of(rate->amount, rate->seconds, rate->burst)};
}

bool limiter_admit(struct limiter *limiter, uint64_t now)
{
	return pace_admit(&limiter->pace, &limiter->full_at, now, 1);
}
