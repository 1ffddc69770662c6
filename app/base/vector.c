#include "base/vector.h"

#include <malloc.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
	LARGE_BLOCK_BYTES = 8 << 20
};

void advise_huge_pages(void *block, size_t size)
{
	if (!block || size < LARGE_BLOCK_BYTES)
		return;
	/* Advice on only a part would split the mapping, and realloc() could no longer move it. */
	size_t lead = (uintptr_t)block % (size_t)getpagesize();

	madvise((char *)block - lead, lead + malloc_usable_size(block), MADV_HUGEPAGE);
}

bool vector_grow(void *items, size_t *capacity, size_t needed, size_t item_size)
{
	size_t wanted = 2 * *capacity + 8;
	void *block;

	if (wanted < needed)
		wanted = needed;
	memcpy(&block, items, sizeof block);
	block = reallocarray(block, wanted, item_size);
	if (!block)
		return false;
	advise_huge_pages(block, wanted * item_size);
	memcpy(items, &block, sizeof block);
	*capacity = wanted;
	return true;
}
