#include "dataplane/meter/tally.h"

#include <bsd/stdlib.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <unistd.h>

#define LAST_WAY (TALLY_WAYS - 1)
#define COUNTED_BUCKETS 4096
#define FEWEST_BUCKETS 16

/* Of all open tallies. Their pages are promised long before a flood touches them. */
static atomic_size_t bytes_promised;

bool tally_open(struct tally *tally, uint32_t size, uint32_t extra_words, bool firm,
		struct error *error)
{
	size_t memory = (size_t)sysconf(_SC_PHYS_PAGES) * getpagesize();

	if (size > TALLY_MOST)
		return fail(error, "a size of %u is past the limit of %d entries", size,
			    TALLY_MOST);
	*tally = (struct tally){
		.size = size ? size : TALLY_DEFAULT, .extra_words = extra_words, .firm = firm};
	tally->bucket_count = MAX(howmany(2 * tally->size, TALLY_WAYS), FEWEST_BUCKETS);
	size_t bytes = tally->bucket_count *
		       (sizeof *tally->buckets + sizeof(uint64_t) * TALLY_WAYS * extra_words);

	if (atomic_fetch_add(&bytes_promised, bytes) + bytes > memory / 2 ||
	    !weir_pages_allocate(&tally->pages, bytes, WEIR_ANY_NODE)) {
		atomic_fetch_sub(&bytes_promised, bytes);
		return fail(
			error,
			"no room for %u entries (%zu MiB): meters and dynamic sets may take half of the memory; give them a smaller 'size'",
			tally->size, bytes >> 20);
	}
	tally->buckets = tally->pages.start;
	tally->extras = (uint64_t *)(tally->buckets + tally->bucket_count);
	arc4random_buf(&tally->seed, sizeof tally->seed);
	return true;
}

void tally_close(struct tally *tally)
{
	atomic_fetch_sub(&bytes_promised, tally->pages.bytes);
	weir_pages_release(&tally->pages);
}

void tally_touch(struct tally *tally)
{
	if (tally->pages.start)
		madvise(tally->pages.start, tally->pages.mapped, MADV_POPULATE_WRITE);
}

/* The slot that is least worth keeping, and how many of those looked at are in use. */
struct offer {
	struct tally_entry entry;
	uint64_t worth;
	unsigned live;
};

static inline struct offer offer_of(const struct tally *tally, uint32_t bucket, unsigned first,
				    unsigned end, uint64_t floor)
{
	uint64_t values[TALLY_WAYS], least = TALLY_BUSY;
	unsigned best = first, live = 0;

	for (unsigned way = first; way < end; way++) {
		values[way] =
			__atomic_load_n(&tally->buckets[bucket].values[way], __ATOMIC_RELAXED);
		uint64_t worth = values[way] & -(uint64_t)(tally_amount(values[way]) > floor);

		live += worth != 0;
		best = worth < least ? way : best;
		least = MIN(worth, least);
	}
	return (struct offer){{bucket * TALLY_WAYS + best, values[best]}, least, live};
}

static struct offer cheaper(struct offer one, struct offer other)
{
	return other.worth < one.worth ? other : one;
}

static struct offer firm_offer(const struct tally *tally, const struct tally_newcomer *newcomer)
{
	uint32_t first = tally_bucket_of(tally, newcomer->hash, 0);
	uint32_t second = tally_bucket_of(tally, newcomer->hash, 1);
	struct offer one = offer_of(tally, first, 0, LAST_WAY, newcomer->floor);
	struct offer other = offer_of(tally, second, 0, LAST_WAY, newcomer->floor);
	struct offer firm = other.live < one.live ? other : cheaper(one, other);

	if (!firm.worth || newcomer->insists)
		return firm;
	return cheaper(offer_of(tally, first, LAST_WAY, TALLY_WAYS, newcomer->floor),
		       offer_of(tally, second, LAST_WAY, TALLY_WAYS, newcomer->floor));
}

/* The swap acquires, which keeps the writes that follow behind it. */
bool tally_claim(struct tally *tally, const struct tally_newcomer *newcomer, uint32_t *slot)
{
	struct offer offer = tally->firm
				     ? firm_offer(tally, newcomer)
				     : offer_of(tally, tally_bucket_of(tally, newcomer->hash, 0), 0,
						TALLY_WAYS, newcomer->floor);
	struct tally_bucket *bucket = &tally->buckets[offer.entry.slot / TALLY_WAYS];
	unsigned way = offer.entry.slot % TALLY_WAYS, stripe = newcomer->user % TALLY_STRIPES;

	if (offer.worth == TALLY_BUSY ||
	    !__atomic_compare_exchange_n(&bucket->values[way], &offer.entry.value, TALLY_BUSY,
					 false, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED))
		return false;
	__atomic_store_n(&bucket->tags[way], newcomer->hash, __ATOMIC_RELEASE);
	__atomic_store_n(&bucket->checks[way], newcomer->hash >> 32, __ATOMIC_RELEASE);
	if (offer.worth)
		__atomic_fetch_add(&tally->stripes[stripe].evicted, 1, __ATOMIC_RELAXED);
	*slot = offer.entry.slot;
	return true;
}

void tally_commit(struct tally *tally, uint32_t slot, uint64_t value)
{
	__atomic_store_n(tally_word(tally, slot), value, __ATOMIC_RELEASE);
}

void tally_vacate(struct tally *tally, uint32_t slot)
{
	__atomic_store_n(&tally->buckets[slot / TALLY_WAYS].tags[slot % TALLY_WAYS], 0,
			 __ATOMIC_RELEASE);
	tally_commit(tally, slot, 0);
}

uint64_t tally_evictions(const struct tally *tally)
{
	uint64_t sum = 0;

	for (unsigned i = 0; i < TALLY_STRIPES; i++)
		sum += __atomic_load_n(&tally->stripes[i].evicted, __ATOMIC_RELAXED);
	return sum;
}

uint64_t tally_count(const struct tally *tally, uint64_t floor)
{
	uint32_t buckets = MIN(tally->bucket_count, COUNTED_BUCKETS);
	uint64_t live = 0;

	for (uint32_t bucket = 0; bucket < buckets; bucket++)
		live += offer_of(tally, bucket, 0, TALLY_WAYS, floor).live;
	return live * tally->bucket_count / buckets;
}
