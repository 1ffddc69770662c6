/*
 * Places the dimensions of a group. A step that tests a low digit needs a row for each value of the
 * digits above it in the same slot, so dimensions with few classes and many steps go on top.
 */
#include <math.h>
#include <stdlib.h>

#include "rules/match/plan.h"

enum {
	/* A table may have this many rows for each step, one for each run, and this many more. */
	ROWS_PER_STEP = 4,
	SPARE_ROWS = 250000,
	/* Tables are faster without `context`, which is worth twice the rows and this many more. */
	CONTEXT_PENALTY = 2000,
};

const struct slot_place slot_places[SLOT_COUNT] = {
	[SLOT_SRC] = {0, 0, UINT32_MAX},      [SLOT_DST] = {1, 0, UINT32_MAX},
	[SLOT_SRC_PORT] = {2, 0, UINT16_MAX}, [SLOT_DST_PORT] = {2, 16, UINT16_MAX},
	[SLOT_TAG] = {3, 8, UINT8_MAX},	      [SLOT_CONTEXT] = {3, 16, UINT16_MAX},
};

/* For one profile: the numbers that meet it in each slot, and the runs that they form. */
struct extent {
	double numbers[SLOT_COUNT], runs[SLOT_COUNT];
};

/* The level cannot be tested after the lookup, so it chooses first. */
static int compare_dimensions(const void *a, const void *b)
{
	const struct dimension_plan *x = a, *y = b;
	size_t x_cost = x->class_count * y->weight, y_cost = y->class_count * x->weight;

	if (x->field == FIELD_LEVEL || y->field == FIELD_LEVEL)
		return (int)(y->field - x->field);
	if (x_cost != y_cost)
		return x_cost > y_cost ? 1 : -1;
	return x->field != y->field ? (int)(x->field - y->field)
				    : (x->mask > y->mask) - (x->mask < y->mask);
}

static void add_digit(struct extent *extent, const struct dimension_plan *dimension,
		      uint32_t profile, enum slot slot)
{
	const struct predicate *predicate = plan_predicate(dimension, profile);

	if (predicate)
		extent->runs[slot] = extent->numbers[slot] * predicate->run_count;
	extent->numbers[slot] *= predicate ? predicate->class_count : dimension->class_count;
}

/* An IPv6 table searches for each address, so its addresses are slots only if it can be narrow. */
static bool has_room(const struct plan *plan, const struct dimension_plan *dimension,
		     enum slot slot)
{
	field_set in_the_way = slot <= SLOT_DST && plan->planning->list->family == FAMILY_IPV6
				       ? FIELD_BIT(FIELD_SRC) | FIELD_BIT(FIELD_DST)
			       : slot < SLOT_TAG ? FIELD_BIT(slot)
						 : 0;

	return dimension->class_count && !(plan->narrowed & in_the_way) &&
	       plan->sizes[slot] * dimension->class_count <= slot_places[slot].max + 1ULL;
}

static double rows_if_placed(const struct plan *plan, const struct extent *extents,
			     const struct dimension_plan *dimension, enum slot slot)
{
	double rows = 0;

	for (uint32_t profile = 0; profile < plan->profiles.count; profile++) {
		struct extent extent = extents[profile];
		double own = plan->weights.items[profile];

		add_digit(&extent, dimension, profile, slot);
		for (enum slot each = 0; each < SLOT_COUNT; each++)
			own *= extent.runs[each];
		rows += own;
	}
	return rows;
}

/* Other things being equal, the wide slots are kept for the dimensions that need them. */
static double price(const struct dimension_plan *dimension, enum slot slot, double rows)
{
	if (slot == SLOT_CONTEXT)
		return 2 * rows + CONTEXT_PENALTY;
	if (slot == SLOT_TAG)
		return rows * (1 + dimension->class_count / 256.0);
	return rows * (slot <= SLOT_DST ? 1.2 : 1.1);
}

static enum slot choose_slot(const struct plan *plan, const struct extent *extents,
			     const struct dimension_plan *dimension, double budget)
{
	enum slot best = SLOT_NONE;
	double least = INFINITY;

	for (enum slot slot = 0; slot < SLOT_COUNT; slot++) {
		double rows = has_room(plan, dimension, slot)
				      ? rows_if_placed(plan, extents, dimension, slot)
				      : INFINITY;

		if (rows <= budget && price(dimension, slot, rows) < least) {
			least = price(dimension, slot, rows);
			best = slot;
		}
	}
	return best;
}

bool plan_place(struct plan *plan)
{
	struct extent *extents = calloc(plan->profiles.count, sizeof *extents);
	struct dimension_plan *dimensions = plan->dimensions.items;
	double budget = ROWS_PER_STEP * (double)plan->steps.count + SPARE_ROWS;
	uint64_t strides[SLOT_COUNT];

	if (!extents)
		return false;
	for (enum slot slot = 0; slot < SLOT_COUNT; slot++) {
		plan->sizes[slot] = strides[slot] = 1;
		for (uint32_t i = 0; i < plan->profiles.count; i++)
			extents[i].numbers[slot] = extents[i].runs[slot] = 1;
	}
	for (size_t d = 0; d < plan->dimensions.count; d++)
		budget += (double)dimensions[d].runs.count;
	if (dimensions)
		qsort(dimensions, plan->dimensions.count, sizeof *dimensions, compare_dimensions);
	for (size_t d = 0; d < plan->dimensions.count; d++) {
		struct dimension_plan *dimension = &dimensions[d];

		dimension->slot =
			choose_slot(plan, extents, dimension, fmin(budget, WEIR_MAX_BOXES));
		if (dimension->slot == SLOT_NONE)
			continue;
		plan->sizes[dimension->slot] *= dimension->class_count;
		for (uint32_t i = 0; i < plan->profiles.count; i++)
			add_digit(&extents[i], dimension, i, dimension->slot);
	}
	for (size_t d = plan->dimensions.count; d--;) {
		if (dimensions[d].slot != SLOT_NONE) {
			dimensions[d].stride = strides[dimensions[d].slot];
			strides[dimensions[d].slot] *= dimensions[d].class_count;
		}
	}
	free(extents);
	return true;
}
