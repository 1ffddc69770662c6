#include "dataplane/route/garbage.h"

#include <stdlib.h>

void garbage_add(struct garbage *garbage, garbage_release *release, void *owner, uintptr_t item)
{
	(void)vector_push(&garbage->scraps, (struct scrap){release, owner, item});
}

static void free_block(void *block, uintptr_t item)
{
	(void)item;
	free(block);
}

void garbage_add_block(struct garbage *garbage, const void *block)
{
	if (block)
		garbage_add(garbage, free_block, (void *)block, 0);
}

bool garbage_seal(struct garbage *garbage)
{
	garbage->sealed = garbage->scraps.count;
	return garbage->sealed;
}

void garbage_collect(struct garbage *garbage)
{
	struct scrap *scraps = garbage->scraps.items;

	if (!garbage->sealed)
		return;
	for (size_t i = 0; i < garbage->sealed; i++)
		scraps[i].release(scraps[i].owner, scraps[i].item);
	garbage->scraps.count -= garbage->sealed;
	memmove(scraps, scraps + garbage->sealed, garbage->scraps.count * sizeof *scraps);
	garbage->sealed = 0;
}
