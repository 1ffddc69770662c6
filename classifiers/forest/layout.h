/*
 * forest: a few shallow trees that cut on the best bits of the whole key.
 *
 * Rules are grouped so that those of one tree are narrow in the same field, as in "Scalable
 * Packet Classification Using Hybrid and Dynamic Cuttings". A node takes any bits of the key as
 * the index of a child. Rules that others cover inside a node are dropped, as in "Packet
 * Classification via Improved Space Decomposition Techniques". Most leaves are one block.
 *
 * A blanket is a rule that narrows nothing but the tag, such as one for established flows or a
 * catch-all. It is in no tree. A packet starts with its tag's first blanket as its best match.
 *
 * An entry is 32 bits. From the top: a coarse priority, which is at most the best rule below it,
 * the number of a node or a leaf, and a bit that says which. The priority takes the bits that
 * the numbers leave, and lets a packet that already has a better match stop. All ones is empty.
 */
#pragma once

#include "core/engine.h"
#include "core/leaf.h"

enum {
	MAX_TREES = 6,
	MAX_CUT_BITS = 24,
	MAX_RUNS = 4,
	NODE_UNIT = 16,
	LINE_UNITS = LINE_BYTES / NODE_UNIT,
	ENTRY_IS_LEAF = 1,
	TAGS = UINT8_MAX + 1,
};

#define EMPTY_ENTRY UINT32_MAX

/* Adjacent bits in one 64-bit half of the key, and where they go in the index. */
struct forest_run {
	uint8_t half, shift, width, place;
};

/* The index is the chosen bits in the key's order. Without a fast pext they are held as runs. */
union forest_cut {
	uint64_t mask[2];
	struct forest_run runs[MAX_RUNS];
};

/* A node's number is its offset in NODE_UNITs. One that fits in a line does not cross one. */
struct forest_node {
	union forest_cut cut;
	uint32_t children[];
};

_Static_assert(sizeof(struct forest_node) == NODE_UNIT,
	       "a node of up to eight children is one line");

struct forest_tree {
	uint32_t root, best_rule;
	/* Trees of one wave start together. A later wave takes only the packets it could improve.
	 */
	bool ends_wave;
	/* Whether the root alone is too large for the caches. */
	bool huge_root;
	/* Whether most packets find a leaf right below the root. */
	bool shallow;
};

struct forest {
	size_t nodes;
	struct leaf_section leaves;
	/* Where each tag's blanket lies, or 0 if all have `blanket`. */
	uint32_t blankets, blanket;
	/* An entry's priority is `entry >> priority_shift`, and a rule's is `rule >> rule_shift`.
	 */
	uint8_t priority_shift, rule_shift;
	bool uses_runs;
	/* Whether the table is too large to stay in a core's own cache beside the packets. */
	bool prefetches;
	uint8_t tree_count;
	struct forest_tree trees[MAX_TREES];
};

_Static_assert(sizeof(struct forest) <= 2 * (size_t)LINE_BYTES, "the header stays in cache");

static inline uint64_t key_half(const struct weir_key *key, size_t half)
{
	uint64_t value;

	memcpy(&value, (const char *)key + 8 * half, sizeof value);
	return value;
}

static inline uint32_t index_by_runs(const struct forest_run runs[MAX_RUNS],
				     const struct weir_key *key)
{
	uint32_t index = 0;

#pragma GCC unroll 4
	for (unsigned i = 0; i < MAX_RUNS; i++)
		index |=
			(key_half(key, runs[i].half) >> runs[i].shift & ((1U << runs[i].width) - 1))
			<< runs[i].place;
	return index;
}

DECLARE_LOOKUPS(forest_lookup);
