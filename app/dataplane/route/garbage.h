/* What the writer has taken out of the router's tables, and workers may still be reading. */
#pragma once

#include "base/vector.h"

typedef void garbage_release(void *owner, uintptr_t item);

struct garbage {
	VECTOR(struct scrap {
		garbage_release *release;
		void *owner;
		uintptr_t item;
	})
	scraps;
	/* How many of the first scraps the running grace period covers. */
	size_t sealed;
};

/* Without the memory to note it, the item is never released. */
void garbage_add(struct garbage *garbage, garbage_release *release, void *owner, uintptr_t item);
/* For a block from malloc(), or NULL. */
void garbage_add_block(struct garbage *garbage, const void *block);
/* Seal, start a grace period, and collect once it has passed. Returns false if there is nothing. */
bool garbage_seal(struct garbage *garbage);
void garbage_collect(struct garbage *garbage);
