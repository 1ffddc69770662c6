/* Grows one tree, in a form that image.c packs. */
#pragma once

#include "forest/cut.h"
#include "forest/pieces.h"

struct draft_entry {
	/* WEIR_NO_MATCH if the entry is empty. */
	uint32_t best_rule;
	/* A node's or leaf's number within its part, times two, plus ENTRY_IS_LEAF. */
	uint32_t target;
};

struct draft_node {
	key_bits mask;
	uint32_t first_child;
	/* In the image, in NODE_UNITs from the start of the part's nodes. */
	uint32_t offset;
};

/* The subtrees below a run of the root's children. One thread grows a part. */
struct forest_part {
	ARRAY(struct draft_node) nodes;
	ARRAY(struct draft_entry) entries;
	struct leaf_pool leaves;
	size_t node_units;
};

struct draft_tree {
	key_bits mask;
	uint32_t best_rule;
	/* Root child i is subtrees[subtree_of[i]], which lies in part `subtree_of[i] / part_size`.
	 */
	uint32_t *subtree_of;
	struct draft_entry *subtrees;
	struct forest_part *parts;
	size_t part_count, part_size;
};

struct tree_limits {
	/* How many leaf slots a rule may take on average, and how many children a node per rule. */
	double copies, spread;
	/* A node has more rules than this. */
	unsigned leaf;
	bool few_runs;
};

bool tree_grow(struct build *build, const struct pieces *pieces, const uint32_t *members,
	       size_t count, struct tree_limits limits, struct draft_tree *tree);
void tree_free(struct build *build, struct draft_tree *tree);

static inline size_t node_units(key_bits mask)
{
	return 1 + ((sizeof(uint32_t) << bits_count(mask)) + NODE_UNIT - 1) / NODE_UNIT;
}
