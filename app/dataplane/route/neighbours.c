#include "dataplane/route/neighbours.h"

#include <stdlib.h>

static size_t bucket_of(const struct neighbours *table, const struct neighbour_key *key)
{
	return neighbours_hash(table, key) % NEIGHBOUR_BUCKETS;
}

struct neighbour *neighbours_find(const struct neighbours *table, const struct neighbour_key *key)
{
	struct neighbour *const *link = &table->buckets[bucket_of(table, key)];

	for (struct neighbour *at; (at = __atomic_load_n(link, __ATOMIC_ACQUIRE)); link = &at->next)
		if (at->key.address == key->address && at->key.link == key->link &&
		    at->key.family == key->family)
			return at;
	return NULL;
}

struct neighbour *neighbours_get(struct neighbours *table, const struct neighbour_key *key)
{
	struct neighbour *neighbour = neighbours_find(table, key);
	struct neighbour **bucket = &table->buckets[bucket_of(table, key)];

	if (neighbour || !(neighbour = malloc(sizeof *neighbour)))
		return neighbour;
	*neighbour = (struct neighbour){.key = *key, .next = *bucket};
	__atomic_store_n(bucket, neighbour, __ATOMIC_RELEASE);
	table->count++;
	return neighbour;
}

void neighbours_release(struct neighbours *table, struct neighbour *neighbour)
{
	if (neighbour->listed || neighbour->routes)
		return;
	struct neighbour **link = &table->buckets[bucket_of(table, &neighbour->key)];

	while (*link != neighbour)
		link = &(*link)->next;
	__atomic_store_n(link, neighbour->next, __ATOMIC_RELEASE);
	table->count--;
	garbage_add_block(table->garbage, neighbour);
}

void neighbours_walk(struct neighbours *table, void (*visit)(void *user, struct neighbour *),
		     void *user)
{
	for (size_t i = 0; i < NEIGHBOUR_BUCKETS; i++) {
		for (struct neighbour *at = table->buckets[i], *next; at; at = next) {
			next = at->next;
			visit(user, at);
		}
	}
}

static void free_entry(void *user, struct neighbour *neighbour)
{
	(void)user;
	free(neighbour);
}

void neighbours_free(struct neighbours *table)
{
	neighbours_walk(table, free_entry, NULL);
}
