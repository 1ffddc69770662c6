#include "cache/pool.h"

#include "core/field.h"
#include "core/pages.h"

enum {
	ALIGNMENT = 16,
	CHUNK_BYTES = 4 << 20,
	/* A larger block gets a chunk of its own, so that little of a shared one is wasted. */
	SHARED_BYTES = CHUNK_BYTES / 8,
};

/* Each block follows a pointer to its chunk. */
struct chunk {
	_Alignas(ALIGNMENT) size_t size;
	size_t used, blocks;
};

static struct chunk *new_chunk(struct cache_pool *pool, size_t size)
{
	struct chunk *chunk = pages_map(size);

	if (chunk) {
		*chunk = (struct chunk){.size = size, .used = sizeof *chunk};
		pool->bytes += size;
	}
	return chunk;
}

void *cache_pool_take(struct cache_pool *pool, size_t size)
{
	size_t needed = ALIGNMENT + (size + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
	char *block = NULL;

	pthread_mutex_lock(&pool->lock);
	struct chunk *chunk = pool->open;

	if (needed > SHARED_BYTES)
		chunk = new_chunk(pool, sizeof *chunk + needed);
	else if (!chunk || chunk->used + needed > chunk->size)
		chunk = pool->open = new_chunk(pool, CHUNK_BYTES);
	if (chunk) {
		block = (char *)chunk + chunk->used + ALIGNMENT;
		chunk->used += needed;
		chunk->blocks++;
	}
	pthread_mutex_unlock(&pool->lock);
	if (block)
		((struct chunk **)block)[-1] = chunk;
	return block;
}

void cache_pool_give_back(struct cache_pool *pool, void *block)
{
	if (!block)
		return;
	struct chunk *chunk = ((struct chunk **)block)[-1];

	pthread_mutex_lock(&pool->lock);
	if (--chunk->blocks == 0) {
		if (pool->open == chunk)
			pool->open = NULL;
		pool->bytes -= chunk->size;
		pages_unmap(chunk, chunk->size);
	}
	pthread_mutex_unlock(&pool->lock);
}
