/*
 * Builds regions from the top down. A region's fallback structures are built before its cells,
 * since the cells link to them.
 */
#include "gfilter/arrays.h"
#include "gfilter/grid.h"

enum gfilter_setting {
	SETTING_CUTS,
	SETTING_LEAF,
	SETTING_SPACE,
};

static const struct engine_setting settings[] = {
	[SETTING_CUTS] = {.name = "cuts", .initial = 1 << 24, .min = 2, .max = 1 << 24},
	[SETTING_LEAF] = {.name = "leaf", .initial = BLOCK_SLOTS, .min = 1, .max = 1024},
	[SETTING_SPACE] = {.name = "space", .initial = 64, .min = 1, .max = 4096},
	{0},
};

enum {
	/* Bounds the recursion. Only contrived rules get near it. */
	MAX_DEPTH = 160,
	/* A smaller ruleset gets the space of one this large, which still fits in a cache. */
	MIN_PAYING_RULES = 16384,
};

struct gfilter_builder {
	struct build *build;
	const struct weir_box *boxes;
	uint32_t array_threshold;
	struct grid_chooser chooser;
	struct array_store arrays;
	ARRAY(struct gfilter_entry) cells;
	ARRAY(struct gfilter_link) links;
};

/* A region to build. Building it reorders and overwrites the list. */
struct task {
	struct gfilter_region region;
	struct gfilter_rule_list list;
	/* What a lookup still has to do after this region. */
	uint32_t link;
	/* See grid_choose(). */
	float worth;
	unsigned depth;
};

/* A grid's cross rules, by cell. */
struct cell_lists {
	/* Cell i has rules[starts[i]] up to rules[starts[i + 1]]. */
	uint32_t *starts, *rules;
	/* A rule counts for one, spread over its cells. */
	float *weights;
};

static bool build_region(struct gfilter_builder *builder, struct task *task,
			 struct gfilter_entry *entry);

static bool add_link(struct gfilter_builder *builder, struct gfilter_link link, uint32_t *index)
{
	if (builder->links.count >> LINK_BITS)
		return build_fail(builder->build, "the table needs more than 2^%d links",
				  LINK_BITS);
	*index = builder->links.count;
	return array_push(builder->build, &builder->links, link);
}

/* The best rule that a lookup can still meet at a link or after it. */
static uint32_t best_from(const struct gfilter_builder *builder, uint32_t link)
{
	return MIN_OF(builder->links.items[link].best_rule, builder->links.items[link].cover_rule);
}

/* Moves the last rule of the list, which covers the region, into the task's link. */
static bool link_cover_rule(struct gfilter_builder *builder, struct task *task)
{
	struct gfilter_link link = builder->links.items[task->link];
	uint32_t cover_rule = task->list.rules[--task->list.count];

	if (cover_rule >= link.cover_rule)
		return true;
	link.cover_rule = cover_rule;
	return add_link(builder, link, &task->link);
}

static bool build_array(struct gfilter_builder *builder, struct gfilter_rule_list list,
			uint32_t link, struct gfilter_entry *entry)
{
	/* Too many pairs for one array become a chain of arrays, built from its end. */
	while (builder->arrays.as_pairs && list.count > MAX_ARRAY_PAIRS) {
		list.count -= MAX_ARRAY_PAIRS;
		struct gfilter_rule_list tail = {list.rules + list.count, MAX_ARRAY_PAIRS};
		struct gfilter_link before = {
			.best_rule = MIN_OF(tail.rules[0], best_from(builder, link)),
			.cover_rule = WEIR_NO_MATCH};

		if (!build_array(builder, tail, link, &before.next) ||
		    !add_link(builder, before, &link))
			return false;
	}
	const struct gfilter_link *after = &builder->links.items[link];

	/* An empty region leads straight to the structure after it. */
	if (!list.count && after->cover_rule == WEIR_NO_MATCH && link != LAST_LINK) {
		*entry = after->next;
		return true;
	}
	if (!array_store_add(&builder->arrays, list, entry))
		return false;
	entry->shape |= link;
	return true;
}

/*
 * Leaves the cross rules in the task, and links the others in behind it. They form one region
 * like any other, so its grid takes those that span one axis and leaves the rest to fall back
 * again. That makes the paper's structure per axis, as a chain.
 */
static bool build_fallback(struct gfilter_builder *builder, struct task *task,
			   const struct grid *grid)
{
	struct gfilter_rule_list *list = &task->list;
	uint32_t *wide = build_alloc(builder->build, list->count, sizeof *wide);
	uint32_t cross_count = 0, wide_count = 0;

	if (!wide)
		return false;
	for (uint32_t i = 0; i < list->count; i++) {
		uint32_t rule = list->rules[i];

		if (footprint_cells(grid_footprint(grid, &builder->boxes[rule])) > grid->max_copies)
			wide[wide_count++] = rule;
		else
			list->rules[cross_count++] = rule;
	}
	list->count = cross_count;
	memcpy(list->rules + cross_count, wide, wide_count * sizeof *wide);
	build_free(builder->build, wide);
	if (!wide_count)
		return true;

	struct task fallback = *task;
	struct gfilter_link link = {.cover_rule = WEIR_NO_MATCH};

	fallback.list = (struct gfilter_rule_list){list->rules + cross_count, wide_count};
	fallback.depth++;
	/* Fewer lookups get this far. It also keeps the sum of all worths from doubling. */
	fallback.worth *= 0.75F;
	link.best_rule = MIN_OF(fallback.list.rules[0], best_from(builder, task->link));
	/* Adding the link first keeps those of a chain on one line. */
	if (!add_link(builder, link, &task->link) || !build_region(builder, &fallback, &link.next))
		return false;
	builder->links.items[task->link] = link;
	return true;
}

/* Counts each cell's rules or, once there is room for them, enters them. */
static void spread_rules(const struct gfilter_builder *builder, struct gfilter_rule_list list,
			 const struct grid *grid, struct cell_lists *lists)
{
	for (uint32_t i = list.count; i--;) {
		struct gfilter_footprint met = grid_footprint(grid, &builder->boxes[list.rules[i]]);
		float share = 1.0F / (float)footprint_cells(met);

		for (uint32_t row = met.rows.low; row <= met.rows.high; row++) {
			uint32_t first = row << grid->axes[1].bits;

			for (uint32_t cell = first + met.columns.low;
			     cell <= first + met.columns.high; cell++) {
				if (lists->rules) {
					lists->rules[--lists->starts[cell]] = list.rules[i];
				} else {
					lists->starts[cell]++;
					lists->weights[cell] += share;
				}
			}
		}
	}
}

static bool list_cells(struct gfilter_builder *builder, struct gfilter_rule_list list,
		       const struct grid *grid, struct cell_lists *lists)
{
	uint32_t cells = grid_cells(grid);
	uint64_t total = 0;

	lists->starts = build_alloc(builder->build, cells + 1, sizeof *lists->starts);
	lists->weights = build_alloc(builder->build, cells, sizeof *lists->weights);
	if (!lists->starts || !lists->weights)
		return false;
	spread_rules(builder, list, grid, lists);
	for (uint32_t cell = 0; cell <= cells; cell++)
		lists->starts[cell] = total += lists->starts[cell];
	if (total > UINT32_MAX)
		return build_fail(builder->build, "a grid needs more than 2^32 copies of rules");
	lists->rules = build_alloc(builder->build, total, sizeof *lists->rules);
	if (!lists->rules)
		return false;
	spread_rules(builder, list, grid, lists);
	return true;
}

static void enter_cell(struct gfilter_region *region, const struct grid_axis *axis, uint32_t index)
{
	if (!axis->bits)
		return;
	uint32_t low = axis->window.low + (index << axis->shift);
	struct key_range cell = {low, low | low_bits(axis->shift)};

	if (range_covers(axis->window, region->hull[axis->field]))
		region->hull[axis->field] = cell;
	region->window[axis->field] = cell;
}

static bool build_cells(struct gfilter_builder *builder, const struct task *task,
			const struct grid *grid, const struct cell_lists *lists,
			uint32_t first_cell)
{
	struct gfilter_entry empty;

	if (!build_array(builder, (struct gfilter_rule_list){0}, task->link, &empty))
		return false;
	for (uint32_t cell = 0; cell < grid_cells(grid); cell++) {
		uint32_t start = lists->starts[cell], count = lists->starts[cell + 1] - start;
		struct gfilter_entry entry = empty;

		if (count) {
			struct task child = *task;

			child.list = (struct gfilter_rule_list){lists->rules + start, count};
			child.worth *= lists->weights[cell] / (float)task->list.count;
			child.depth++;
			enter_cell(&child.region, &grid->axes[0], cell >> grid->axes[1].bits);
			enter_cell(&child.region, &grid->axes[1],
				   cell & low_bits(grid->axes[1].bits));
			if (!build_region(builder, &child, &entry))
				return false;
		}
		builder->cells.items[first_cell + cell] = entry;
	}
	return true;
}

/* Aligns the cells to their size, or to a line if they are larger. */
static bool add_cells(struct gfilter_builder *builder, uint32_t count, uint32_t *first)
{
	size_t alignment = MIN_OF(count, LINE_BYTES / sizeof(struct gfilter_entry));
	size_t end = builder->cells.count, padding = -end & (alignment - 1);

	if (end + padding + count >= ARRAY_FLAG)
		return build_fail(builder->build, "the grids need more than 2^31 cells");
	if (!array_reserve(builder->build, &builder->cells, padding + count))
		return false;
	memset(builder->cells.items + end, 0, padding * sizeof(struct gfilter_entry));
	*first = end + padding;
	builder->cells.count = *first + count;
	return true;
}

static uint32_t cut_of(const struct grid_axis *axis)
{
	return cut_code(field_position(axis->field) + axis->shift, axis->bits);
}

static bool build_grid(struct gfilter_builder *builder, struct task *task, const struct grid *grid,
		       struct gfilter_entry *entry)
{
	struct cell_lists lists = {0};

	if (!build_fallback(builder, task, grid) ||
	    !list_cells(builder, task->list, grid, &lists) ||
	    !add_cells(builder, grid_cells(grid), &entry->target) ||
	    !build_cells(builder, task, grid, &lists, entry->target))
		return false;
	entry->shape = cut_of(&grid->axes[0]) | cut_of(&grid->axes[1]) << COLUMN_CUT_SHIFT;
	build_free(builder->build, lists.starts);
	build_free(builder->build, lists.weights);
	build_free(builder->build, lists.rules);
	return true;
}

static bool build_region(struct gfilter_builder *builder, struct task *task,
			 struct gfilter_entry *entry)
{
	bool covered = region_drop_hidden(&task->region, builder->boxes, &task->list);
	struct gfilter_rule_list uncovered = {task->list.rules, task->list.count - covered};
	struct grid grid = {0};

	if (task->list.count > builder->array_threshold && task->depth < MAX_DEPTH &&
	    !grid_choose(&builder->chooser, &task->region, uncovered, task->worth, &grid))
		return false;
	if (!grid_cells(&grid))
		return build_array(builder, task->list, task->link, entry);
	return (!covered || link_cover_rule(builder, task)) &&
	       build_grid(builder, task, &grid, entry);
}

static bool write_image(const struct gfilter_builder *builder, struct gfilter_entry root)
{
	size_t link_bytes = builder->links.count * sizeof(struct gfilter_link);
	size_t cell_bytes = builder->cells.count * sizeof(struct gfilter_entry);
	struct gfilter_image header = {.root = root};
	size_t size = sizeof header;

	header.links = image_section(&size, link_bytes);
	header.cells = image_section(&size, cell_bytes);
	array_store_plan(&builder->arrays, &header, &size);

	struct gfilter_image *image = build_image(builder->build, size);

	if (!image)
		return false;
	*image = header;
	memcpy((char *)image + header.links, builder->links.items, link_bytes);
	if (cell_bytes)
		memcpy((char *)image + header.cells, builder->cells.items, cell_bytes);
	array_store_write(&builder->arrays, image);
	return true;
}

static bool gfilter_build(struct build *build, const struct weir_box *boxes, uint32_t count)
{
	const struct gfilter_link last = {{.target = ARRAY_FLAG}, WEIR_NO_MATCH, WEIR_NO_MATCH};
	uint32_t cuts = (uint32_t)build->settings[SETTING_CUTS];
	struct gfilter_builder builder = {
		.build = build,
		.boxes = boxes,
		.array_threshold = (uint32_t)build->settings[SETTING_LEAF],
	};
	struct task task = {
		.region = region_universe(),
		.list = {build_alloc(build, count, sizeof(uint32_t)), count},
		.worth = (float)build->settings[SETTING_SPACE] * MAX_OF(count, MIN_PAYING_RULES),
	};
	struct gfilter_entry root;

	if (cuts & (cuts - 1))
		return build_fail(build, "cuts must be a power of two, not %u", cuts);
	if (!task.list.rules || !array_store_init(&builder.arrays, build, boxes, count) ||
	    !add_link(&builder, last, &task.link))
		return false;
	grid_chooser_init(&builder.chooser, build, boxes, builder.arrays.as_pairs,
			  bit_length(cuts) - 1);
	for (uint32_t i = 0; i < count; i++)
		task.list.rules[i] = i;
	return build_region(&builder, &task, &root) && write_image(&builder, root);
}

const struct engine gfilter_engine = {
	.name = "gfilter",
	.settings = settings,
	.build = gfilter_build,
	.lookups = LOOKUPS(gfilter_lookup),
};
