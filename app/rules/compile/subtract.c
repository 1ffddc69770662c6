/*
 * Takes many regions out of one. Halving the region until no cut has an edge inside it takes about
 * n log n steps for n cuts that lie apart, where taking them out one by one would take n squared.
 */
#include <stdlib.h>

#include "rules/compile/flattener.h"

enum {
	SAMPLED_EDGES = 15,
	MAX_HALVINGS = 2000,
	PIECE_WORK = 128,
};

struct subtraction {
	struct flattener *flattener;
	const struct cut *cuts;
	region_list *pieces;
};

static bool boxes_overlap(const struct region *a, const struct region *b)
{
	for (enum field field = 0; field < KEY_FIELDS; field++)
		if (a->box[field].low > b->box[field].high ||
		    b->box[field].low > a->box[field].high)
			return false;
	return true;
}

bool region_narrow(struct flattener *flattener, struct region *region, const struct region *to)
{
	if (!boxes_overlap(region, to))
		return false;
	for (enum field field = 0; field < KEY_FIELDS; field++)
		region->box[field] = interval_common(region->box[field], to->box[field]);
	region->condition = condition_and(flattener, region->condition, to->condition);
	return region->condition != CONDITION_NEVER;
}

static bool has_edge_inside(struct interval cut, struct interval within)
{
	return cut.low > within.low || cut.high < within.high;
}

static const struct region *cut_at(const struct subtraction *job, size_t position)
{
	return &job->cuts[job->flattener->cut_stack.items[position]].region;
}

static void add_piece(const struct subtraction *job, const struct region *piece)
{
	if (flattener_charge(job->flattener, PIECE_WORK, job->pieces->count * sizeof *piece) &&
	    !vector_push(job->pieces, *piece))
		flattener_no_memory(job->flattener);
}

/* Every cut from `first` on covers the region's box, so only conditions are left to subtract. */
static void subtract_conditions(const struct subtraction *job, struct region region, size_t first)
{
	number_list *stack = &job->flattener->cut_stack, rest = {0};

	for (size_t i = first; i < stack->count; i++)
		stack->items[i] = cut_at(job, i)->condition;
	condition_subtract(job->flattener, region.condition, stack->items + first,
			   stack->count - first, &rest);
	for (size_t i = 0; i < rest.count; i++) {
		region.condition = rest.items[i];
		add_piece(job, &region);
	}
	free(rest.items);
}

/* The first value of the upper half: the median of a sample of the cuts' edges. */
static field_value choose_edge(const struct subtraction *job, struct interval within,
			       enum field field, size_t first, size_t edge_count)
{
	size_t stride = (edge_count + SAMPLED_EDGES - 1) / SAMPLED_EDGES, seen = 0, count = 0;
	field_value edges[SAMPLED_EDGES] = {0};

	for (size_t i = first; i < job->flattener->cut_stack.count; i++) {
		struct interval cut = cut_at(job, i)->box[field];

		if (!has_edge_inside(cut, within) || seen++ % stride)
			continue;
		field_value edge = cut.low > within.low ? cut.low : cut.high + 1;
		size_t at = count++;

		for (; at && edges[at - 1] > edge; at--)
			edges[at] = edges[at - 1];
		edges[at] = edge;
	}
	return edges[count / 2];
}

/* The cuts that overlap `region` are on the stack from `first` on. Pops them. */
static void subtract(const struct subtraction *job, const struct region *region, size_t first,
		     unsigned depth);

static void halve(const struct subtraction *job, const struct region *region, enum field field,
		  field_value edge, size_t first, unsigned depth)
{
	number_list *stack = &job->flattener->cut_stack;
	size_t end = stack->count;

	for (unsigned upper = 0; upper < 2; upper++) {
		struct region half = *region;

		if (upper)
			half.box[field].low = edge;
		else
			half.box[field].high = edge - 1;
		if (!vector_reserve(stack, end - first)) {
			flattener_no_memory(job->flattener);
			return;
		}
		for (size_t i = first; i < end; i++)
			if (boxes_overlap(cut_at(job, i), &half))
				stack->items[stack->count++] = stack->items[i];
		subtract(job, &half, end, depth + 1);
	}
}

static void subtract(const struct subtraction *job, const struct region *region, size_t first,
		     unsigned depth)
{
	struct flattener *flattener = job->flattener;
	size_t edges[KEY_FIELDS] = {0}, end = flattener->cut_stack.count;
	enum field best = FIELD_SRC;
	bool gone = !flattener_charge(flattener, 8 * (end - first), 0);

	for (size_t i = first; i < end && !gone; i++) {
		const struct region *cut = cut_at(job, i);
		bool covers = true;

		for (enum field field = 0; field < KEY_FIELDS; field++) {
			if (has_edge_inside(cut->box[field], region->box[field])) {
				covers = false;
				if (++edges[field] > edges[best])
					best = field;
			}
		}
		gone = covers && condition_implies(flattener, region->condition, cut->condition);
	}
	if (depth > MAX_HALVINGS)
		flattener_refuse(flattener, "work for one build");
	else if (first == end)
		add_piece(job, region);
	else if (!gone && !edges[best])
		subtract_conditions(job, *region, first);
	else if (!gone)
		halve(job, region, best,
		      choose_edge(job, region->box[best], best, first, edges[best]), first, depth);
	flattener->cut_stack.count = first;
}

void region_subtract(struct flattener *flattener, const struct region *region,
		     const struct cut *cuts, size_t count, region_list *pieces)
{
	if (!flattener_charge(flattener, count, 0))
		return;
	for (size_t i = 0; i < count; i++)
		if (boxes_overlap(&cuts[i].region, region) &&
		    conditions_overlap(flattener, region->condition, cuts[i].region.condition) &&
		    !vector_push(&flattener->cut_stack, i))
			flattener_no_memory(flattener);
	subtract(&(struct subtraction){flattener, cuts, pieces}, region, 0, 0);
}
