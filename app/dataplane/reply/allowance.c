#include "dataplane/reply/allowance.h"

#include <bsd/stdlib.h>

void allowance_init(struct allowance *allowance)
{
	*allowance =
		(struct allowance){.total = pace_of(ANSWERS_PER_SECOND, 1, ANSWERS_PER_SECOND),
				   .part = pace_of(ANSWERS_PER_RECEIVER, 1, ANSWERS_PER_RECEIVER)};
	arc4random_buf(&allowance->seed, sizeof allowance->seed);
}

bool allowance_take(struct allowance *allowance, enum answer_kind kind,
		    const struct original *original, uint64_t now)
{
	const uint8_t *ip = original->frame.bytes + original->network;
	/* One IPv6 host may use a whole /64. */
	uint64_t receiver[2] = {original->family == FAMILY_IPV6 ? read64(ip + 8) : read32(ip + 12)};
	uint64_t bucket = hash_words(&allowance->seed, receiver, 2) % RECEIVER_BUCKETS;
	uint64_t total = __atomic_load_n(&allowance->totals[kind], __ATOMIC_RELAXED);

	/* A trial on a copy, so that a receiver pays only for what it is sent. */
	return pace_spend(&allowance->total, &total, pace_ticks(&allowance->total, now),
			  pace_cost(&allowance->total, 1)) &&
	       pace_admit(&allowance->part, &allowance->parts[kind][bucket], now, 1) &&
	       pace_admit(&allowance->total, &allowance->totals[kind], now, 1);
}
