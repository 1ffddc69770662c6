/*
 * The flow table, which all workers share without a lock, so that both directions of a flow find
 * it however the devices spread them. rte_hash would lock between writers, and needs the EAL.
 *
 * Layout. Flows lie in a pool with one slot for each flow that is allowed. What every packet needs
 * is one cache line, and the rest is in arrays beside it. An index leads from keys to slots. A flow
 * has one key for both directions. A translated flow has two: its first key then matches only the
 * opener's packets, and its reply key only the responder's. So a mapping needs no second table,
 * and is unique because its key is.
 *
 * Life cycle. A thread takes a slot from a free list, or from a flow whose status it has swapped
 * to PHASE_NONE. It fills the slot, sets PHASE_OPENING, enters the keys into the index, and looks
 * for a rival with either key. It yields to a live one, and spoils the status of one that is still
 * opening. A last swap makes the flow live, unless it was spoilt. So no thread waits, and no two
 * live flows match one packet.
 *
 * Reading. A reader copies the slot between two loads of the status, and discards the copy if that
 * has changed. Each flow in a slot has a new generation in it.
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
#include <pthread.h>

#include "base/hash.h"
#include "dataplane/flow/track.h"

#define FLOW_FEEDS 4

struct flow {
	_Alignas(64) uint64_t key[FLOW_KEY_WORDS];
	uint32_t status, touched;
	union {
		uint64_t details[FLOW_DETAIL_WORDS];
		struct tcp_side sides[2];
	};
};

struct flow_addresses {
	uint64_t words[FLOW_KEY_WORDS6 - FLOW_KEY_WORDS];
};

/* What is read at a flow's birth and end, and by the rules that ask for it. */
struct flow_notes {
	/* For each key: its place in the index, and how many buckets that is from its own. */
	uint32_t places[2];
	uint8_t distances[2];
	uint16_t flags;
	uint32_t mark;
	uint64_t rule;
	uint16_t in, out;
};

/* In the flags of the notes: the flow has holds. */
#define FLOW_COUNTED (1 << 15)

_Static_assert(sizeof(struct flow) == 64, "a flow is one cache line");
_Static_assert(sizeof(struct flow_bucket) == 32, "two vectors hold a bucket");

/* One for each worker, and a last one for all other threads. */
struct flow_user {
	/* A list of free slots, which any user may take from: a slot, and a count of changes. */
	_Alignas(64) uint64_t free;
	_Alignas(64) uint64_t created;
	uint64_t removed, evicted, refused, unmapped;
	/* Births less ends of translated and tended flows. Only the sum over all users means much.
	 */
	uint64_t altering;
	/* The slots in which it looks for victims, and the last one that it looked at. */
	uint32_t first, end, hand;
};

struct flow_table {
	struct flow_bucket *buckets;
	struct flow *flows;
	uint64_t (*replies)[FLOW_KEY_WORDS];
	/* For the first key, and for the reply key. */
	struct flow_addresses *addresses[2];
	uint32_t bucket_count, link_mask;
	struct hash_seed seed, address_seed;
	/* No flow that the short path takes expires sooner. */
	uint32_t least_timeout;
	/* Whether a slot can get a new flow while a worker is at its old one. */
	bool shared;
	/* Whether a helper has ever announced a flow. */
	bool expecting;
	/* Whether some feed wants more than the logged mappings. */
	bool tells_all;

	uint32_t capacity, tally_buckets;
	unsigned worker_count, feed_count;
	struct flow_notes *notes;
	struct flow_extras *extras;
	uint32_t (*holds)[FLOW_HOLDS];
	uint32_t *next_free;
	uint64_t *tallies;
	struct flow_feed *feeds[FLOW_FEEDS];
	struct flow_timeouts timeouts;
	struct weir_pages pages;
	/* The bytes at the start of `pages` that every flow needs, and those already touched. */
	size_t common_bytes, touched_bytes;

	/* Slots above this have never held a flow. */
	_Alignas(64) uint32_t used;
	/* Held by whichever thread acts as the last user. Workers never take it. */
	_Alignas(64) pthread_mutex_t outsiders;
	struct flow_user users[];
};

/* A whole flow, outside the table. `keys[1]` and `extras` count only if its status says so. */
struct flow_copy {
	struct flow_key keys[2];
	struct flow_state state;
	struct flow_notes notes;
	struct flow_extras extras;
};

/* For fields that other threads read or write, and that order nothing. */
#define PEEK(field) __atomic_load_n(&(field), __ATOMIC_RELAXED)
#define POKE(field, value) __atomic_store_n(&(field), value, __ATOMIC_RELAXED)
/* These pair with each other: who reads what a slot's next flow wrote then sees its status. */
#define FLOW_LOAD(field) __atomic_load_n(&(field), __ATOMIC_ACQUIRE)
#define FLOW_STORE(field, value) __atomic_store_n(&(field), value, __ATOMIC_RELEASE)
/* Sequentially consistent, so that of two threads that enter one key, one sees the other. */
#define FLOW_SWAP(field, old, new) __sync_bool_compare_and_swap(&(field), old, new)

/* An IPv6 address as one word, which is mixed into that of its side. */
static inline uint64_t flow_digest(const struct flow_table *table, uint64_t upper, uint64_t lower)
{
	return hash_fold(upper ^ table->address_seed.words[0],
			 lower ^ table->address_seed.words[1]);
}

static inline uint64_t flow_hash(const struct flow_table *table, const struct flow_key *key)
{
	uint64_t words[FLOW_KEY_WORDS] = {key->words[0], key->words[1]};

	if (flow_key_is_ipv6(key)) {
		words[0] ^= flow_digest(table, key->words[2], key->words[3]);
		words[1] ^= flow_digest(table, key->words[4], key->words[5]);
	}
	return hash_words(&table->seed, words, FLOW_KEY_WORDS);
}

static inline struct flow_bucket *flow_bucket_of(const struct flow_table *table, uint64_t hash)
{
	return &table->buckets[(hash >> 32) * table->bucket_count >> 32];
}

/* One bit for each way whose entry agrees with `wanted` in the bits of `mask`. */
static inline unsigned flow_matches(const struct flow_bucket *bucket, uint32_t wanted,
				    uint32_t mask)
{
	unsigned matches = 0;
#if defined(__SSE2__) && !defined(__SANITIZE_THREAD__)
	const volatile __m128i *halves = (const volatile __m128i *)bucket;
	__m128i masks = _mm_set1_epi32(mask), tags = _mm_set1_epi32(wanted & mask);
	__m128i words = _mm_packs_epi32(_mm_cmpeq_epi32(halves[0] & masks, tags),
					_mm_cmpeq_epi32(halves[1] & masks, tags));

	matches = _mm_movemask_epi8(_mm_packs_epi16(words, words)) & ((1 << BUCKET_WAYS) - 1);
#else
	for (unsigned i = 0; i < BUCKET_WAYS; i++)
		matches |=
			!((__atomic_load_n(&bucket->entries[i], __ATOMIC_SEQ_CST) ^ wanted) & mask)
			<< i;
#endif
	return matches;
}

static inline union flow_status flow_status_of(const struct flow *flow)
{
	return (union flow_status){.word = FLOW_LOAD(flow->status)};
}

/* Whether the words read since `status` all belong to its flow. */
static inline bool flow_is_still(const struct flow *flow, union flow_status status)
{
	return FLOW_LOAD(flow->status) == status.word;
}

static inline uint64_t *flow_key_words(const struct flow_table *table, flow_link link)
{
	return link % 2 ? table->replies[link / 2] : table->flows[link / 2].key;
}

static inline bool flow_has_key(const struct flow_table *table, flow_link link,
				const struct flow_key *key)
{
	const uint64_t *words = flow_key_words(table, link);
	uint64_t differs =
		(FLOW_LOAD(words[0]) ^ key->words[0]) | (FLOW_LOAD(words[1]) ^ key->words[1]);

	if (flow_key_is_ipv6(key))
		for (unsigned i = FLOW_KEY_WORDS; i < FLOW_KEY_WORDS6; i++)
			differs |= key->words[i] ^ FLOW_LOAD(table->addresses[link % 2][link / 2]
								     .words[i - FLOW_KEY_WORDS]);
	return !differs;
}

static inline void flow_read_key(const struct flow_table *table, flow_link link,
				 struct flow_key *key)
{
	const uint64_t *words = flow_key_words(table, link);

	key->words[0] = FLOW_LOAD(words[0]);
	key->words[1] = FLOW_LOAD(words[1]);
	for (unsigned i = FLOW_KEY_WORDS; flow_key_is_ipv6(key) && i < FLOW_KEY_WORDS6; i++)
		key->words[i] =
			FLOW_LOAD(table->addresses[link % 2][link / 2].words[i - FLOW_KEY_WORDS]);
}

/* Turns a side of the linked key into the same side of the flow's first key, and back. */
static inline unsigned flow_side(union flow_status status, flow_link link, unsigned side)
{
	return side ^ (link & status.flipped);
}

/* Whether the linked key matches packets from this side of it. */
static inline bool flow_faces(union flow_status status, flow_link link, unsigned side)
{
	return link % 2 == (status.translated & (flow_side(status, link, side) ^ status.opener));
}

/*
 * Changes a detail word of a flow. A swap is needed only where another user can put a new flow into
 * the slot. The note of the last TCP packet does without: a stray one only fails to match.
 */
static inline void flow_set_detail(bool shared, struct flow *flow, unsigned index, uint64_t old,
				   uint64_t new)
{
	if (!shared || index == FLOW_WORD_LAST)
		POKE(flow->details[index], new);
	else if (new != old)
		FLOW_SWAP(flow->details[index], old, new);
}

/* table.c */

/* Returns false if the slot holds no live flow. */
bool flow_read(const struct flow_table *table, uint32_t slot, struct flow_state *state);
bool flow_read_whole(const struct flow_table *table, uint32_t slot, struct flow_copy *copy);
void flow_read_extras(const struct flow_table *table, uint32_t slot, struct flow_extras *extras);
void flow_write_extras(struct flow_table *table, uint32_t slot, const struct flow_extras *extras);
/* Copies the state of the flow that a packet from `side` matches. It may have expired. */
flow_link flow_find(const struct flow_table *table, const struct flow_key *key, unsigned side,
		    uint64_t hash, struct flow_state *state);
/* Returns false, and writes nothing, if the status is no longer that of `old`. */
bool flow_update(struct flow_table *table, uint32_t slot, const struct flow_state *old,
		 const struct flow_state *new);

/* life.c */

/* An end that no feed hears of. */
#define FLOW_SILENT (FLOW_FLUSHED + 1)

enum flow_outcome {
	FLOW_INSERTED,
	/* Another flow matches the opener's packets, or the responder's. */
	FLOW_EXISTS,
	FLOW_REPLY_TAKEN,
	FLOW_NO_ROOM,
};

/* What flow_insert() needs. It is a struct flow_copy whose large parts may lie elsewhere. */
struct flow_draft {
	const struct flow_key *keys[2];
	uint64_t hashes[2];
	struct flow_state state;
	struct flow_notes notes;
	const struct flow_extras *extras;
	/* With FLOW_COUNTED. An inserted flow takes them over. */
	const uint32_t *holds;
};

/* Sets `*result` to the slot. It tells no feed. */
enum flow_outcome flow_insert(struct flow_table *table, unsigned user,
			      const struct flow_draft *draft, uint32_t now, uint32_t *result);
/* Returns false if the status is no longer the given one. */
bool flow_remove(struct flow_table *table, unsigned user, uint32_t slot, union flow_status status,
		 enum flow_news news);

/* feed.c */

void flow_tell_feeds(struct flow_table *table, unsigned user, uint32_t slot,
		     union flow_status status, enum flow_news news);
void flow_feeds_free(struct flow_table *table);

/* The load pairs with the store in flow_feed_open(). */
static inline void flow_tell(struct flow_table *table, unsigned user, uint32_t slot,
			     union flow_status status, enum flow_news news)
{
	if (FLOW_LOAD(table->feed_count) &&
	    (PEEK(table->tells_all) || PEEK(table->notes[slot].flags) & FLOW_LOGGED))
		flow_tell_feeds(table, user, slot, status, news);
}

/* record.c */

void flow_describe(const struct flow_table *table, const struct flow_copy *copy, uint32_t now,
		   struct flow_record *record);

/* tally.c */

#define TALLY_WAYS 8

/* Adds one to the count of `identity`, and returns the hold that takes it off. 0 if it cannot. */
uint32_t tally_hold(struct flow_table *table, uint64_t identity);
uint32_t tally_read(const struct flow_table *table, uint64_t identity);
/* Whether the hold is one on `identity`. */
bool tally_is(const struct flow_table *table, uint32_t hold, uint64_t identity);
/* Gives up each hold that is not 0, and makes it 0. */
void tally_release(struct flow_table *table, uint32_t holds[FLOW_HOLDS]);
