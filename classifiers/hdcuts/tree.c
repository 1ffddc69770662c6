#include <math.h>
#include <xxhash.h>

#include "core/cover.h"
#include "hdcuts/grid.h"

/*
 * A hybrid tree keeps a long leaf rather than grow past its allowance, so its memory is linear in
 * the rules. Plain HiCuts and HyperCuts have no such limit.
 */
enum {
	ALLOWANCE_PER_RULE = 32,
	MIN_ALLOWANCE = 1 << 16
};

enum {
	FIRST_FORECAST_BYTES = 32 << 20
};

struct child {
	/* Its rules in the family's lists. */
	uint32_t first, count;
	/* Its number, with all ones on each axis where its rules span its cell. */
	uint32_t place;
	/* The first sibling that has the same subtree. That may be the child itself. */
	uint32_t twin;
};

/* The children of one node. */
struct hdcuts_family {
	const struct subspace *parent;
	struct hdcuts_cut cut;
	uint32_t count;
	struct child *children;
	uint32_t *lists;
	/* The rules of the children that are their own twins, and are yet to be built. */
	uint64_t copies;
	double weight;
};

static void shrink_cell(const struct hdcuts_draft *tree, struct subspace *space,
			enum key_field field)
{
	struct key_range cell = box_range(&space->cell, field), hull = EMPTY_RANGE;
	bool spanned = false;

	for (uint32_t i = 0; i < space->count; i++) {
		struct key_range range = box_range(&tree->boxes[space->rules[i]], field);

		if (range_covers(range, cell))
			spanned = true;
		else
			hull = range_join(hull, range_clip(range, cell));
	}
	if (hull.low > hull.high)
		return;
	uint32_t differing = hull.low ^ hull.high;
	uint32_t free_bits = differing ? UINT32_MAX >> __builtin_clz(differing) : 0;

	/* If the narrow rules filled the new cell, no cut could part them from the spanning ones.
	 */
	if (spanned && hull.high - hull.low == free_bits)
		free_bits = MIN_OF(free_bits << 1 | 1, cell.high - cell.low);
	cell = (struct key_range){hull.low & ~free_bits, hull.low | free_bits};
	box_set_range(&space->cell, field, cell);
	if (!spanned)
		box_set_range(&space->reach, field, cell);
}

static struct subspace child_space(const struct hdcuts_family *family, uint32_t number)
{
	struct subspace space = *family->parent;

	space.rules = family->lists + family->children[number].first;
	space.count = family->children[number].count;
	cut_enter(&family->cut, number, &space);
	return space;
}

static bool distribute(struct hdcuts_draft *tree, struct hdcuts_family *family)
{
	uint32_t *ends = tree->sizes.items, total = 0;

	family->children = build_alloc(tree->build, family->count, sizeof *family->children);
	if (!family->children)
		return false;
	cut_count(&family->cut, family->parent->count, ends);
	for (uint32_t i = 0; i < family->count; i++) {
		family->children[i] = (struct child){.first = total, .count = ends[i]};
		ends[i] = total;
		total += family->children[i].count;
	}
	family->lists = build_alloc(tree->build, total, sizeof *family->lists);
	if (!family->lists)
		return false;
	cut_distribute(&family->cut, family->parent, ends, family->lists);
	return true;
}

static bool all_span(const struct hdcuts_draft *tree, const struct subspace *space,
		     enum key_field field)
{
	for (uint32_t i = 0; i < space->count; i++)
		if (!range_covers(box_range(&tree->boxes[space->rules[i]], field),
				  box_range(&space->cell, field)))
			return false;
	return true;
}

/* Equal leaves can be shared anywhere, but a subtree only along an axis that it will not cut. */
static uint32_t place_of(const struct hdcuts_draft *tree, const struct hdcuts_cut *cut,
			 const struct subspace *space, uint32_t number)
{
	unsigned below = 0;

	if (space->count <= tree->settings->leaf_rules)
		return UINT32_MAX;
	for (unsigned i = 0; i < CUT_FIELDS; below += cut->axes[i++].width) {
		if (cut->axes[i].width && all_span(tree, space, cut->axes[i].field)) {
			number |= ((1U << cut->axes[i].width) - 1) << below;
			/* Tells this apart from the last child on the axis. */
			number |= 1U << (WIDE_SLICE_WIDTH + i);
		}
	}
	return number;
}

/* `table` is an open-addressed set of children's numbers plus one, with two slots a child. */
static uint32_t find_twin(const struct hdcuts_family *family, uint32_t number, uint32_t *table)
{
	const struct child *child = &family->children[number];
	const uint32_t *rules = family->lists + child->first;
	size_t bytes = child->count * sizeof *rules;

	for (size_t at = XXH3_64bits_withSeed(rules, bytes, child->place);; at++) {
		uint32_t *slot = &table[at & (2 * family->count - 1)];

		if (!*slot)
			*slot = number + 1;
		const struct child *other = &family->children[*slot - 1];

		if (other->count == child->count && other->place == child->place &&
		    !memcmp(family->lists + other->first, rules, bytes))
			return *slot - 1;
	}
}

/* Where cutting copies the rules, a subtree grows with about the square of their number. */
static double weight(uint32_t rules)
{
	return (double)rules * rules;
}

static bool prune_and_pair(struct hdcuts_draft *tree, struct hdcuts_family *family)
{
	uint32_t *table = build_alloc(tree->build, 2 * (size_t)family->count, sizeof *table);

	if (!table)
		return false;
	for (uint32_t i = 0; i < family->count; i++) {
		struct subspace space = child_space(family, i);
		struct child *child = &family->children[i];

		space.count = drop_covered(tree->boxes, &space.reach, space.rules, space.count);
		child->count = space.count;
		child->place = place_of(tree, &family->cut, &space, i);
		child->twin = find_twin(family, i, table);
		if (child->twin == i) {
			family->copies += child->count;
			family->weight += weight(child->count);
		}
	}
	build_free(tree->build, table);
	return true;
}

static bool grow(struct hdcuts_draft *tree, struct subspace *space, uint32_t index);

static double spent(const struct hdcuts_draft *tree)
{
	return (double)(tree->nodes.count + tree->leaves.rules.count);
}

/* The children split the allowance by their sizes, and each passes on what it does not use. */
static bool grow_children(struct hdcuts_draft *tree, struct hdcuts_family *family, uint32_t first)
{
	double limit = spent(tree) + family->parent->allowance - family->count;

	if (!distribute(tree, family) || !prune_and_pair(tree, family))
		return false;
	for (uint32_t i = 0; i < family->count; i++) {
		uint32_t twin = family->children[i].twin;

		if (twin != i) {
			tree->nodes.items[first + i] = tree->nodes.items[first + twin];
			continue;
		}
		struct subspace space = child_space(family, i);

		space.allowance =
			(limit - spent(tree)) * space.count / (double)MAX_OF(family->copies, 1);
		space.share *= weight(space.count) / family->weight;
		family->copies -= space.count;
		if (!grow(tree, &space, first + i))
			return false;
	}
	build_free(tree->build, family->children);
	build_free(tree->build, family->lists);
	return true;
}

/* Plain cutting can take minutes to fill the budget, so judge the whole from the finished part. */
static bool check_forecast(struct hdcuts_draft *tree)
{
	double bytes = (double)(tree->nodes.count * sizeof(struct hdcuts_node) +
				tree->leaves.rules.count * sizeof(struct weir_box));

	if (bytes < MAX_OF(FIRST_FORECAST_BYTES, 2 * tree->forecast_bytes))
		return true;
	tree->forecast_bytes = bytes;
	/* The builder's copy and the image. */
	return build_expect(tree->build, 2 * bytes / tree->progress - bytes);
}

/* Each cut uses up a bit of the key, which bounds the recursion. */
static bool grow(struct hdcuts_draft *tree, struct subspace *space, uint32_t index)
{
	struct hdcuts_family family = {.parent = space};
	uint32_t first;

	if (space->count > tree->settings->leaf_rules) {
		for (enum key_field f = 0; f < KEY_FIELD_COUNT; f++)
			if (tree->settings->fields >> f & 1)
				shrink_cell(tree, space, f);
		if (!choose_cut(tree, space, &family.cut))
			return false;
	}
	family.count = cut_children(&family.cut);
	if (family.count == 1) {
		if (!leaf_lists_add(tree->build, &tree->leaves, space->rules, space->count, &first))
			return false;
		tree->nodes.items[index] = (struct hdcuts_node){LEAF_FLAG | first, 0};
		tree->progress += space->share;
		return tree->settings->cutting == CUTTING_HYBRID || check_forecast(tree);
	}
	if (tree->nodes.count + family.count > LEAF_FLAG)
		return build_fail(tree->build, "a tree needs more than 2^31 nodes");
	if (!array_reserve(tree->build, &tree->nodes, family.count))
		return false;
	first = tree->nodes.count;
	tree->nodes.count += family.count;
	tree->nodes.items[index] = (struct hdcuts_node){first, cut_slices(&family.cut)};
	return grow_children(tree, &family, first);
}

bool tree_build(struct hdcuts_draft *tree, uint32_t *rules, uint32_t count)
{
	bool hybrid = tree->settings->cutting == CUTTING_HYBRID;
	struct subspace root = {
		.rules = rules,
		.share = 1,
		.cell = box_everything(),
		.reach = box_everything(),
		.allowance =
			hybrid ? fmax((double)ALLOWANCE_PER_RULE * count, MIN_ALLOWANCE) : INFINITY,
		.all_fields = !hybrid || tree->subset == SUBSET_LARGE,
	};

	root.count = drop_covered(tree->boxes, &root.reach, rules, count);
	if (!array_push(tree->build, &tree->nodes, (struct hdcuts_node){0}) ||
	    !grow(tree, &root, 0) ||
	    !leaf_pool_init(&tree->pool, tree->build, tree->settings->fields) ||
	    !leaf_lists_pack(&tree->leaves, tree->boxes, &tree->pool))
		return false;
	for (size_t i = 0; i < tree->nodes.count; i++) {
		uint32_t *first = &tree->nodes.items[i].first;

		if (*first & LEAF_FLAG)
			*first = LEAF_FLAG | tree->leaves.lists.items[*first & ~LEAF_FLAG].leaf;
	}
	return true;
}
