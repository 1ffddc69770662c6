/* A copy of Linux's neighbour tables, with one writer and any number of readers. */
#pragma once

#include "base/hash.h"
#include "dataplane/route/garbage.h"
#include "packet/header.h"

#define NEIGHBOUR_BUCKETS (1 << 16)
/* Set beside a MAC address, since one of all zeros is possible. */
#define MAC_KNOWN ((uint64_t)1 << 63)

struct neighbour_key {
	field_value address;
	/* Linux's index of the interface. */
	uint32_t link;
	uint8_t family;
};

struct neighbour {
	/* As mac_load() gives it, with MAC_KNOWN; or 0. It orders nothing, and nor does `used`. */
	uint64_t mac;
	/* Workers set it, and the writer clears it when it asks Linux to check the neighbour. */
	bool used;
	struct neighbour_key key;
	/* The writer's releases pair with the readers' acquires. */
	struct neighbour *next;

	/* The writer's own. An entry lasts while Linux lists it or it is some route's gateway. */
	uint32_t routes;
	bool listed, stale, failed, seen;
};

struct neighbours {
	struct hash_seed seed;
	struct garbage *garbage;
	size_t count;
	/* Rises after a MAC address becomes known. Its release pairs with the workers' acquire. */
	uint32_t answers;
	struct neighbour *buckets[NEIGHBOUR_BUCKETS];
};

/* Six bytes in the order of the wire. Reads two more. */
static inline uint64_t mac_load(const uint8_t *bytes)
{
	uint64_t word;

	memcpy(&word, bytes, sizeof word);
	return word & 0xffffffffffff;
}

/* Returns 0 while the address is not known. */
static inline uint64_t neighbour_use(struct neighbour *neighbour)
{
	if (!__atomic_load_n(&neighbour->used, __ATOMIC_RELAXED))
		__atomic_store_n(&neighbour->used, true, __ATOMIC_RELAXED);
	return __atomic_load_n(&neighbour->mac, __ATOMIC_RELAXED);
}

static inline uint64_t neighbours_hash(const struct neighbours *table,
				       const struct neighbour_key *key)
{
	uint64_t words[] = {key->address, key->address >> 64, key->link, key->family};

	return hash_words(&table->seed, words, 4);
}

struct neighbour *neighbours_find(const struct neighbours *table, const struct neighbour_key *key);

/* The rest is for the writer. This one adds the entry if it must, and fails for lack of memory. */
struct neighbour *neighbours_get(struct neighbours *table, const struct neighbour_key *key);
/* Takes the entry out if nothing keeps it. */
void neighbours_release(struct neighbours *table, struct neighbour *neighbour);
/* `visit` may release the entry that it is given. */
void neighbours_walk(struct neighbours *table, void (*visit)(void *user, struct neighbour *),
		     void *user);
void neighbours_free(struct neighbours *table);
