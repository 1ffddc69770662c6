/* The recursive cutting. */
#include "core/cover.h"
#include "dimcut/parts.h"

enum {
	/* The paper's trees have at most this many levels. Below them, any group is a bucket. */
	MAX_DEPTH = 5,
	/* A cut sets its widest rules aside until the cells hold at most this many copies a rule.
	 */
	MAX_REPLICATION = 2,
};

static struct key_range hull_of(const struct dimcut_builder *builder,
				const struct dimcut_group *group, enum key_field field)
{
	struct key_range hull = EMPTY_RANGE;

	for (uint32_t i = 0; i < group->count; i++)
		hull = range_join(hull, group_range(builder, group, i, field));
	return hull;
}

/* Deep in the tree, a long prefix is as much a wildcard as 0.0.0.0/0 is at the root. */
static bool is_wildcard(struct key_range range, struct key_range hull)
{
	return range.high - range.low > (hull.high - hull.low) / 4 || hull.low == hull.high;
}

struct field_measure measure_field(const struct dimcut_builder *builder,
				   const struct dimcut_group *group, enum key_field field)
{
	struct key_range hull = hull_of(builder, group, field);
	struct field_measure measure = {0};

	for (uint32_t i = 0; i < group->count; i++) {
		struct key_range range = group_range(builder, group, i, field);

		measure.wildcards += is_wildcard(range, hull);
		measure.length += range.high - range.low + 1.0;
	}
	measure.length /= hull.high - hull.low + 1.0;
	return measure;
}

/* False if every rule is a wildcard in every field of the tree. */
static bool choose_field(const struct dimcut_builder *builder, const struct dimcut_group *group,
			 enum key_field *chosen)
{
	struct field_measure best = {.wildcards = group->count};

	for (enum key_field f = 0; f < KEY_FIELD_COUNT; f++) {
		if (!(builder->tree_fields >> f & 1))
			continue;
		struct field_measure measure = measure_field(builder, group, f);

		if (measure_below(measure, best)) {
			best = measure;
			*chosen = f;
		}
	}
	return best.wildcards < group->count;
}

/* Moves the rules whose span in the field is above `widest` to `wild`. Both stay in order. */
static void set_aside(const struct dimcut_builder *builder, const struct dimcut_group *group,
		      enum key_field field, uint32_t widest, struct dimcut_group *narrow,
		      struct dimcut_group *wild)
{
	narrow->count = wild->count = 0;
	narrow->region = wild->region = group->region;
	for (uint32_t i = 0; i < group->count; i++) {
		struct key_range range = group_range(builder, group, i, field);
		struct dimcut_group *side = range.high - range.low > widest ? wild : narrow;

		side->rules[side->count++] = group->rules[i];
	}
}

/* Shrinks the region to the rules, which there must be, and lays equal cells over it. */
static struct dimcut_node lay_cells(const struct dimcut_builder *builder,
				    struct dimcut_group *narrow, enum key_field field)
{
	struct key_range hull = hull_of(builder, narrow, field);
	uint64_t values = (uint64_t)hull.high - hull.low + 1;

	box_set_range(&narrow->region, field, hull);
	return (struct dimcut_node){
		.scale = (MIN_OF(builder->cuts, values) << 32) / values,
		.low = hull.low,
		.span = hull.high - hull.low,
		.best_rule = narrow->rules[0],
		.field = field,
	};
}

static uint32_t cell_of(const struct dimcut_node *node, uint32_t value)
{
	return (value - node->low) * node->scale >> 32;
}

/* Splits the group into the rules to cut and the wildcards. False if none is left to cut. */
static bool plan_cut(const struct dimcut_builder *builder, const struct dimcut_group *group,
		     enum key_field field, struct dimcut_node *node, struct dimcut_group *narrow,
		     struct dimcut_group *wild)
{
	struct key_range hull = hull_of(builder, group, field);

	for (uint32_t widest = (hull.high - hull.low) / 4;; widest /= 2) {
		uint64_t copies = 0;

		set_aside(builder, group, field, widest, narrow, wild);
		if (!narrow->count)
			return false;
		*node = lay_cells(builder, narrow, field);
		for (uint32_t i = 0; i < narrow->count; i++) {
			struct key_range range = group_range(builder, narrow, i, field);

			copies += cell_of(node, range.high) - cell_of(node, range.low) + 1;
		}
		if (copies <= (uint64_t)MAX_REPLICATION * narrow->count)
			return true;
	}
}

static bool add_node(struct dimcut_builder *builder, struct dimcut_node *node, uint32_t cells,
		     uint32_t *number)
{
	if (builder->links.count + cells >= STAGE_FLAG)
		return build_fail(builder->build, "the tree needs more than 2^31 cells");
	node->links = builder->links.count;
	*number = builder->nodes.count;
	if (!array_reserve(builder->build, &builder->links, cells))
		return false;
	builder->links.count += cells;
	return array_push(builder->build, &builder->nodes, *node);
}

static bool same_rules(struct dimcut_group a, struct dimcut_group b)
{
	return a.count == b.count && !memcmp(a.rules, b.rules, a.count * sizeof *a.rules);
}

/* Neighbouring cells with the same rules become one child. */
static bool build_cells(struct dimcut_builder *builder, const struct dimcut_node *node,
			const struct parts *cells, unsigned depth)
{
	for (uint32_t first = 0, last; first < cells->bounds.count; first = last + 1) {
		struct dimcut_group group = parts_group(cells, first, first);
		uint32_t child;

		last = first;
		while (last + 1 < cells->bounds.count &&
		       same_rules(group, parts_group(cells, last + 1, last + 1)))
			last++;
		group = parts_group(cells, first, last);
		if (!build_subtree(builder, &group, depth, node->next, &child))
			return false;
		for (uint32_t cell = first; cell <= last; cell++)
			builder->links.items[node->links + cell] = child;
	}
	return true;
}

static bool build_cut(struct dimcut_builder *builder, struct dimcut_node *node,
		      const struct dimcut_group *narrow, unsigned depth, uint32_t *number)
{
	uint32_t count = cell_of(node, node->low + node->span) + 1;
	struct parts cells = {
		.whole = narrow,
		.field = node->field,
		.bounds = {build_alloc(builder->build, count, sizeof(uint32_t)), count},
	};

	if (!cells.bounds.starts)
		return false;
	for (uint64_t cell = 1; cell < count; cell++)
		cells.bounds.starts[cell] =
			node->low + ((cell << 32) + node->scale - 1) / node->scale;
	if (!parts_fill(builder, &cells) || !add_node(builder, node, count, number) ||
	    !build_cells(builder, node, &cells, depth))
		return false;
	parts_free(builder, &cells);
	return true;
}

static bool build_bucket(struct dimcut_builder *builder, const struct dimcut_group *group,
			 uint32_t next, uint32_t *number)
{
	struct dimcut_node node = {.span = UINT32_MAX, .next = next, .best_rule = group->rules[0]};
	uint32_t page;

	if (!build_index(builder, group, &page) || !add_node(builder, &node, 1, number))
		return false;
	builder->links.items[node.links] = STAGE_FLAG | page;
	return true;
}

bool build_subtree(struct dimcut_builder *builder, struct dimcut_group *group, unsigned depth,
		   uint32_t next, uint32_t *number)
{
	enum key_field field = KEY_SRC;

	*number = next;
	group->count = drop_covered(builder->boxes, &group->region, group->rules, group->count);
	if (!group->count)
		return true;
	if (group->count <= builder->threshold || depth == MAX_DEPTH ||
	    !choose_field(builder, group, &field))
		return build_bucket(builder, group, next, number);

	uint32_t *lists = build_alloc(builder->build, 2 * (size_t)group->count, sizeof *lists);
	struct dimcut_node node;
	bool built;

	if (!lists)
		return false;
	struct dimcut_group narrow = {.rules = lists}, wild = {.rules = lists + group->count};

	if (plan_cut(builder, group, field, &node, &narrow, &wild))
		built = build_subtree(builder, &wild, depth + 1, next, &node.next) &&
			build_cut(builder, &node, &narrow, depth + 1, number);
	else
		built = build_bucket(builder, group, next, number);
	build_free(builder->build, lists);
	return built;
}
