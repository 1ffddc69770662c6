/* Hands a node's rules to its children, and finds the children that are the same. */
#pragma once

#include "forest/bits.h"

#define NO_SUBTREE UINT32_MAX

struct subtree {
	uint32_t first, size;
	/* One child that leads here, and the index bits in which the others differ from it. */
	uint32_t index, varying;
};

struct forest_placement {
	uint32_t index, open;
};

/* Zero-initialise it. It may be used again. */
struct forest_division {
	struct run_list runs;
	/* For each child, its subtree or NO_SUBTREE. */
	index_array subtree_of;
	ARRAY(struct subtree) subtrees;
	index_array members;
	/* The subtrees' sizes added up. */
	size_t copies;

	ARRAY(struct forest_placement) placements;
	index_array slots;
};

bool divide(struct build *build, struct forest_division *division, const uint32_t *members,
	    const struct pattern *patterns, size_t count, key_bits mask);
void division_free(struct build *build, struct forest_division *division);

/* What the packets of a subtree have in common, given what those of its parent have. */
static inline struct pattern subtree_region(const struct forest_division *division,
					    const struct subtree *subtree, struct pattern parent)
{
	parent.known |= runs_deposit(&division->runs, ~subtree->varying);
	parent.ones |= runs_deposit(&division->runs, subtree->index & ~subtree->varying);
	return parent;
}

static inline uint32_t members_hash(const uint32_t *members, size_t count)
{
	uint64_t hash = 0;

	for (size_t i = 0; i < count; i++)
		hash = ((hash << 23 | hash >> 41) + members[i] + 1) * 0x9e3779b97f4a7c15;
	return hash >> 32;
}
