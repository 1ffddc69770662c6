/* Packs draft trees into the layout that lookups read. */
#pragma once

#include "forest/tree.h"

struct draft_forest {
	struct draft_tree trees[MAX_TREES];
	unsigned count;
	uint32_t rule_count;
	const uint32_t *blankets;
	bool uses_runs;
};

/* Each tree is a wave of its own. */
bool image_plan(struct build *build, const struct draft_forest *draft, struct forest *header,
		size_t *size);
/* `forest` has the planned size and is aligned to a line. */
void image_fill(struct forest *forest, const struct forest *header,
		const struct draft_forest *draft);
