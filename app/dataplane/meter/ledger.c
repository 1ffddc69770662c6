#include "dataplane/meter/ledger.h"

#include <bsd/stdlib.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <unistd.h>

#define LAST_WAY (LEDGER_WAYS - 1)
#define COUNTED_BUCKETS 4096
#define FEWEST_BUCKETS 16

/* Of all open ledgers. Their pages are promised long before a flood touches them. */
static atomic_size_t bytes_promised;

bool ledger_open(struct ledger *ledger, uint32_t size, uint32_t extra_words, bool firm,
		 struct error *error)
{
	size_t memory = (size_t)sysconf(_SC_PHYS_PAGES) * getpagesize();

	if (size > LEDGER_MOST)
		return fail(error, "a size of %u is past the limit of %d entries", size,
			    LEDGER_MOST);
	*ledger = (struct ledger){
		.size = size ? size : LEDGER_DEFAULT, .extra_words = extra_words, .firm = firm};
	ledger->bucket_count = MAX(howmany(2 * ledger->size, LEDGER_WAYS), FEWEST_BUCKETS);
	size_t used_words = howmany(ledger->bucket_count, 64);
	size_t bytes = used_words * sizeof *ledger->used +
		       ledger->bucket_count * (sizeof *ledger->buckets +
					       sizeof(uint64_t) * LEDGER_WAYS * extra_words);

	if (atomic_fetch_add(&bytes_promised, bytes) + bytes > memory / 2 ||
	    !weir_pages_allocate(&ledger->pages, bytes, WEIR_ANY_NODE)) {
		atomic_fetch_sub(&bytes_promised, bytes);
		return fail(
			error,
			"no room for %u entries (%zu MiB): meters and dynamic sets may take half of the memory; give them a smaller 'size'",
			ledger->size, bytes >> 20);
	}
	ledger->buckets = ledger->pages.start;
	ledger->used = (uint64_t *)(ledger->buckets + ledger->bucket_count);
	ledger->extras = ledger->used + used_words;
	arc4random_buf(&ledger->seed, sizeof ledger->seed);
	return true;
}

void ledger_close(struct ledger *ledger)
{
	atomic_fetch_sub(&bytes_promised, ledger->pages.bytes);
	weir_pages_release(&ledger->pages);
}

void ledger_touch(struct ledger *ledger)
{
	if (ledger->pages.start)
		madvise(ledger->pages.start, ledger->pages.mapped, MADV_POPULATE_WRITE);
}

/* The slot that is least worth keeping, and how many of those looked at are in use. */
struct offer {
	struct ledger_entry entry;
	uint64_t worth;
	unsigned live;
};

static inline struct offer offer_of(const struct ledger *ledger, uint32_t bucket, unsigned first,
				    unsigned end, uint64_t floor)
{
	uint64_t values[LEDGER_WAYS], least = LEDGER_BUSY;
	unsigned best = first, live = 0;

	for (unsigned way = first; way < end; way++) {
		values[way] =
			__atomic_load_n(&ledger->buckets[bucket].values[way], __ATOMIC_RELAXED);
		uint64_t worth = values[way] & -(uint64_t)(ledger_amount(values[way]) > floor);

		live += worth != 0;
		best = worth < least ? way : best;
		least = MIN(worth, least);
	}
	return (struct offer){{bucket * LEDGER_WAYS + best, values[best]}, least, live};
}

/* Most keys lapse at once, so the first way is usually free. */
static inline struct offer loose_offer(const struct ledger *ledger,
				       const struct ledger_newcomer *newcomer)
{
	uint32_t bucket = ledger_bucket_of(ledger, newcomer->hash, 0);
	struct offer first = offer_of(ledger, bucket, 0, 1, newcomer->floor);

	return first.worth ? offer_of(ledger, bucket, 0, LEDGER_WAYS, newcomer->floor) : first;
}

static struct offer cheaper(struct offer one, struct offer other)
{
	return other.worth < one.worth ? other : one;
}

static struct offer firm_offer(const struct ledger *ledger, const struct ledger_newcomer *newcomer)
{
	uint32_t first = ledger_bucket_of(ledger, newcomer->hash, 0);
	uint32_t second = ledger_bucket_of(ledger, newcomer->hash, 1);
	struct offer one = offer_of(ledger, first, 0, LAST_WAY, newcomer->floor);
	struct offer other = offer_of(ledger, second, 0, LAST_WAY, newcomer->floor);
	struct offer firm = other.live < one.live ? other : cheaper(one, other);

	if (!firm.worth || newcomer->insists)
		return firm;
	return cheaper(offer_of(ledger, first, LAST_WAY, LEDGER_WAYS, newcomer->floor),
		       offer_of(ledger, second, LAST_WAY, LEDGER_WAYS, newcomer->floor));
}

static void note_use(struct ledger *ledger, uint32_t bucket)
{
	__atomic_fetch_or(&ledger->used[bucket / 64], 1ULL << bucket % 64, __ATOMIC_RELAXED);
}

/* The swap acquires, which keeps the writes that follow behind it. */
bool ledger_claim(struct ledger *ledger, const struct ledger_newcomer *newcomer, uint32_t *slot)
{
	struct offer offer =
		ledger->firm ? firm_offer(ledger, newcomer) : loose_offer(ledger, newcomer);
	struct ledger_bucket *bucket = &ledger->buckets[offer.entry.slot / LEDGER_WAYS];
	unsigned way = offer.entry.slot % LEDGER_WAYS, stripe = newcomer->user % LEDGER_STRIPES;

	if (offer.worth == LEDGER_BUSY ||
	    !__atomic_compare_exchange_n(&bucket->values[way], &offer.entry.value, LEDGER_BUSY,
					 false, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED))
		return false;
	__atomic_store_n(&bucket->tags[way], newcomer->hash, __ATOMIC_RELEASE);
	__atomic_store_n(&bucket->checks[way], newcomer->hash >> 32, __ATOMIC_RELEASE);
	if (!offer.entry.value)
		note_use(ledger, offer.entry.slot / LEDGER_WAYS);
	if (offer.worth)
		__atomic_fetch_add(&ledger->stripes[stripe].evicted, 1, __ATOMIC_RELAXED);
	*slot = offer.entry.slot;
	return true;
}

void ledger_commit(struct ledger *ledger, uint32_t slot, uint64_t value)
{
	__atomic_store_n(ledger_word(ledger, slot), value, __ATOMIC_RELEASE);
}

void ledger_vacate(struct ledger *ledger, uint32_t slot)
{
	__atomic_store_n(&ledger->buckets[slot / LEDGER_WAYS].tags[slot % LEDGER_WAYS], 0,
			 __ATOMIC_RELEASE);
	ledger_commit(ledger, slot, 0);
}

uint64_t ledger_evictions(const struct ledger *ledger)
{
	uint64_t sum = 0;

	for (unsigned i = 0; i < LEDGER_STRIPES; i++)
		sum += __atomic_load_n(&ledger->stripes[i].evicted, __ATOMIC_RELAXED);
	return sum;
}

uint64_t ledger_count(const struct ledger *ledger, uint64_t floor)
{
	uint64_t used = 0, counted = 0, live = 0;

	for (uint32_t word = 0; word < howmany(ledger->bucket_count, 64); word++) {
		uint64_t bits = __atomic_load_n(&ledger->used[word], __ATOMIC_RELAXED);

		used += __builtin_popcountll(bits);
		for (; bits && counted < COUNTED_BUCKETS; bits &= bits - 1, counted++)
			live += offer_of(ledger, 64 * word + __builtin_ctzll(bits), 0, LEDGER_WAYS,
					 floor)
					.live;
	}
	return counted ? live * used / counted : 0;
}
