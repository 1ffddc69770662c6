#include "forest/image.h"

#include "forest/divide.h"

enum {
	CORE_CACHE_BYTES = 2 << 20,
	/* Packets pass through that cache too, and leave a table about this much. */
	CACHED_TABLE_BYTES = 384 << 10,
};

/* Where the next part goes. */
struct forest_cursor {
	size_t node_units, blocks;
};

static size_t whole_lines(size_t units)
{
	return units + -units % LINE_UNITS;
}

static void pass_part(struct forest_cursor *cursor, const struct forest_part *part)
{
	cursor->node_units += whole_lines(part->node_units);
	cursor->blocks += part->leaves.blocks.count;
}

static void pass_tree(struct forest_cursor *cursor, const struct draft_tree *tree)
{
	cursor->node_units += whole_lines(node_units(tree->mask));
	for (size_t i = 0; i < tree->part_count; i++)
		pass_part(cursor, &tree->parts[i]);
}

static uint32_t pack_entry(const struct forest *forest, const struct forest_part *part,
			   struct forest_cursor base, struct draft_entry entry)
{
	if (entry.best_rule == WEIR_NO_MATCH)
		return EMPTY_ENTRY;
	size_t number = entry.target & ENTRY_IS_LEAF
				? base.blocks + entry.target / 2
				: base.node_units + part->nodes.items[entry.target / 2].offset;

	return entry.best_rule >> forest->rule_shift << forest->priority_shift | number * 2 |
	       (entry.target & ENTRY_IS_LEAF);
}

static struct forest_node *place_node(struct forest *forest, size_t number, key_bits mask)
{
	struct forest_node *node =
		(struct forest_node *)((char *)forest + forest->nodes + number * NODE_UNIT);

	if (forest->uses_runs)
		memcpy(node->cut.runs, runs_of(mask).runs, sizeof node->cut.runs);
	else
		memcpy(node->cut.mask, &mask, sizeof node->cut.mask);
	return node;
}

static void write_part(struct forest *forest, const struct forest_part *part,
		       struct forest_cursor base)
{
	for (size_t i = 0; i < part->nodes.count; i++) {
		const struct draft_node *draft = &part->nodes.items[i];
		struct forest_node *node =
			place_node(forest, base.node_units + draft->offset, draft->mask);

		for (size_t child = 0, end = (size_t)1 << bits_count(draft->mask); child < end;
		     child++)
			node->children[child] =
				pack_entry(forest, part, base,
					   part->entries.items[draft->first_child + child]);
	}
	leaf_pool_write(&part->leaves, forest, forest->leaves, base.blocks);
}

static void write_tree(struct forest *forest, const struct draft_tree *tree,
		       struct forest_cursor *cursor)
{
	struct forest_node *root = place_node(forest, cursor->node_units, tree->mask);
	struct forest_cursor bases[tree->part_count];

	cursor->node_units += whole_lines(node_units(tree->mask));
	for (size_t i = 0; i < tree->part_count; i++) {
		bases[i] = *cursor;
		write_part(forest, &tree->parts[i], *cursor);
		pass_part(cursor, &tree->parts[i]);
	}
	for (size_t child = 0, end = (size_t)1 << bits_count(tree->mask); child < end; child++) {
		uint32_t subtree = tree->subtree_of[child],
			 part = subtree / (uint32_t)tree->part_size;

		root->children[child] = subtree == NO_SUBTREE
						? EMPTY_ENTRY
						: pack_entry(forest, &tree->parts[part],
							     bases[part], tree->subtrees[subtree]);
	}
}

static unsigned bits_for(size_t value)
{
	return 64 - __builtin_clzll(value | 1);
}

bool image_plan(struct build *build, const struct draft_forest *draft, struct forest *header,
		size_t *size)
{
	struct forest_cursor total = {0};

	*header = (struct forest){.uses_runs = draft->uses_runs, .tree_count = draft->count};
	*size = sizeof *header;
	for (unsigned i = 0; i < draft->count; i++) {
		header->trees[i] = (struct forest_tree){
			.root = total.node_units,
			.best_rule = draft->trees[i].best_rule,
			.ends_wave = true,
			.huge_root = node_units(draft->trees[i].mask) * NODE_UNIT >
				     3 * (size_t)CORE_CACHE_BYTES,
		};
		pass_tree(&total, &draft->trees[i]);
	}
	header->blanket = draft->blankets[0];
	if (memcmp(draft->blankets, draft->blankets + 1, (TAGS - 1) * sizeof(uint32_t)) != 0)
		header->blankets = image_section(size, TAGS * sizeof(uint32_t));
	header->nodes = image_section(size, total.node_units * NODE_UNIT);
	if (draft->count)
		header->leaves =
			leaf_section_plan(&draft->trees[0].parts[0].leaves, total.blocks, size);
	/* The counts are one past the largest numbers, so no real entry is all ones. */
	header->priority_shift = 1 + bits_for(MAX_OF(total.node_units, total.blocks));
	if (header->priority_shift > 31)
		return build_fail(build, "the table has more than 2^30 nodes or leaves");
	header->rule_shift = MAX_OF(bits_for(draft->rule_count) + header->priority_shift, 32) - 32;
	header->prefetches = *size > CACHED_TABLE_BYTES;
	return true;
}

void image_fill(struct forest *forest, const struct forest *header,
		const struct draft_forest *draft)
{
	struct forest_cursor cursor = {0};

	*forest = *header;
	if (header->blankets)
		memcpy((char *)forest + header->blankets, draft->blankets, TAGS * sizeof(uint32_t));
	for (unsigned i = 0; i < draft->count; i++)
		write_tree(forest, &draft->trees[i], &cursor);
}
