/*
 * A ledger keeps one word for each key that packets bring: a token bucket, a count of bytes, or the
 * time at which a ban ends. It has a fixed size, and all workers share it without a lock.
 *
 * Keys. An entry is known by a 64-bit hash of its key under a secret seed, so that every kind of
 * key costs the same. An owner that lists its keys puts them into the entry's extra words.
 *
 * Room. A value that is not above the caller's `floor`, usually the time, has lapsed, and its slot
 * is free. Where a new key finds no such slot, it always takes one: that of the least value, and
 * last that of an entry marked LEDGER_PROVEN. A forged source sends too little to earn the mark.
 *
 * A firm ledger gives each key two buckets, and makes room only in the last way of each. So what it
 * held before a flood stays, up to its size, and a newcomer still gets in.
 *
 * Synchronisation. A thread swaps a slot's value to LEDGER_BUSY, writes the hash and the extra
 * words, and stores the new value with release. Every other change is a swap of the value, which
 * fails if the slot has changed hands. Nobody waits: a busy slot is a slot without the key.
 */
#pragma once

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "base/error.h"
#include "base/hash.h"
#include "weir.h"

#define LEDGER_DEFAULT 1000000
#define LEDGER_MOST (1 << 24)

#define LEDGER_PROVEN ((uint64_t)1 << 63)
#define LEDGER_BUSY UINT64_MAX
#define LEDGER_HIGHEST (LEDGER_PROVEN - 2)

enum {
	LEDGER_WAYS = 8,
	LEDGER_STRIPES = 16,
	/* Claims that may fail in a row before a worker lets a key go unrecorded. */
	LEDGER_TRIES = 64,
};

/* A hash is stored in halves, so that two vectors compare all ways. No tag in use is 0. */
struct ledger_bucket {
	_Alignas(128) uint32_t tags[LEDGER_WAYS];
	uint32_t checks[LEDGER_WAYS];
	uint64_t values[LEDGER_WAYS];
};

_Static_assert(sizeof(struct ledger_bucket) == 128, "a bucket is a pair of cache lines");

struct ledger {
	struct ledger_bucket *buckets;
	uint64_t *extras;
	/* A bit for each bucket that has ever held a key. It orders nothing. */
	uint64_t *used;
	uint32_t size, bucket_count, extra_words;
	bool firm;
	struct hash_seed seed;
	struct weir_pages pages;
	/* Threads count on separate cache lines. */
	struct {
		_Alignas(64) uint64_t evicted;
	} stripes[LEDGER_STRIPES];
};

struct ledger_entry {
	uint32_t slot;
	/* As it was read. */
	uint64_t value;
};

/* A `size` of 0 is the default. The table has two slots for each entry of its size. */
bool ledger_open(struct ledger *ledger, uint32_t size, uint32_t extra_words, bool firm,
		 struct error *error);
void ledger_close(struct ledger *ledger);
/* Takes all its page faults now, on Linux 5.14 and later. Other threads may be using it. */
void ledger_touch(struct ledger *ledger);

/* `count` is even. */
static inline uint64_t ledger_hash(const struct ledger *ledger, const uint64_t *key, unsigned count)
{
	return hash_words(&ledger->seed, key, count) | 1;
}

/* `choice` is 0 or 1. The two buckets differ. */
static inline uint32_t ledger_bucket_of(const struct ledger *ledger, uint64_t hash, unsigned choice)
{
	uint32_t first = (hash >> 32) * ledger->bucket_count >> 32;
	uint32_t second = (hash & UINT32_MAX) * (ledger->bucket_count - 1) >> 32;

	return choice ? second + (second >= first) : first;
}

static inline void ledger_prefetch(const struct ledger *ledger, uint64_t hash)
{
	for (unsigned choice = 0; choice <= ledger->firm; choice++) {
		const struct ledger_bucket *bucket =
			&ledger->buckets[ledger_bucket_of(ledger, hash, choice)];

		__builtin_prefetch(bucket->tags);
		__builtin_prefetch(bucket->values);
	}
}

static inline uint64_t *ledger_word(const struct ledger *ledger, uint32_t slot)
{
	return &ledger->buckets[slot / LEDGER_WAYS].values[slot % LEDGER_WAYS];
}

/* Read and write them as relaxed atomics. */
static inline uint64_t *ledger_extras(const struct ledger *ledger, uint32_t slot)
{
	return ledger->extras + (size_t)slot * ledger->extra_words;
}

static inline uint64_t ledger_amount(uint64_t value)
{
	return value & ~LEDGER_PROVEN;
}

/* One bit for each way with the tag. It is only a hint, so the loads are relaxed. */
static inline unsigned ledger_candidates(const struct ledger_bucket *bucket, uint32_t tag)
{
#if defined(__SSE2__) && !defined(__SANITIZE_THREAD__)
	const volatile __m128i *halves = (const volatile __m128i *)bucket->tags;
	__m128i wanted = _mm_set1_epi32(tag);
	__m128i equal = _mm_packs_epi32(_mm_cmpeq_epi32(halves[0], wanted),
					_mm_cmpeq_epi32(halves[1], wanted));

	return _mm_movemask_epi8(_mm_packs_epi16(equal, _mm_setzero_si128()));
#else
	unsigned ways = 0;

	for (unsigned way = 0; way < LEDGER_WAYS; way++)
		ways |= (__atomic_load_n(&bucket->tags[way], __ATOMIC_RELAXED) == tag) << way;
	return ways;
#endif
}

static inline uint64_t ledger_hash_at(const struct ledger *ledger, uint32_t slot)
{
	const struct ledger_bucket *bucket = &ledger->buckets[slot / LEDGER_WAYS];

	return (uint64_t)__atomic_load_n(&bucket->checks[slot % LEDGER_WAYS], __ATOMIC_RELAXED)
		       << 32 |
	       __atomic_load_n(&bucket->tags[slot % LEDGER_WAYS], __ATOMIC_RELAXED);
}

/* The value's load pairs with ledger_commit(): the hash that is read next is its own, or later. */
static inline bool ledger_read(const struct ledger *ledger, uint32_t slot, uint64_t hash,
			       struct ledger_entry *entry)
{
	*entry = (struct ledger_entry){
		slot, __atomic_load_n(ledger_word(ledger, slot), __ATOMIC_ACQUIRE)};
	return entry->value != LEDGER_BUSY && ledger_hash_at(ledger, slot) == hash;
}

/* The entry may have lapsed. */
__attribute__((always_inline)) static inline bool
ledger_find(const struct ledger *ledger, uint64_t hash, struct ledger_entry *entry)
{
	uint32_t first = ledger_bucket_of(ledger, hash, 0);
	uint32_t second = ledger_bucket_of(ledger, hash, ledger->firm);
	unsigned ways = ledger_candidates(&ledger->buckets[first], hash);

	if (ledger->firm)
		ways |= ledger_candidates(&ledger->buckets[second], hash) << LEDGER_WAYS;
	for (; ways; ways &= ways - 1) {
		unsigned way = __builtin_ctz(ways);
		uint32_t bucket = way < LEDGER_WAYS ? first : second;

		if (ledger_read(ledger, bucket * LEDGER_WAYS + way % LEDGER_WAYS, hash, entry))
			return true;
	}
	return false;
}

/* Fails if another thread has changed the entry. It acquires, for a swap to LEDGER_BUSY. */
static inline bool ledger_swap(const struct ledger *ledger, struct ledger_entry entry,
			       uint64_t value)
{
	return value == entry.value ||
	       __atomic_compare_exchange_n(ledger_word(ledger, entry.slot), &entry.value, value,
					   false, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED);
}

/* A key that was not found, and who brings it. */
struct ledger_newcomer {
	uint64_t hash, floor;
	/* Any number that tells threads apart. */
	unsigned user;
	/* In a firm ledger, it takes a way that no flood can, even at another entry's cost. */
	bool insists;
};

/* Makes a slot busy for the key, until ledger_commit(). Fails if another thread was quicker. */
bool ledger_claim(struct ledger *ledger, const struct ledger_newcomer *newcomer, uint32_t *slot);
void ledger_commit(struct ledger *ledger, uint32_t slot, uint64_t value);
/* Ends the turn of a busy slot with no key in it. */
void ledger_vacate(struct ledger *ledger, uint32_t slot);

/* The entries that gave way before they had lapsed. */
uint64_t ledger_evictions(const struct ledger *ledger);
/* The entries above the floor. Once thousands of buckets have been used, it is an estimate. */
uint64_t ledger_count(const struct ledger *ledger, uint64_t floor);
