#include "forest/tree.h"

#include <math.h>

#include "forest/divide.h"

enum {
	MAX_DEPTH = 12,
	/* A rule is tested against this many better ones that may cover it. */
	MAX_COVERS = 48,
	/* A node this small expects only leaves below it, and keeps no copies in reserve. */
	LAST_LEVEL_RULES = 32,
	RECENT_LEAVES = 4096,
	/* Parts are many enough to balance the threads, whose number must not change the table. */
	RULES_PER_PART = 8192,
	MAX_PARTS = 64,
};

/* A cut may use the allowed factor of copies raised to this power. The rest is for its children. */
#define ROOT_SHARE 0.9
#define NODE_SHARE 0.7

struct recent_leaf {
	uint32_t members[BLOCK_SLOTS], count, leaf;
};

struct grower {
	struct build *build;
	const struct pieces *pieces;
	struct tree_limits limits;
	struct forest_part *part;
	struct cut_chooser chooser;
	ARRAY(struct pattern) patterns;
	struct forest_division divisions[MAX_DEPTH];
	struct recent_leaf recent[RECENT_LEAVES];
};

/* Drops the members that no packet of the region can match first, and takes the others' patterns.
 */
static size_t sift(struct grower *grower, uint32_t *members, size_t count, struct pattern region)
{
	struct weir_box bounds = box_of_pattern(region), covers[MAX_COVERS];
	struct pattern cover_patterns[MAX_COVERS];
	size_t kept = 0, cover_count = 0;

	for (size_t i = 0; i < count; i++) {
		const struct weir_box *box = &grower->pieces->boxes[members[i]];

		if (!box_overlaps(box, &bounds))
			continue;
		struct weir_box clipped = box_clip(box, &bounds);
		struct pattern pattern = pattern_of_box(&clipped);
		bool hidden = bits_any((pattern.ones ^ region.ones) & pattern.known & region.known);

		for (size_t j = 0; j < cover_count && !hidden; j++)
			hidden = !bits_any((~pattern.known |
					    (pattern.ones ^ cover_patterns[j].ones)) &
					   cover_patterns[j].known) &&
				 box_covers(&covers[j], &clipped);
		if (hidden)
			continue;
		if (cover_count < MAX_COVERS) {
			covers[cover_count] = clipped;
			cover_patterns[cover_count++] = pattern;
		}
		grower->patterns.items[kept] = pattern;
		members[kept++] = members[i];
		if (box_covers(&clipped, &bounds))
			break;
	}
	return kept;
}

static bool make_leaf(struct grower *grower, const uint32_t *members, size_t count,
		      struct draft_entry *entry)
{
	const struct pieces *pieces = grower->pieces;
	struct recent_leaf *recent = &grower->recent[members_hash(members, count) % RECENT_LEAVES];
	uint32_t leaf = recent->leaf;

	if (!count) {
		*entry = (struct draft_entry){.best_rule = WEIR_NO_MATCH};
		return true;
	}
	if (recent->count != count ||
	    memcmp(recent->members, members, count * sizeof *members) != 0) {
		if (!leaf_pool_add(&grower->part->leaves, pieces->boxes, pieces->rules, members,
				   count, &leaf))
			return false;
		if (count <= BLOCK_SLOTS) {
			*recent = (struct recent_leaf){.count = count, .leaf = leaf};
			memcpy(recent->members, members, count * sizeof *members);
		}
	}
	*entry = (struct draft_entry){piece_rule(pieces, members[0]), leaf * 2 + ENTRY_IS_LEAF};
	return true;
}

static bool add_node(struct grower *grower, key_bits mask, size_t children, uint32_t *number)
{
	struct forest_part *part = grower->part;
	size_t units = node_units(mask), first_child = part->entries.count;

	if (part->node_units % LINE_UNITS + MIN_OF(units, LINE_UNITS) > LINE_UNITS)
		part->node_units += -part->node_units % LINE_UNITS;
	if ((part->node_units + units) >> LEAF_BITS)
		return build_fail(grower->build, "the nodes need more than 2 GiB");
	*number = part->nodes.count;
	if (!array_push(grower->build, &part->nodes,
			(struct draft_node){mask, first_child, part->node_units}) ||
	    !array_reserve(grower->build, &part->entries, children))
		return false;
	part->node_units += units;
	part->entries.count += children;
	return true;
}

static struct cut_limits cut_limits(struct tree_limits limits, size_t count, double copies,
				    double share)
{
	unsigned bits = (unsigned)ceil(log2((double)count * limits.spread));

	return (struct cut_limits){MIN_OF(MAX_OF(bits, 3), MAX_CUT_BITS),
				   (double)count * pow(copies, share), limits.few_runs, INFINITY};
}

static bool grow(struct grower *grower, uint32_t *members, size_t count, struct pattern region,
		 double copies, unsigned depth, struct draft_entry *entry);

static bool grow_children(struct grower *grower, uint32_t node, struct pattern region,
			  double copies, unsigned depth)
{
	struct forest_division *division = &grower->divisions[depth];
	size_t first = grower->part->nodes.items[node].first_child;

	for (size_t child = 0; child < division->subtree_of.count; child++) {
		uint32_t number = division->subtree_of.items[child];
		const struct subtree *subtree =
			number == NO_SUBTREE ? NULL : &division->subtrees.items[number];
		struct draft_entry entry = {.best_rule = WEIR_NO_MATCH};

		if (subtree && subtree->index != child)
			entry = grower->part->entries.items[first + subtree->index];
		else if (subtree && !grow(grower, division->members.items + subtree->first,
					  subtree->size, subtree_region(division, subtree, region),
					  copies, depth + 1, &entry))
			return false;
		grower->part->entries.items[first + child] = entry;
	}
	return true;
}

/* `copies` is how many slots each of the members may take on average. */
static bool grow(struct grower *grower, uint32_t *members, size_t count, struct pattern region,
		 double copies, unsigned depth, struct draft_entry *entry)
{
	size_t given = count;
	struct cut_choice cut = {0};
	uint32_t node = 0;

	if (count > BLOCK_SLOTS) {
		if (!array_reserve(grower->build, &grower->patterns, count))
			return false;
		count = sift(grower, members, count, region);
	}
	if (count > grower->limits.leaf && depth < MAX_DEPTH) {
		copies *= (double)given / (double)count;
		if (!cut_choose(&grower->chooser, grower->patterns.items, count, region.known,
				cut_limits(grower->limits, count, copies,
					   count > LAST_LEVEL_RULES ? NODE_SHARE : 1),
				&cut))
			return false;
	}
	if (!bits_any(cut.mask))
		return make_leaf(grower, members, count, entry);

	struct forest_division *division = &grower->divisions[depth];

	if (!divide(grower->build, division, members, grower->patterns.items, count, cut.mask) ||
	    !add_node(grower, cut.mask, division->subtree_of.count, &node))
		return false;
	*entry = (struct draft_entry){piece_rule(grower->pieces, members[0]), node * 2};
	return grow_children(grower, node, region,
			     copies * (double)count / (double)division->copies, depth);
}

struct growth {
	struct draft_tree *tree;
	struct grower *growers;
	struct forest_division root;
	double copies;
};

static bool grow_part(void *context, size_t index, unsigned thread)
{
	struct growth *growth = context;
	struct draft_tree *tree = growth->tree;
	struct grower *grower = &growth->growers[thread];
	const struct forest_division *root = &growth->root;
	size_t end = MIN_OF((index + 1) * tree->part_size, root->subtrees.count);

	grower->part = &tree->parts[index];
	memset(grower->recent, 0, sizeof grower->recent);
	if (!leaf_pool_init(&grower->part->leaves, grower->build, grower->pieces->fields))
		return false;
	for (size_t i = index * tree->part_size; i < end; i++) {
		const struct subtree *subtree = &root->subtrees.items[i];
		struct pattern region = {0};

		if (subtree->size > BLOCK_SLOTS)
			region = subtree_region(root, subtree, region);
		/* Members lie all over the ruleset, so fetch those of a later subtree now. */
		for (size_t j = 0; i + 8 < end && j < MIN_OF(subtree[8].size, 8); j++)
			__builtin_prefetch(
				&grower->pieces->boxes[root->members.items[subtree[8].first + j]]);
		if (!grow(grower, root->members.items + subtree->first, subtree->size, region,
			  growth->copies, 0, &tree->subtrees[i]))
			return false;
	}
	return true;
}

static bool cut_root(struct growth *growth, const uint32_t *members, size_t count)
{
	struct grower *grower = growth->growers;
	struct pattern *patterns = build_alloc(grower->build, count, sizeof *patterns);
	struct cut_limits limits =
		cut_limits(grower->limits, count, grower->limits.copies, ROOT_SHARE);
	struct cut_choice cut = {0};

	if (!patterns)
		return false;
	for (size_t i = 0; i < count; i++)
		patterns[i] = pattern_of_box(&grower->pieces->boxes[members[i]]);
	if (count > BLOCK_SLOTS &&
	    !cut_choose(&grower->chooser, patterns, count, (key_bits){0}, limits, &cut))
		return false;
	growth->tree->mask = cut.mask;
	if (!divide(grower->build, &growth->root, members, patterns, count, growth->tree->mask))
		return false;
	build_free(grower->build, patterns);
	growth->copies = grower->limits.copies * (double)count / (double)growth->root.copies;
	return true;
}

static void grower_free(struct grower *grower)
{
	struct build *build = grower->build;

	for (unsigned depth = 0; depth < MAX_DEPTH; depth++)
		division_free(build, &grower->divisions[depth]);
	cut_chooser_free(&grower->chooser);
	array_free(build, &grower->patterns);
}

bool tree_grow(struct build *build, const struct pieces *pieces, const uint32_t *members,
	       size_t count, struct tree_limits limits, struct draft_tree *tree)
{
	size_t parts = 1 + MIN_OF(count / RULES_PER_PART, MAX_PARTS - 1);
	size_t threads = MIN_OF(build->options.threads, parts);
	struct growth growth = {.tree = tree,
				.growers = build_alloc(build, threads, sizeof(struct grower))};

	*tree = (struct draft_tree){.best_rule = piece_rule(pieces, members[0]),
				    .part_count = parts};
	if (!growth.growers)
		return false;
	for (size_t i = 0; i < threads; i++) {
		growth.growers[i].build = growth.growers[i].chooser.build = build;
		growth.growers[i].pieces = pieces;
		growth.growers[i].limits = limits;
	}
	if (!cut_root(&growth, members, count))
		return false;
	tree->part_size = growth.root.subtrees.count / MAX_OF(parts, 1) + 1;
	tree->parts = build_alloc(build, parts, sizeof *tree->parts);
	tree->subtrees = build_alloc(build, growth.root.subtrees.count, sizeof *tree->subtrees);
	if (!tree->parts || !tree->subtrees || !build_parallel(build, parts, grow_part, &growth))
		return false;
	tree->subtree_of = growth.root.subtree_of.items;
	growth.root.subtree_of.items = NULL;
	division_free(build, &growth.root);
	for (size_t i = 0; i < threads; i++)
		grower_free(&growth.growers[i]);
	build_free(build, growth.growers);
	return true;
}

void tree_free(struct build *build, struct draft_tree *tree)
{
	for (struct forest_part *part = tree->parts; part < tree->parts + tree->part_count;
	     part++) {
		array_free(build, &part->nodes);
		array_free(build, &part->entries);
		array_free(build, &part->leaves.blocks);
		array_free(build, &part->leaves.labels);
	}
	build_free(build, tree->parts);
	build_free(build, tree->subtrees);
	build_free(build, tree->subtree_of);
}
