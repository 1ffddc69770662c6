/*
 * A stack of memory with a budget. A failure is sticky, so a long computation may run on with empty
 * results and test `failed` once, before it trusts them.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Set `budget` and leave the rest zero. */
struct pool {
	size_t budget, reserved;
	struct pool_block *top, *spare;
	bool failed;
};

struct pool_mark {
	struct pool_block *block;
	size_t used;
};

/* Aligned to 8 bytes and not cleared. NULL on failure. */
void *pool_take(struct pool *pool, size_t count, size_t size);
struct pool_mark pool_mark(const struct pool *pool);
/* Gives back everything taken since the mark. */
void pool_release(struct pool *pool, struct pool_mark mark);
void pool_free(struct pool *pool);
