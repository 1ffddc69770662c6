/*
 * A grid's cost is its bytes plus the steps of an average lookup times their worth. Lookups are
 * assumed to aim at each rule equally often. What lies below a cell, or in the fallback
 * structures, is estimated from the number of rules alone.
 *
 * A region's worth is shared among its cells, while a copied rule costs its bytes in each. So
 * copying dies out with depth, and rules fall back instead.
 */
#include "gfilter/grid.h"

#include <math.h>
#include <stdlib.h>

enum {
	MAX_GRID_BITS = 24,
	/* Rules are sorted by the cells that they meet: 1, up to 4, up to 16, and so on. */
	COPY_CLASSES = MAX_GRID_BITS / 2 + 1,
	/* Only the axes that do best alone are tried in pairs. */
	PAIRED_AXES = 3,
	/* A grid takes in at least one rule of this many, which keeps fallback chains short. */
	MIN_CROSS_PART = 8,
	/* A grid and its copies take at most this many times its region's worth. */
	MAX_WORTHS = 4,
};

/* In steps. One step is the descent of one grid. */
static const float BLOCK_STEPS = 1.2F, LINK_STEPS = 2;
/* A divided region is estimated to take more steps with the cube root of its number of rules. */
static const float DIVIDED_STEPS = 0.6F, STEPS_PER_ROOT = 5.5F;
/* The share of lookups that a fallback structure is charged for. A match often spares it. */
static const float FALLBACK_SHARE = 0.5F;
/* Favours finer grids among those that separate nothing yet. */
static const float PROGRESS_PER_BIT = 0.01F;
/*
 * Charged to a grid that leaves its rules together, in the fallback or in each cell. Otherwise,
 * where the estimate is too hopeful, putting the work off would beat every way of doing it.
 */
static const float STALLING_STEPS = 15;
/* An array counts as this many estimates at most, or inseparable rules would be copied for ever. */
static const float ARRAY_CAP = 3;

struct gfilter_tally {
	uint32_t rules;
	/* A rule counts for one, spread over its cells. */
	float weight;
};

/* An axis that some rule does not span. */
struct open_axis {
	enum key_field field;
	/* The smallest aligned block around the rules that do not span the axis. */
	struct key_range window;
	unsigned window_bits, max_bits;
	/* Each rule's part of the window, from the window's start. */
	struct key_range *extents;
	float cost_alone;
};

struct gfilter_candidate {
	const struct open_axis *axes[GRID_AXES];
	unsigned bits[GRID_AXES];
	uint32_t max_copies;
	float cost;
};

struct gfilter_search {
	struct grid_chooser *chooser;
	uint32_t count;
	float worth;
	unsigned max_bits, axis_count;
	struct open_axis axes[KEY_FIELD_COUNT];
	struct gfilter_candidate best;
};

static float array_steps(const struct grid_chooser *chooser, uint32_t rules)
{
	if (chooser->as_pairs)
		return ceilf((float)rules * PAIR_WORDS * sizeof(uint32_t) / LINE_BYTES);
	return BLOCK_STEPS * ceilf((float)rules / BLOCK_SLOTS);
}

/* A float's exponent and first mantissa bits: exact up to 30 rules, and logarithmic above. */
static inline unsigned size_class(uint32_t rules)
{
	float size = (float)rules + 1;
	uint32_t bits;

	memcpy(&bits, &size, sizeof bits);
	return (bits >> (23 - SIZE_CLASS_BITS)) - (127 << SIZE_CLASS_BITS);
}

static inline float estimate_steps(const struct grid_chooser *chooser, uint32_t rules)
{
	return chooser->estimates[size_class(rules)];
}

void grid_chooser_init(struct grid_chooser *chooser, struct build *build,
		       const struct weir_box *boxes, bool as_pairs, unsigned max_axis_bits)
{
	*chooser = (struct grid_chooser){.build = build,
					 .boxes = boxes,
					 .as_pairs = as_pairs,
					 .max_axis_bits = max_axis_bits};
	for (uint32_t rules = 1; rules <= 1 << 24; rules += 1 + (rules >> (SIZE_CLASS_BITS + 1))) {
		float blocks = fmaxf((float)rules / BLOCK_SLOTS, 1);
		float divided = DIVIDED_STEPS + array_steps(chooser, 1) +
				STEPS_PER_ROOT * (cbrtf(blocks) - 1);

		chooser->estimates[size_class(rules)] = fminf(array_steps(chooser, rules), divided);
	}
}

static unsigned copy_class(uint32_t copies)
{
	return (bit_length(copies - 1) + 1) / 2;
}

static inline struct gfilter_footprint footprint_of(const struct gfilter_candidate *grid,
						    uint32_t index)
{
	const struct key_range row = grid->axes[0]->extents[index];
	const struct key_range column = grid->axes[1]->extents[index];
	unsigned row_shift = grid->axes[0]->window_bits - grid->bits[0];
	unsigned column_shift = grid->axes[1]->window_bits - grid->bits[1];

	/* A shift may be by 32. */
	return (struct gfilter_footprint){
		{(uint64_t)row.low >> row_shift, (uint64_t)row.high >> row_shift},
		{(uint64_t)column.low >> column_shift, (uint64_t)column.high >> column_shift}};
}

/* Sorts the footprints by copy class. Gives each class's end, and its number of copies. */
static void sort_footprints(const struct gfilter_search *search,
			    const struct gfilter_candidate *grid, uint32_t ends[COPY_CLASSES],
			    uint64_t copies[COPY_CLASSES])
{
	for (uint32_t i = 0; i < search->count; i++) {
		uint32_t cells = footprint_cells(footprint_of(grid, i));

		ends[copy_class(cells)]++;
		copies[copy_class(cells)] += cells;
	}
	for (uint32_t level = 0, start = 0; level < COPY_CLASSES; level++) {
		start += ends[level];
		ends[level] = start - ends[level];
	}
	for (uint32_t i = 0; i < search->count; i++) {
		struct gfilter_footprint footprint = footprint_of(grid, i);

		search->chooser->footprints.items[ends[copy_class(footprint_cells(footprint))]++] =
			footprint;
	}
}

/* Enters a rule in its cells. Returns the rise in the sum of their weights times their steps. */
static inline float tally_rule(const struct grid_chooser *chooser,
			       struct gfilter_footprint footprint, unsigned column_bits)
{
	float share = 1.0F / (float)footprint_cells(footprint), rise = 0;

	for (uint32_t row = footprint.rows.low; row <= footprint.rows.high; row++) {
		struct gfilter_tally *cells = chooser->tallies.items + (row << column_bits);

		for (uint32_t i = footprint.columns.low; i <= footprint.columns.high; i++) {
			struct gfilter_tally was = cells[i];

			cells[i] = (struct gfilter_tally){was.rules + 1, was.weight + share};
			rise += (was.weight + share) * estimate_steps(chooser, was.rules + 1) -
				was.weight * estimate_steps(chooser, was.rules);
		}
	}
	return rise;
}

/* `cell_steps` is the average below a cell, and `copies` the sum of the cells' rules. */
static float grid_steps(const struct gfilter_search *search, unsigned bits, uint32_t cross_rules,
			uint64_t copies, float cell_steps)
{
	uint32_t fallback_rules = search->count - cross_rules;
	float fallen = (float)fallback_rules / (float)search->count;
	float in_each_cell = (float)copies / (float)cross_rules / (float)(1U << bits);
	float stalling = fallen * fallen * fallen * fallen + in_each_cell * in_each_cell;
	float steps = 1 + cell_steps + STALLING_STEPS * stalling - PROGRESS_PER_BIT * (float)bits;

	if (fallback_rules)
		steps += FALLBACK_SHARE *
			 (LINK_STEPS + estimate_steps(search->chooser, fallback_rules));
	return steps;
}

/* Admits ever wider rules to the grid. Returns its least cost, and keeps it if it is the best. */
static float try_grid(struct gfilter_search *search, struct gfilter_candidate grid)
{
	const struct grid_chooser *chooser = search->chooser;
	const unsigned bits = grid.bits[0] + grid.bits[1];
	const size_t rule_bytes =
		chooser->as_pairs ? PAIR_WORDS * sizeof(uint32_t) : sizeof(struct weir_box);
	uint32_t ends[COPY_CLASSES] = {0}, entered = 0;
	uint64_t class_copies[COPY_CLASSES] = {0}, copies = 0;
	double steps_sum = 0;

	if (!bits || grid.bits[0] > grid.axes[0]->max_bits ||
	    grid.bits[1] > grid.axes[1]->max_bits || bits > search->max_bits ||
	    !build_alive(chooser->build))
		return INFINITY;
	grid.cost = INFINITY;
	sort_footprints(search, &grid, ends, class_copies);
	memset(chooser->tallies.items, 0, sizeof(struct gfilter_tally) << bits);
	for (unsigned level = 0; level < COPY_CLASSES; level++) {
		if (!class_copies[level])
			continue;
		copies += class_copies[level];
		float bytes = (float)((sizeof(struct gfilter_entry) << bits) +
				      rule_bytes * (copies - ends[level]));

		/* A grid a little worse than the best is still priced, to rank its axis. */
		if (bytes + search->worth > MIN_OF(grid.cost, search->best.cost * 1.25F) ||
		    bytes > search->worth * MAX_WORTHS)
			break;
		for (; entered < ends[level]; entered++)
			steps_sum += tally_rule(chooser, chooser->footprints.items[entered],
						grid.bits[1]);
		if (entered < search->count / MIN_CROSS_PART)
			continue;
		float cost = bytes + search->worth * grid_steps(search, bits, entered, copies,
								(float)(steps_sum / entered));

		if (cost < grid.cost) {
			grid.cost = cost;
			grid.max_copies = 1U << 2 * level;
		}
	}
	if (grid.cost < search->best.cost)
		search->best = grid;
	return grid.cost;
}

static void open_axis(struct gfilter_search *search, const struct gfilter_region *region,
		      struct gfilter_rule_list list, enum key_field field)
{
	struct key_range *extents =
		search->chooser->extents.items + search->axis_count * list.count;
	struct key_range bounds = EMPTY_RANGE;

	for (uint32_t i = 0; i < list.count; i++) {
		extents[i] = region_extent(region, &search->chooser->boxes[list.rules[i]], field);
		if (!range_covers(extents[i], region->hull[field]))
			bounds = range_join(bounds, extents[i]);
	}
	if (bounds.low > bounds.high)
		return;
	/* Rules that all share one value are still told from those that span the axis. */
	unsigned bits = MAX_OF(bit_length(bounds.low ^ bounds.high), 1);
	struct key_range window = {bounds.low & ~low_bits(bits), bounds.low | low_bits(bits)};

	if (!range_covers(region->window[field], window))
		return;
	for (uint32_t i = 0; i < list.count; i++) {
		struct key_range part = range_clip(extents[i], window);

		extents[i] = (struct key_range){part.low - window.low, part.high - window.low};
	}
	search->axes[search->axis_count++] = (struct open_axis){
		.field = field,
		.window = window,
		.window_bits = bits,
		.max_bits = MIN_OF(MIN_OF(bits, search->max_bits), search->chooser->max_axis_bits),
		.extents = extents,
		.cost_alone = INFINITY,
	};
}

static void try_alone(struct gfilter_search *search, struct open_axis *axis)
{
	/* Coarser grids are worse ones, once the cells hold many rules. */
	int least = MAX_OF((int)axis->max_bits - 9, 1);

	for (int bits = (int)axis->max_bits; bits >= least; bits -= 3) {
		float cost = try_grid(search, (struct gfilter_candidate){.axes = {axis, axis},
									 .bits = {0, bits}});

		axis->cost_alone = fminf(axis->cost_alone, cost);
	}
}

static void try_pair(struct gfilter_search *search, const struct open_axis *rows,
		     const struct open_axis *columns)
{
	unsigned bits = MIN_OF(bit_length(search->count), search->max_bits), tried = 0;

	bits = MIN_OF(bits, rows->max_bits + columns->max_bits);
	for (unsigned quarters = 1; quarters < 4; quarters++) {
		unsigned row_bits = MIN_OF((bits * quarters + 2) / 4, rows->max_bits);

		row_bits = MAX_OF(row_bits, bits - MIN_OF(bits, columns->max_bits));
		if (row_bits != tried && row_bits < bits)
			try_grid(search,
				 (struct gfilter_candidate){.axes = {rows, columns},
							    .bits = {row_bits, bits - row_bits}});
		tried = row_bits;
	}
}

/* Adds or removes one bit at a time, for as long as that helps. */
static void refine(struct gfilter_search *search)
{
	for (unsigned move = 0; move < 2 * GRID_AXES; move++) {
		unsigned axis = move / 2;
		struct gfilter_candidate grid = search->best;
		float before;

		if (axis == 0 && grid.axes[0] == grid.axes[1])
			continue;
		do {
			before = search->best.cost;
			/* Below zero it wraps, and try_grid() refuses it. */
			grid.bits[axis] += move % 2 ? -1U : 1;
		} while (try_grid(search, grid) < before);
	}
}

static int by_cost_alone(const void *a, const void *b)
{
	const struct open_axis *left = *(struct open_axis *const *)a;
	const struct open_axis *right = *(struct open_axis *const *)b;

	if (left->cost_alone != right->cost_alone)
		return left->cost_alone < right->cost_alone ? -1 : 1;
	return (int)left->field - (int)right->field;
}

static void search_grids(struct gfilter_search *search)
{
	struct open_axis *ranked[KEY_FIELD_COUNT];

	for (unsigned i = 0; i < search->axis_count; i++) {
		ranked[i] = &search->axes[i];
		try_alone(search, ranked[i]);
	}
	qsort(ranked, search->axis_count, sizeof(struct open_axis *), by_cost_alone);
	for (unsigned second = 1; second < MIN_OF(search->axis_count, PAIRED_AXES); second++)
		for (unsigned first = 0; first < second; first++)
			try_pair(search, ranked[first], ranked[second]);
	if (search->best.max_copies)
		refine(search);
}

bool grid_choose(struct grid_chooser *chooser, const struct gfilter_region *region,
		 struct gfilter_rule_list list, float worth, struct grid *grid)
{
	float steps = fminf(array_steps(chooser, list.count),
			    ARRAY_CAP * estimate_steps(chooser, list.count));
	unsigned affordable_bits = bit_length((uint64_t)(worth / sizeof(struct gfilter_entry)));
	struct gfilter_search search = {
		.chooser = chooser,
		.count = list.count,
		.worth = worth,
		.max_bits = MIN_OF(MIN_OF(affordable_bits + 1, bit_length(list.count) + 6),
				   MAX_GRID_BITS),
		.best.cost = worth * steps,
	};

	*grid = (struct grid){0};
	if (!array_reserve(chooser->build, &chooser->footprints, list.count) ||
	    !array_reserve(chooser->build, &chooser->tallies, (size_t)1 << search.max_bits) ||
	    !array_reserve(chooser->build, &chooser->extents, (size_t)list.count * KEY_FIELD_COUNT))
		return false;
	for (enum key_field field = 0; field < KEY_FIELD_COUNT; field++)
		open_axis(&search, region, list, field);
	search_grids(&search);
	grid->max_copies = search.best.max_copies;
	for (unsigned i = 0; i < GRID_AXES; i++) {
		const struct open_axis *axis = search.best.axes[i];
		unsigned bits = search.best.bits[i];

		if (bits)
			grid->axes[i] = (struct grid_axis){axis->field, axis->window, bits,
							   axis->window_bits - bits};
	}
	return build_alive(chooser->build);
}
