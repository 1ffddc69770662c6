/*
 * An interval tree in many dimensions. A node parts its cells on one axis into those below a pivot,
 * those above it and those across it, so nothing is stored twice and a point follows two of the
 * three. Coordinates are ranks among the edges of a sample of cells, which fits any field in 16
 * bits. Rounding only ever makes cells seem to meet.
 */
#include "rules/analysis/cell_index.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum {
	LANES = 16,
	LEAF_CELLS = 8,
	RANKED_CELLS = 32767,
	PIVOT_SAMPLE = 31,
	/* From here on nodes are halved, which bounds the recursion. */
	MAX_PIVOT_DEPTH = 64,
};

enum part {
	BELOW,
	ABOVE,
	ACROSS,
	PARTS
};

struct bounds {
	uint16_t low[LANES], high[LANES];
};

struct entry {
	struct bounds bounds;
	uint32_t position;
};

struct node {
	struct bounds bounds;
	uint32_t first_position, last_position;
	/* A leaf has entries, and any other node has children. */
	uint32_t entry_count, child_count;
	struct entry *entries;
	struct node *children, *parent;
};

struct cell_index {
	/* The first axes that the cells narrow each have a lane. */
	unsigned lane_count, axes[LANES];
	field_value *edges[LANES];
	size_t edge_count[LANES];
	/* By position. */
	struct node **leaves;
	struct node root;
};

struct pivot {
	unsigned lane;
	uint16_t value;
};

static int compare_values(const void *a, const void *b)
{
	field_value x = *(const field_value *)a, y = *(const field_value *)b;

	return (x > y) - (x < y);
}

static void collect_edges(struct cell_index *index, const struct cells *cells, struct space *space,
			  unsigned axis)
{
	size_t stride = cells->list.count / RANKED_CELLS + 1, count = 0, distinct = 0;
	field_value *edges =
		pool_take(&space->pool, 2 * (cells->list.count / stride + 1), sizeof *edges);

	if (!edges)
		return;
	for (size_t i = 0; i < cells->list.count; i += stride) {
		struct interval bounds = spans_bounds(cells->list.items[i].region[axis]);

		if (bounds.low > 0)
			edges[count++] = bounds.low;
		if (bounds.high < space->whole[axis]->at[0].high)
			edges[count++] = bounds.high + 1;
	}
	qsort(edges, count, sizeof *edges, compare_values);
	for (size_t i = 0; i < count; i++)
		if (!distinct || edges[i] != edges[distinct - 1])
			edges[distinct++] = edges[i];
	index->axes[index->lane_count] = axis;
	index->edges[index->lane_count] = edges;
	index->edge_count[index->lane_count] = distinct;
	index->lane_count += distinct > 0;
}

static uint16_t rank(const struct cell_index *index, unsigned lane, field_value value)
{
	size_t low = 0, high = index->edge_count[lane];

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (index->edges[lane][middle] <= value)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static struct bounds region_bounds(const struct cell_index *index, const side *region)
{
	struct bounds bounds = {0};

	for (unsigned lane = 0; lane < index->lane_count; lane++) {
		struct interval values = spans_bounds(region[index->axes[lane]]);

		bounds.low[lane] = rank(index, lane, values.low);
		bounds.high[lane] = rank(index, lane, values.high);
	}
	return bounds;
}

static enum part part_of(const struct entry *entry, struct pivot pivot)
{
	if (entry->bounds.high[pivot.lane] < pivot.value)
		return BELOW;
	return entry->bounds.low[pivot.lane] >= pivot.value ? ABOVE : ACROSS;
}

/* The pivot that parts the most pairs of sampled entries. False if none parts any. */
static bool choose_pivot(const struct node *node, const struct entry *entries, size_t count,
			 struct pivot *best)
{
	size_t stride = count / PIVOT_SAMPLE + 1;
	unsigned best_pairs = 0;

	for (unsigned lane = 0; lane < LANES; lane++) {
		if (node->bounds.low[lane] == node->bounds.high[lane])
			continue;
		for (size_t i = 0; i < count; i += stride) {
			struct pivot pivot = {lane, entries[i].bounds.low[lane]};
			unsigned sizes[PARTS] = {0};

			if (pivot.value == node->bounds.low[lane])
				continue;
			for (size_t j = 0; j < count; j += stride)
				sizes[part_of(&entries[j], pivot)]++;

			/* Shedding the wide entries pays later, so it counts for a little. */
			unsigned pairs = 4 * sizes[BELOW] * sizes[ABOVE] +
					 (sizes[ACROSS] ? sizes[BELOW] + sizes[ABOVE] : 0);

			if (pairs > best_pairs) {
				best_pairs = pairs;
				*best = pivot;
			}
		}
	}
	return best_pairs > 0;
}

static size_t move_to_front(struct entry *entries, size_t count, struct pivot pivot, enum part part)
{
	size_t moved = 0;

	for (size_t i = 0; i < count; i++) {
		if (part_of(&entries[i], pivot) == part) {
			struct entry entry = entries[i];

			entries[i] = entries[moved];
			entries[moved++] = entry;
		}
	}
	return moved;
}

static void enclose(struct node *node, const struct entry *entries, size_t count)
{
	*node = (struct node){.first_position = UINT32_MAX};
	memset(node->bounds.low, 0xff, sizeof node->bounds.low);
	for (const struct entry *entry = entries; entry < entries + count; entry++) {
		for (unsigned lane = 0; lane < LANES; lane++) {
			node->bounds.low[lane] =
				MIN(node->bounds.low[lane], entry->bounds.low[lane]);
			node->bounds.high[lane] =
				MAX(node->bounds.high[lane], entry->bounds.high[lane]);
		}
		node->first_position = MIN(node->first_position, entry->position);
		node->last_position = MAX(node->last_position, entry->position);
	}
}

static void build_node(struct pool *pool, struct node *node, struct entry *entries, size_t count,
		       unsigned depth)
{
	size_t sizes[PARTS] = {count / 2};
	struct pivot pivot = {0};

	enclose(node, entries, count);
	if (count <= LEAF_CELLS) {
		node->entries = entries;
		node->entry_count = count;
		return;
	}
	if (depth < MAX_PIVOT_DEPTH && choose_pivot(node, entries, count, &pivot)) {
		sizes[BELOW] = move_to_front(entries, count, pivot, BELOW);
		sizes[ABOVE] =
			move_to_front(entries + sizes[BELOW], count - sizes[BELOW], pivot, ABOVE);
	}
	sizes[ACROSS] = count - sizes[BELOW] - sizes[ABOVE];
	node->children = pool_take(pool, PARTS, sizeof *node);
	for (enum part part = 0; node->children && part < PARTS; entries += sizes[part++])
		if (sizes[part])
			build_node(pool, &node->children[node->child_count++], entries, sizes[part],
				   depth + 1);
}

static void link_node(struct cell_index *index, struct node *node)
{
	for (uint32_t i = 0; i < node->entry_count; i++)
		index->leaves[node->entries[i].position] = node;
	for (uint32_t i = 0; i < node->child_count; i++) {
		node->children[i].parent = node;
		link_node(index, &node->children[i]);
	}
}

void cell_index_build(struct cells *cells, struct space *space)
{
	struct cell_index *index = pool_take(&space->pool, 1, sizeof *index);
	struct entry *entries = pool_take(&space->pool, cells->list.count, sizeof *entries);

	if (index)
		*index = (struct cell_index){.leaves = pool_take(&space->pool, cells->list.count,
								 sizeof(struct node *))};
	for (unsigned axis = 0;
	     index && axis < space->axes && index->lane_count < LANES && !space->pool.failed;
	     axis++)
		if (axis >= PACKET_AXES || space->used & FIELD_BIT(axis))
			collect_edges(index, cells, space, axis);
	if (!index || !entries || space->pool.failed)
		return;
	for (size_t i = 0; i < cells->list.count; i++)
		entries[i] = (struct entry){region_bounds(index, cells->list.items[i].region), i};
	build_node(&space->pool, &index->root, entries, cells->list.count, 0);
	if (!space->pool.failed)
		link_node(index, &index->root);
	cells->index = index;
}

void cell_index_remove(struct cells *cells, uint32_t position)
{
	struct node *node = cells->index->leaves[position];

	for (uint32_t i = 0; i < node->entry_count; i++)
		if (node->entries[i].position == position)
			node->entries[i] = node->entries[--node->entry_count];
	for (; node; node = node->parent) {
		node->first_position = UINT32_MAX;
		for (uint32_t i = 0; i < node->entry_count; i++)
			node->first_position = MIN(node->first_position, node->entries[i].position);
		for (uint32_t i = 0; i < node->child_count; i++)
			node->first_position =
				MIN(node->first_position, node->children[i].first_position);
	}
}

struct query {
	struct bounds bounds;
	struct stretch stretch;
	cell_visitor *visit;
	void *user;
};

static bool bounds_meet(const struct bounds *a, const struct bounds *b)
{
	uint16_t apart = 0;

	for (unsigned lane = 0; lane < LANES; lane++)
		apart |= (a->low[lane] > b->high[lane]) | (b->low[lane] > a->high[lane]);
	return !apart;
}

static bool visit_node(const struct node *node, const struct query *query)
{
	uint32_t first = query->stretch.first, end = query->stretch.end;

	if (node->first_position >= end || node->last_position < first ||
	    !bounds_meet(&node->bounds, &query->bounds))
		return true;
	for (uint32_t i = 0; i < node->entry_count; i++) {
		const struct entry *entry = &node->entries[i];

		if (entry->position >= first && entry->position < end &&
		    bounds_meet(&entry->bounds, &query->bounds) &&
		    !query->visit(query->user, entry->position))
			return false;
	}
	/* Wide cells come first, as they are the likeliest to end a visit. */
	for (uint32_t i = node->child_count; i-- > 0;)
		if (!visit_node(&node->children[i], query))
			return false;
	return true;
}

bool visit_at_point(struct stretch stretch, const field_value *point, cell_visitor *visit,
		    void *user)
{
	const struct cell_index *index = stretch.cells->index;
	struct query query = {.stretch = stretch, .visit = visit, .user = user};

	for (unsigned lane = 0; lane < index->lane_count; lane++)
		query.bounds.low[lane] = query.bounds.high[lane] =
			rank(index, lane, point[index->axes[lane]]);
	return visit_node(&index->root, &query);
}

bool visit_in_region(struct stretch stretch, const side *region, cell_visitor *visit, void *user)
{
	const struct cell_index *index = stretch.cells->index;
	struct query query = {region_bounds(index, region), stretch, visit, user};

	return visit_node(&index->root, &query);
}

static int compare_positions(const void *a, const void *b)
{
	return *(const uint32_t *)a < *(const uint32_t *)b ? -1 : 1;
}

void sort_positions(uint32_t *positions, size_t count)
{
	if (count)
		qsort(positions, count, sizeof *positions, compare_positions);
}
