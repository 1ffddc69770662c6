#include "rules/analysis/pool.h"

#include <stdlib.h>

enum {
	BLOCK_BYTES = 1 << 20
};

struct pool_block {
	struct pool_block *below;
	size_t size, used;
	char bytes[];
};

static bool push_block(struct pool *pool, size_t size)
{
	struct pool_block *block = NULL;

	if (size == BLOCK_BYTES && pool->spare) {
		block = pool->spare;
		pool->spare = NULL;
	} else if (size <= pool->budget - pool->reserved) {
		block = malloc(sizeof *block + size);
	}
	if (!block) {
		pool->failed = true;
		return false;
	}
	*block = (struct pool_block){.below = pool->top, .size = size};
	pool->top = block;
	pool->reserved += size;
	return true;
}

void *pool_take(struct pool *pool, size_t count, size_t size)
{
	size_t bytes = (count * size + 7) & ~(size_t)7;

	if ((!pool->top || bytes > pool->top->size - pool->top->used) &&
	    !push_block(pool, bytes > BLOCK_BYTES ? bytes : BLOCK_BYTES))
		return NULL;
	pool->top->used += bytes;
	return pool->top->bytes + pool->top->used - bytes;
}

struct pool_mark pool_mark(const struct pool *pool)
{
	return (struct pool_mark){pool->top, pool->top ? pool->top->used : 0};
}

void pool_release(struct pool *pool, struct pool_mark mark)
{
	while (pool->top != mark.block) {
		struct pool_block *block = pool->top;

		pool->top = block->below;
		pool->reserved -= block->size;
		/* Work that goes to and fro over a block's edge must not call malloc each time. */
		if (block->size == BLOCK_BYTES && !pool->spare)
			pool->spare = block;
		else
			free(block);
	}
	if (pool->top)
		pool->top->used = mark.used;
}

void pool_free(struct pool *pool)
{
	pool_release(pool, (struct pool_mark){0});
	free(pool->spare);
	pool->spare = NULL;
}
