/*
 * The memory of the cache's records. A large build stores thousands, and from malloc() they would
 * fault in one small page at a time. Here they are packed into chunks on huge pages, and a chunk
 * goes back to the system with its last record.
 */
#pragma once

#include <pthread.h>
#include <stddef.h>

struct cache_pool {
	pthread_mutex_t lock;
	/* The chunk that is being filled. */
	struct chunk *open;
	/* Of all chunks. */
	size_t bytes;
};

/* Aligned to 16 bytes, or NULL. Both are thread-safe. */
void *cache_pool_take(struct cache_pool *pool, size_t size);
/* `block` may be NULL. */
void cache_pool_give_back(struct cache_pool *pool, void *block);
