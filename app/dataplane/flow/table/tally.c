/*
 * Counts of open flows, by an identity that a rule chooses. An entry is some bits of the identity's
 * hash above a count, and is free when that is 0, so none is ever evicted. It lies in one of two
 * buckets. Workers can each make an entry for one identity at once, so a reader adds them up.
 */
#include "dataplane/flow/table/table.h"

#define COUNT_MASK (((uint64_t)1 << 30) - 1)

struct tally {
	uint64_t tag;
	uint64_t *buckets[2];
};

static struct tally locate(const struct flow_table *table, uint64_t identity)
{
	uint64_t hash = hash_words(&table->seed, (uint64_t[]){identity, 0}, 2);
	uint64_t half = table->tally_buckets / 2;

	return (struct tally){
		hash_words(&table->seed, (uint64_t[]){identity, 1}, 2) & ~COUNT_MASK,
		{table->tallies + ((hash >> 32) * half >> 32) * TALLY_WAYS,
		 table->tallies + (half + ((uint32_t)hash * half >> 32)) * TALLY_WAYS}};
}

uint32_t tally_read(const struct flow_table *table, uint64_t identity)
{
	struct tally tally = locate(table, identity);
	uint32_t count = 0;

	for (unsigned i = 0; i < 2 * TALLY_WAYS; i++) {
		uint64_t entry = PEEK(tally.buckets[i / TALLY_WAYS][i % TALLY_WAYS]) ^ tally.tag;

		count += entry <= COUNT_MASK ? entry : 0;
	}
	return count;
}

/* The identity's own entry, or else a free one in the emptier bucket. */
static uint64_t *choose(const struct tally *tally)
{
	uint64_t *vacant[2] = {NULL, NULL};
	unsigned room[2] = {0, 0};

	for (unsigned i = 0; i < 2 * TALLY_WAYS; i++) {
		uint64_t *place = &tally->buckets[i / TALLY_WAYS][i % TALLY_WAYS];
		uint64_t entry = PEEK(*place);

		if ((entry & ~COUNT_MASK) == tally->tag)
			return place;
		if (!(entry & COUNT_MASK)) {
			vacant[i / TALLY_WAYS] = place;
			room[i / TALLY_WAYS]++;
		}
	}
	return vacant[room[1] > room[0]];
}

uint32_t tally_hold(struct flow_table *table, uint64_t identity)
{
	struct tally tally = locate(table, identity);

	for (uint64_t *place; (place = choose(&tally));) {
		uint64_t entry = PEEK(*place), count = entry & COUNT_MASK;

		if ((!count || entry - count == tally.tag) &&
		    FLOW_SWAP(*place, entry, tally.tag + count + 1))
			return place - table->tallies + 1;
	}
	return 0;
}

bool tally_is(const struct flow_table *table, uint32_t hold, uint64_t identity)
{
	return (PEEK(table->tallies[hold - 1]) & ~COUNT_MASK) == locate(table, identity).tag;
}

void tally_release(struct flow_table *table, uint32_t holds[FLOW_HOLDS])
{
	for (unsigned i = 0; i < FLOW_HOLDS; i++) {
		uint32_t hold =
			PEEK(holds[i]) ? __atomic_exchange_n(&holds[i], 0, __ATOMIC_RELAXED) : 0;

		if (hold)
			__atomic_fetch_sub(&table->tallies[hold - 1], 1, __ATOMIC_RELAXED);
	}
}
