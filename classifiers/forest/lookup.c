#include "core/leaf_scan.h"
#include "forest/layout.h"

_Static_assert(MAX_TREES *WEIR_BURST <= WORK_CAPACITY, "every tree's items fit in one list");

struct forest_burst {
	const struct forest *forest;
	const char *nodes;
	const struct weir_key *keys;
	unsigned count;
	_Alignas(64) uint32_t best[WEIR_BURST];
	/* Each item's best match, beside the item. */
	_Alignas(64) uint32_t item_best[WORK_CAPACITY + 16];
	struct work_list at_nodes, at_leaves;
};

ALWAYS_INLINE size_t index_by_mask(const uint64_t mask[2], const struct weir_key *key)
{
#if LANES > 1
	if (__builtin_constant_p(mask[1]) && !mask[1])
		return _pext_u64(key_half(key, 0), mask[0]);
	return _pext_u64(key_half(key, 0), mask[0]) | _pext_u64(key_half(key, 1), mask[1])
							      << __builtin_popcountll(mask[0]);
#else
	/* Only the counting variant comes here: tables for the scalar one use runs. */
	size_t index = 0;

	for (unsigned half = 0, place = 0; half < 2; half++)
		for (uint64_t left = mask[half]; left; left &= left - 1)
			index |= (key_half(key, half) >> __builtin_ctzll(left) & 1) << place++;
	return index;
#endif
}

ALWAYS_INLINE const uint32_t *child_of(const struct forest_node *node, const union forest_cut *cut,
				       bool uses_runs, const struct weir_key *key)
{
	size_t index = uses_runs ? index_by_runs(cut->runs, key) : index_by_mask(cut->mask, key);

	TOUCH(&node->children[index], sizeof *node->children);
	return &node->children[index];
}

ALWAYS_INLINE const struct forest_node *node_at(const char *nodes, uint32_t number)
{
	return (const struct forest_node *)(nodes + (size_t)number * NODE_UNIT);
}

/* Sends every packet through a root. The items keep the packets' order. */
ALWAYS_INLINE void step_root(struct forest_burst *burst, const struct forest_tree *tree,
			     bool uses_runs, uint32_t *restrict entries)
{
	const struct forest_node *node = node_at(burst->nodes, tree->root);
	const struct weir_key *keys = burst->keys;
	union forest_cut cut = node->cut;
	size_t count = burst->count;

	SPEND(3 * count);
	if (tree->huge_root) {
		const uint32_t *children[WEIR_BURST];

		for (size_t i = 0; i < count; i++) {
			children[i] = child_of(node, &cut, uses_runs, &keys[i]);
			__builtin_prefetch(children[i]);
		}
		for (size_t i = 0; i < count; i++)
			entries[i] = *children[i];
	} else if (!uses_runs && !cut.mask[1]) {
		/* The same loop as below, from which the compiler can now drop the second half. */
#pragma GCC unroll 8
		for (size_t i = 0; i < count; i++)
			entries[i] = *child_of(node, &(union forest_cut){.mask = {cut.mask[0], 0}},
					       false, &keys[i]);
	} else {
#pragma GCC unroll 4
		for (size_t i = 0; i < count; i++)
			entries[i] = *child_of(node, &cut, uses_runs, &keys[i]);
	}
}

/* Replaces each item's node by the entry that its packet selects. */
ALWAYS_INLINE void step_nodes(struct forest_burst *burst, bool uses_runs, bool prunes)
{
	struct work_list *work = &burst->at_nodes;
	const struct weir_key *keys = burst->keys;
	const char *nodes = burst->nodes;

	SPEND(STAGE_CYCLES + 5 * work->count);
	for (size_t i = 0, count = work->count; i < count; i++) {
		const struct forest_node *node = node_at(nodes, work->node[i]);
		uint32_t packet = work->packet[i];

		TOUCH(node, sizeof *node);
		work->node[i] = *child_of(node, &node->cut, uses_runs, &keys[packet]);
		if (prunes)
			burst->item_best[i] = burst->best[packet];
	}
}

/* Files entries under nodes or leaves. `packets` is NULL if item i is packet i. */
ALWAYS_INLINE void sort_entries(struct forest_burst *burst, const uint32_t *packets,
				const uint32_t *entries, const uint32_t *best, unsigned count)
{
	unsigned priority_shift = burst->forest->priority_shift,
		 rule_shift = burst->forest->rule_shift;
	unsigned at_nodes = burst->at_nodes.count, at_leaves = burst->at_leaves.count;

	for (unsigned i = 0; i < count; i += LANES) {
		lanes packet = packets ? lanes_load(packets + i) : lanes_count_from(i);
		lanes entry = lanes_load(entries + i);
		lanes number = (entry & ((1U << priority_shift) - 1)) >> 1;
		unsigned alive =
			lanes_valid(count - i) & ~lanes_equal(entry, lanes_all(EMPTY_ENTRY));
		unsigned leaf = lanes_test(entry, ENTRY_IS_LEAF);

		if (best)
			alive &= lanes_below(entry >> priority_shift << rule_shift,
					     lanes_load(best + i));
		at_leaves = work_put(&burst->at_leaves, at_leaves, packet, number, alive & leaf);
		at_nodes = work_put(&burst->at_nodes, at_nodes, packet, number, alive & ~leaf);
	}
	burst->at_nodes.count = at_nodes;
	burst->at_leaves.count = at_leaves;
}

/* Steps until at most `stragglers` items are left at nodes. */
ALWAYS_INLINE void descend(struct forest_burst *burst, struct leaves leaves, unsigned stragglers,
			   bool uses_runs, bool prunes)
{
	struct work_list *work = &burst->at_nodes;
	unsigned fetched = 0;

	for (;;) {
		unsigned count = work->count;

		if (burst->forest->prefetches) {
			for (unsigned i = 0; i < count; i++) {
				__builtin_prefetch(node_at(burst->nodes, work->node[i]));
				__builtin_prefetch(node_at(burst->nodes, work->node[i]) +
						   LINE_UNITS);
			}
			for (; fetched < burst->at_leaves.count; fetched++)
				leaf_prefetch(leaves, burst->at_leaves.node[fetched]);
		}
		if (count <= stragglers)
			return;
		step_nodes(burst, uses_runs, prunes);
		work->count = 0;
		sort_entries(burst, work->packet, work->node, prunes ? burst->item_best : NULL,
			     count);
	}
}

/* For a root whose children are mostly leaves. All packets test one block, without a work list. */
ALWAYS_INLINE void match_root_leaves(struct forest_burst *burst, struct leaves leaves,
				     bool labels_apart, const uint32_t *entries)
{
	_Alignas(64) uint32_t blocks[WEIR_BURST], found[WEIR_BURST], last[WEIR_BURST];
	unsigned count = burst->count, at_nodes = burst->at_nodes.count,
		 at_leaves = burst->at_leaves.count;
	uint32_t numbers = (1U << burst->forest->priority_shift) - 1;

	SPEND(3 * count);
	for (unsigned i = 0; i < count; i += LANES) {
		lanes entry = lanes_load(entries + i), number = (entry & numbers) >> 1;
		/* One more than an empty entry's bits carries out of them. */
		lanes is_leaf = entry &
				~(((entry & numbers) + 1) >> burst->forest->priority_shift) &
				ENTRY_IS_LEAF;

		lanes_store(blocks + i, number & -is_leaf);
		at_nodes = work_put(&burst->at_nodes, at_nodes, lanes_count_from(i), number,
				    ~lanes_test(entry, ENTRY_IS_LEAF) & lanes_valid(count - i));
	}
	for (size_t i = 0; burst->forest->prefetches && i < count; i++)
		leaf_prefetch(leaves, blocks[i]);
	for (size_t i = 0; i < count; i += MATCH_STEP)
		match_blocks(leaves, labels_apart, burst->keys + i, (const uint32_t[]){0, 1, 2, 3},
			     blocks + i, found + i, last + i);
	for (unsigned i = 0; i < count; i += LANES) {
		lanes label = lanes_load(found + i), best = lanes_load(burst->best + i);
		lanes rule = label >> 1 | (label & 1U << 31), final = lanes_load(last + i);
		unsigned more = lanes_test(final, 1) & lanes_valid(count - i);

		best = lanes_min(best, rule);
		lanes_store(burst->best + i, best);
		at_leaves =
			work_put(&burst->at_leaves, at_leaves, lanes_count_from(i),
				 lanes_load(blocks + i) + 1, more & lanes_below(final >> 1, best));
	}
	burst->at_nodes.count = at_nodes;
	burst->at_leaves.count = at_leaves;
}

/* Adds the packets that the tree could improve. If they are many, taking all is faster. */
ALWAYS_INLINE void enter_tree(struct forest_burst *burst, const struct forest_tree *tree,
			      bool uses_runs, bool prunes)
{
	struct work_list *work = &burst->at_nodes;
	_Alignas(64) uint32_t entries[WEIR_BURST];
	unsigned count = burst->count, end = work->count;

	for (unsigned i = 0; prunes && i < count; i += LANES)
		end = work_put(
			work, end, lanes_count_from(i), lanes_all(tree->root),
			lanes_below(lanes_all(tree->best_rule), lanes_load(burst->best + i)) &
				lanes_valid(count - i));
	if (prunes && (end - work->count) * 3 < count) {
		work->count = end;
		return;
	}
	step_root(burst, tree, uses_runs, entries);
	struct leaves leaves = leaves_in(burst->forest, burst->forest->leaves);

	if (!tree->shallow || count % MATCH_STEP)
		sort_entries(burst, NULL, entries, prunes ? burst->best : NULL, count);
	else if (leaves.labels)
		match_root_leaves(burst, leaves, true, entries);
	else
		match_root_leaves(burst, leaves, false, entries);
}

/* Returns the tree after the wave. */
ALWAYS_INLINE const struct forest_tree *
run_wave(struct forest_burst *burst, const struct forest_tree *tree, bool uses_runs, bool prunes)
{
	struct leaves leaves = leaves_in(burst->forest, burst->forest->leaves);

	do
		enter_tree(burst, tree, uses_runs, prunes);
	while (!tree++->ends_wave);
	/* A stage for a few items costs as much as one for many, so those join the next wave. */
	bool last = tree == burst->forest->trees + burst->forest->tree_count;
	unsigned stragglers = last ? 0 : burst->count * FEW_ITEMS / WEIR_BURST;

	descend(burst, leaves, stragglers, uses_runs, prunes);
	if (last)
		leaf_scan(leaves, burst->keys, &burst->at_leaves, burst->best);
	else if (burst->at_leaves.count > stragglers)
		leaf_round(leaves, burst->keys, &burst->at_leaves, burst->best);
	return tree;
}

ALWAYS_INLINE void run_waves(struct forest_burst *burst, bool uses_runs)
{
	const struct forest_tree *tree = burst->forest->trees,
				 *end = tree + burst->forest->tree_count;

	if (tree < end && !burst->forest->blankets)
		tree = run_wave(burst, tree, uses_runs, false);
	while (tree < end)
		tree = run_wave(burst, tree, uses_runs, true);
}

ALWAYS_INLINE void start_with_blankets(struct forest_burst *burst)
{
	const struct forest *forest = burst->forest;
	const uint32_t *blankets = image_at(forest, forest->blankets);

	for (unsigned i = 0; i < WEIR_BURST; i += LANES)
		lanes_store(burst->best + i, lanes_all(forest->blanket));
	if (!forest->blankets)
		return;
#pragma GCC unroll 8
	for (size_t i = 0, count = burst->count; i < count; i++) {
		TOUCH(&blankets[burst->keys[i].tag], sizeof *blankets);
		burst->best[i] = blankets[burst->keys[i].tag];
	}
}

void VARIANT(forest_lookup)(const void *image, const struct weir_key *keys, uint32_t *matches,
			    unsigned count)
{
	struct forest_burst burst;

	burst.forest = image;
	burst.nodes = image_at(image, burst.forest->nodes);
	burst.keys = keys;
	burst.count = count;
	burst.at_nodes.count = burst.at_leaves.count = 0;
	start_with_blankets(&burst);
	if (burst.forest->uses_runs)
		run_waves(&burst, true);
	else
		run_waves(&burst, false);
	best_deliver(burst.best, matches, count);
}
