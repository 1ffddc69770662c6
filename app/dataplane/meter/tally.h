/*
 * A tally keeps one word for each key that packets bring: a token bucket, a count of bytes, or the
 * time at which a ban ends. It has a fixed size, and all workers share it without a lock.
 *
 * Keys. An entry is known by a 64-bit hash of its key under a secret seed, so that every kind of
 * key costs the same. An owner that lists its keys puts them into the entry's extra words.
 *
 * Room. A value that is not above the caller's `floor`, usually the time, has lapsed, and its slot
 * is free. Where a new key finds no such slot, it always takes one: that of the least value, and
 * last that of an entry marked TALLY_PROVEN. A forged source sends too little to earn the mark.
 *
 * A firm tally gives each key two buckets, and makes room only in the last way of each. So what it
 * held before a flood stays, up to its size, and a newcomer still gets in.
 *
 * Synchronisation. A thread swaps a slot's value to TALLY_BUSY, writes the hash and the extra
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

#define TALLY_DEFAULT 1000000
#define TALLY_MOST (1 << 24)

#define TALLY_PROVEN ((uint64_t)1 << 63)
#define TALLY_BUSY UINT64_MAX
#define TALLY_HIGHEST (TALLY_PROVEN - 2)

enum {
	TALLY_WAYS = 8,
	TALLY_STRIPES = 16,
	/* Claims that may fail in a row before a worker lets a key go unrecorded. */
	TALLY_TRIES = 64,
};

/* A hash is stored in halves, so that two vectors compare all ways. No tag in use is 0. */
struct tally_bucket {
	_Alignas(128) uint32_t tags[TALLY_WAYS];
	uint32_t checks[TALLY_WAYS];
	uint64_t values[TALLY_WAYS];
};

_Static_assert(sizeof(struct tally_bucket) == 128, "a bucket is a pair of cache lines");

struct tally {
	struct tally_bucket *buckets;
	uint64_t *extras;
	uint32_t size, bucket_count, extra_words;
	bool firm;
	struct hash_seed seed;
	struct weir_pages pages;
	/* Threads count on separate cache lines. */
	struct {
		_Alignas(64) uint64_t evicted;
	} stripes[TALLY_STRIPES];
};

struct tally_entry {
	uint32_t slot;
	/* As it was read. */
	uint64_t value;
};

/* A `size` of 0 is the default. The table has two slots for each entry of its size. */
bool tally_open(struct tally *tally, uint32_t size, uint32_t extra_words, bool firm,
		struct error *error);
void tally_close(struct tally *tally);
/* Takes all its page faults now, on Linux 5.14 and later. Other threads may be using it. */
void tally_touch(struct tally *tally);

/* `count` is even. */
static inline uint64_t tally_hash(const struct tally *tally, const uint64_t *key, unsigned count)
{
	return hash_words(&tally->seed, key, count) | 1;
}

/* `choice` is 0 or 1. The two buckets differ. */
static inline uint32_t tally_bucket_of(const struct tally *tally, uint64_t hash, unsigned choice)
{
	uint32_t first = (hash >> 32) * tally->bucket_count >> 32;
	uint32_t second = (hash & UINT32_MAX) * (tally->bucket_count - 1) >> 32;

	return choice ? second + (second >= first) : first;
}

static inline void tally_prefetch(const struct tally *tally, uint64_t hash)
{
	for (unsigned choice = 0; choice <= tally->firm; choice++) {
		const struct tally_bucket *bucket =
			&tally->buckets[tally_bucket_of(tally, hash, choice)];

		__builtin_prefetch(bucket->tags);
		__builtin_prefetch(bucket->values);
	}
}

static inline uint64_t *tally_word(const struct tally *tally, uint32_t slot)
{
	return &tally->buckets[slot / TALLY_WAYS].values[slot % TALLY_WAYS];
}

/* Read and write them as relaxed atomics. */
static inline uint64_t *tally_extras(const struct tally *tally, uint32_t slot)
{
	return tally->extras + (size_t)slot * tally->extra_words;
}

static inline uint64_t tally_amount(uint64_t value)
{
	return value & ~TALLY_PROVEN;
}

/* One bit for each way with the tag. It is only a hint, so the loads are relaxed. */
static inline unsigned tally_candidates(const struct tally_bucket *bucket, uint32_t tag)
{
#if defined(__SSE2__) && !defined(__SANITIZE_THREAD__)
	const volatile __m128i *halves = (const volatile __m128i *)bucket->tags;
	__m128i wanted = _mm_set1_epi32(tag);
	__m128i equal = _mm_packs_epi32(_mm_cmpeq_epi32(halves[0], wanted),
					_mm_cmpeq_epi32(halves[1], wanted));

	return _mm_movemask_epi8(_mm_packs_epi16(equal, _mm_setzero_si128()));
#else
	unsigned ways = 0;

	for (unsigned way = 0; way < TALLY_WAYS; way++)
		ways |= (__atomic_load_n(&bucket->tags[way], __ATOMIC_RELAXED) == tag) << way;
	return ways;
#endif
}

static inline uint64_t tally_hash_at(const struct tally *tally, uint32_t slot)
{
	const struct tally_bucket *bucket = &tally->buckets[slot / TALLY_WAYS];

	return (uint64_t)__atomic_load_n(&bucket->checks[slot % TALLY_WAYS], __ATOMIC_RELAXED)
		       << 32 |
	       __atomic_load_n(&bucket->tags[slot % TALLY_WAYS], __ATOMIC_RELAXED);
}

/* The value's load pairs with tally_commit(): the hash that is read next is its own, or later. */
static inline bool tally_read(const struct tally *tally, uint32_t slot, uint64_t hash,
			      struct tally_entry *entry)
{
	*entry = (struct tally_entry){slot,
				      __atomic_load_n(tally_word(tally, slot), __ATOMIC_ACQUIRE)};
	return entry->value != TALLY_BUSY && tally_hash_at(tally, slot) == hash;
}

/* The entry may have lapsed. */
static inline bool tally_find(const struct tally *tally, uint64_t hash, struct tally_entry *entry)
{
	uint32_t first = tally_bucket_of(tally, hash, 0);
	uint32_t second = tally_bucket_of(tally, hash, tally->firm);
	unsigned ways = tally_candidates(&tally->buckets[first], hash);

	if (tally->firm)
		ways |= tally_candidates(&tally->buckets[second], hash) << TALLY_WAYS;
	for (; ways; ways &= ways - 1) {
		unsigned way = __builtin_ctz(ways);
		uint32_t bucket = way < TALLY_WAYS ? first : second;

		if (tally_read(tally, bucket * TALLY_WAYS + way % TALLY_WAYS, hash, entry))
			return true;
	}
	return false;
}

/* Fails if another thread has changed the entry. It acquires, for a swap to TALLY_BUSY. */
static inline bool tally_swap(const struct tally *tally, struct tally_entry entry, uint64_t value)
{
	return value == entry.value ||
	       __atomic_compare_exchange_n(tally_word(tally, entry.slot), &entry.value, value,
					   false, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED);
}

/* A key that was not found, and who brings it. */
struct tally_newcomer {
	uint64_t hash, floor;
	/* Any number that tells threads apart. */
	unsigned user;
	/* In a firm tally, it takes a way that no flood can, even at another entry's cost. */
	bool insists;
};

/* Makes a slot busy for the key, until tally_commit(). Fails if another thread was quicker. */
bool tally_claim(struct tally *tally, const struct tally_newcomer *newcomer, uint32_t *slot);
void tally_commit(struct tally *tally, uint32_t slot, uint64_t value);
/* Ends the turn of a busy slot with no key in it. */
void tally_vacate(struct tally *tally, uint32_t slot);

/* The entries that gave way before they had lapsed. */
uint64_t tally_evictions(const struct tally *tally);
/* The entries above the floor. In a large tally it is an estimate, from a part of the buckets. */
uint64_t tally_count(const struct tally *tally, uint64_t floor);
