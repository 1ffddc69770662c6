/*
 * The flow table: one hash table that all workers share without a lock, so that both directions
 * of a flow find it however the devices spread them. rte_hash would lock between writers, and
 * needs the EAL.
 *
 * Layout. A flow is one cache line in a fixed slot. Sixteen slots make a bucket, and a flow lies
 * in one of two buckets. A dense array of 16-bit tags says which slots are worth reading.
 *
 * Life cycle. The status word owns the slot. A thread swaps it to PHASE_BUSY, from a free slot or
 * from a flow that it removes or evicts, and then alone writes the key and the tag. A release
 * store of the status ends its turn. Each turn raises the generation.
 *
 * Reading. A reader copies the slot between two loads of the status, and discards the copy if the
 * generation moved. It never waits: a busy slot is a slot without a flow.
 *
 * Updating. A worker changes its copy and swaps in the words that differ, status first. A lost
 * swap of the status means starting again. A lost swap of a window word is let go: those belong
 * to one direction, and the next packet repairs them. A swap expects the old value, so a worker
 * that slept through an eviction cannot change the status or the windows of the slot's next flow.
 */
#pragma once

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "base/hash.h"
#include "core/pages.h"
#include "dataplane/flow/flow_key.h"
#include "dataplane/flow/flow_state.h"
#include "dataplane/flow/flows.h"

#define BUCKET_SLOTS 16
#define NO_SLOT UINT32_MAX

struct flow {
	_Alignas(64) uint64_t key[FLOW_KEY_WORDS];
	uint64_t status;
	uint64_t details[FLOW_DETAIL_WORDS];
};

/* Apart from the flows, so that IPv4 never reads them. */
struct flow_addresses {
	uint64_t words[FLOW_KEY_WORDS6 - FLOW_KEY_WORDS];
};

/* 0 marks a free slot. */
struct flow_bucket {
	uint16_t tags[BUCKET_SLOTS];
};

_Static_assert(sizeof(struct flow) == 64, "a flow is one cache line");

/* One for each user of the table. */
struct flow_counters {
	_Alignas(64) uint64_t created;
	uint64_t removed, evicted;
};

struct flow_table {
	struct flow_bucket *buckets;
	struct flow *flows;
	struct flow_addresses *addresses;
	uint32_t bucket_count;
	unsigned user_count;
	struct hash_seed seed;
	struct pages pages;
	/* Removals by flow_table_walk(). */
	_Alignas(64) uint64_t flushed;
	struct flow_counters users[];
};

static inline uint64_t flow_hash(const struct flow_table *table, const struct flow_key *key)
{
	if (flow_key_is_ipv6(key))
		return hash_words(&table->seed, key->words, FLOW_KEY_WORDS6);
	return hash_words(&table->seed, key->words, FLOW_KEY_WORDS);
}

static inline uint16_t flow_tag(uint64_t hash)
{
	return hash | 1;
}

/* `choice` is 0 or 1. Inserts favour the first, so that most lookups read one bucket. */
static inline uint32_t flow_bucket_of(const struct flow_table *table, uint64_t hash,
				      unsigned choice)
{
	uint32_t bits = choice ? hash : hash >> 32;

	return (uint64_t)bits * table->bucket_count >> 32;
}

/* Inserts take a bucket's lowest free way, so a table with few flows keeps to few pages. */
static inline uint32_t flow_slot(const struct flow_table *table, uint32_t bucket, unsigned way)
{
	return way * table->bucket_count + bucket;
}

/* One bit for each way that has the tag. Tags are hints, so the loads are relaxed. */
static inline unsigned flow_tag_matches(const struct flow_table *table, uint32_t index,
					uint16_t tag)
{
	const struct flow_bucket *bucket = &table->buckets[index];
#if defined(__SSE2__) && !defined(__SANITIZE_THREAD__)
	const volatile __m128i *halves = (const volatile __m128i *)bucket;
	__m128i wanted = _mm_set1_epi16(tag);

	return _mm_movemask_epi8(_mm_packs_epi16(_mm_cmpeq_epi16(halves[0], wanted),
						 _mm_cmpeq_epi16(halves[1], wanted)));
#else
	unsigned matches = 0;

	for (unsigned i = 0; i < BUCKET_SLOTS; i++)
		matches |= (__atomic_load_n(&bucket->tags[i], __ATOMIC_RELAXED) == tag) << i;
	return matches;
#endif
}

/* Pairs with the release store that ends a turn. */
static inline union flow_status flow_status_of(const struct flow *flow)
{
	return (union flow_status){.word = __atomic_load_n(&flow->status, __ATOMIC_ACQUIRE)};
}

/* Pairs with the release stores in a turn: who sees one of those then sees the new generation. */
static inline uint64_t flow_word(const uint64_t *word)
{
	return __atomic_load_n(word, __ATOMIC_ACQUIRE);
}

/* Whether the words read since `status` all belong to its flow. */
static inline bool flow_is_still(const struct flow *flow, union flow_status status)
{
	return flow_is_live(status) && flow_status_of(flow).generation == status.generation;
}

static inline bool flow_has_key(const struct flow_table *table, uint32_t slot,
				const struct flow_key *key)
{
	const struct flow *flow = &table->flows[slot];
	uint64_t differs = (flow_word(&flow->key[0]) ^ key->words[0]) |
			   (flow_word(&flow->key[1]) ^ key->words[1]);

	if (flow_key_is_ipv6(key))
		for (unsigned i = FLOW_KEY_WORDS; i < FLOW_KEY_WORDS6; i++)
			differs |= flow_word(&table->addresses[slot].words[i - FLOW_KEY_WORDS]) ^
				   key->words[i];
	return !differs;
}

/* Sequentially consistent, so that of two threads that insert one key, one sees the other. */
static inline bool flow_swap(uint64_t *word, uint64_t old, uint64_t new)
{
	return __atomic_compare_exchange_n(word, &old, new, false, __ATOMIC_SEQ_CST,
					   __ATOMIC_RELAXED);
}

/*
 * Changes a detail word of a flow. A swap is needed only where another user can put a new flow into
 * the slot. The note of the last TCP packet does without: a stray one only fails to match.
 */
static inline void flow_set_detail(const struct flow_table *table, struct flow *flow,
				   unsigned index, uint64_t old, uint64_t new)
{
	if (table->user_count == 1 || index == FLOW_WORD_LAST)
		__atomic_store_n(&flow->details[index], new, __ATOMIC_RELAXED);
	else if (new != old)
		flow_swap(&flow->details[index], old, new);
}

/* Copies the state of the flow with this key, which may have expired, and returns its slot. */
uint32_t flow_find(const struct flow_table *table, const struct flow_key *key, uint64_t hash,
		   struct flow_state *state);
/* Returns false, and writes nothing, if the status is no longer that of `old`. */
bool flow_update(struct flow_table *table, uint32_t slot, const struct flow_state *old,
		 const struct flow_state *new);
/* Returns false if no slot can be had. `state` has been touched at the present second. */
bool flow_insert(struct flow_table *table, unsigned user, const struct flow_key *key, uint64_t hash,
		 const struct flow_state *state);
/* Returns false if the status is no longer the given one. */
bool flow_remove(struct flow_table *table, unsigned user, uint32_t slot, union flow_status status);
/* Removes the expired flows of one bucket. */
void flow_sweep(struct flow_table *table, unsigned user, uint32_t bucket, uint32_t second);
/* Takes all the table's page faults now. No other thread may be using it. */
void flow_table_touch(struct flow_table *table);
