#include "rules/analysis/cells.h"

#include <stdlib.h>
#include <string.h>

#include "rules/analysis/cell_index.h"

/* Packets in the region pass over every step before `until`. */
struct skip {
	const side *region;
	size_t until;
};

struct translation {
	struct space *space;
	const struct program *program;
	struct cells *cells;
	/* Both are filled on first use. A set has two entries: its outside, then its inside. */
	side **conditions;
	side *sets;
	VECTOR(struct skip) skips;
};

static bool begin(struct translation *work)
{
	size_t conditions = work->program->conditions.count + 1;
	size_t sets = 2 * work->program->set_count + 1;

	work->conditions = pool_take(&work->space->pool, conditions, sizeof(side *));
	work->sets = pool_take(&work->space->pool, sets, sizeof(side));
	if (work->space->pool.failed)
		return false;
	memset(work->conditions, 0, conditions * sizeof(side *));
	memset(work->sets, 0, sets * sizeof(side));
	return true;
}

static void apply_test(struct translation *work, const struct test *test, side *region)
{
	struct pool *pool = &work->space->pool;
	size_t count;
	const struct interval *values = program_values(work->program, test->values, &count);

	if (test->field < PACKET_AXES) {
		region[test->field] =
			spans_intersect(pool, region[test->field], spans_copy(pool, values, count));
		return;
	}

	bool inside = values[0].low;
	side *set = &work->sets[2 * test->set + inside];
	enum field field = test->field == FIELD_SRC_SET ? FIELD_SRC : FIELD_DST;

	if (!*set)
		*set = space_set(work->space, &work->program->sets[test->set], !inside);
	region[field] = spans_intersect(pool, region[field], *set);
}

static const side *condition_region(struct translation *work, uint32_t condition)
{
	side **region = &work->conditions[condition];

	if (!*region && (*region = region_copy(work->space, work->space->whole))) {
		size_t count;
		const struct test *tests = program_tests(work->program, condition, &count);

		for (size_t i = 0; i < count; i++)
			apply_test(work, &tests[i], *region);
	}
	return *region;
}

/* NULL if it is empty. */
static side *step_region(struct translation *work, size_t step)
{
	struct space *space = work->space;
	const side *condition =
		condition_region(work, work->program->lists[space->family].steps[step].condition);
	side *region = condition ? region_copy(space, condition) : NULL;
	struct interval box[KEY_FIELDS];

	if (!region)
		return NULL;
	program_box(work->program, space->family, step, box);
	for (unsigned axis = 0; axis < PACKET_AXES; axis++) {
		if (axis < KEY_FIELDS &&
		    memcmp(&box[axis], space->whole[axis]->at, sizeof *box) != 0)
			region[axis] = spans_intersect(&space->pool, region[axis],
						       spans_copy(&space->pool, &box[axis], 1));
		if (!region[axis]->count)
			return NULL;
	}
	return region;
}

/* A return from the entry chain gives the default, but it is the return that a reader looks for. */
static struct verdict verdict_of(const struct step *step)
{
	struct verdict verdict = step->verdict;

	if (verdict.rule == RULE_DEFAULT)
		verdict.rule = step->origin;
	return verdict;
}

static void add_cell(struct translation *work, struct cell cell)
{
	if (!vector_push(&work->cells->list, cell))
		work->space->pool.failed = true;
}

void cells_of_steps(struct cells *cells, struct space *space, const struct program *program)
{
	const struct step_list *list = &program->lists[space->family];
	struct translation work = {.space = space, .program = program, .cells = cells};
	size_t unsure_until = 0;

	if (!begin(&work))
		return;
	for (size_t i = 0; i < list->count && !space->pool.failed; i++) {
		const struct step *step = &list->steps[i];
		const side *region = step_region(&work, i);
		bool sure = step->limit == NO_LIMIT && i >= unsure_until;

		if ((step->kind == STEP_ENTER || step->kind == STEP_LEAVE) &&
		    step->skip_to > unsure_until)
			unsure_until = step->skip_to;
		if (region)
			add_cell(&work, (struct cell){region, verdict_of(step),
						      sure && step->kind == STEP_DECIDE});
	}
	cell_index_build(cells, space);
}

bool cells_add_limits(struct space *space, const struct policy *policy,
		      const struct program *program, struct error *error)
{
	const struct step_list *list = &program->lists[space->family];

	for (const struct step *step = list->steps; step < list->steps + list->count; step++)
		if (step->kind != STEP_LOG && step->limit != NO_LIMIT &&
		    !space_limit_axis(space, &policy->limits.items[step->limit]))
			return fail(error, "cannot compare rules with over %d different limits",
				    MAX_AXES - PACKET_AXES);
	return true;
}

typedef VECTOR(const side *) region_list;

/* Appends disjoint regions that make up `region` less `hole`. */
static void subtract(struct space *space, const side *region, const side *hole, region_list *out)
{
	struct pool *pool = &space->pool;
	side rest[MAX_AXES];

	if (!regions_overlap(space, region, hole)) {
		pool->failed |= !vector_push(out, region);
		return;
	}
	memcpy(rest, region, space->axes * sizeof(side));
	for (unsigned axis = 0; axis < space->axes && !pool->failed; axis++) {
		side *piece;

		if (spans_within(rest[axis], hole[axis]) || !(piece = region_copy(space, rest)))
			continue;
		piece[axis] = spans_subtract(pool, rest[axis], hole[axis]);
		rest[axis] = spans_intersect(pool, rest[axis], hole[axis]);
		pool->failed |= !vector_push(out, piece);
	}
}

/* Leaves in `pieces` the part of a step's region that no earlier step lets pass over it. */
static void remove_skipped(struct translation *work, size_t step, region_list *pieces)
{
	size_t kept = 0;

	for (size_t i = 0; i < work->skips.count; i++) {
		struct skip skip = work->skips.items[i];
		region_list rest = {0};

		if (skip.until <= step)
			continue;
		work->skips.items[kept++] = skip;
		for (size_t j = 0; j < pieces->count && !work->space->pool.failed; j++)
			subtract(work->space, pieces->items[j], skip.region, &rest);
		free(pieces->items);
		*pieces = rest;
	}
	work->skips.count = kept;
}

static void add_step(struct translation *work, const struct policy *policy, size_t index)
{
	struct space *space = work->space;
	const struct step *step = &work->program->lists[space->family].steps[index];
	side *region = step->kind == STEP_LOG ? NULL : step_region(work, index);
	region_list pieces = {0};

	if (!region)
		return;
	if (step->limit != NO_LIMIT) {
		enum limit_state state = step->kind == STEP_ENTER ? LIMIT_SPENT : LIMIT_HAS_ROOM;

		region[space_limit_axis(space, &policy->limits.items[step->limit])] =
			spans_between(&space->pool, state, state);
	}
	space->pool.failed |= !vector_push(&pieces, region);
	remove_skipped(work, index, &pieces);
	for (size_t i = 0; i < pieces.count; i++) {
		if (step->kind == STEP_DECIDE)
			add_cell(work, (struct cell){pieces.items[i], verdict_of(step), true});
		else if (!vector_push(&work->skips, (struct skip){pieces.items[i], step->skip_to}))
			space->pool.failed = true;
	}
	free(pieces.items);
}

void cells_of_verdicts(struct cells *cells, struct space *space, const struct policy *policy,
		       const struct program *program)
{
	const struct step_list *list = &program->lists[space->family];
	struct translation work = {.space = space, .program = program, .cells = cells};

	if (!begin(&work))
		return;
	for (size_t i = 0; i < list->count && !space->pool.failed; i++)
		add_step(&work, policy, i);
	free(work.skips.items);
	add_cell(&work, (struct cell){space->whole, list->fallback, true});
	cell_index_build(cells, space);
}

unsigned shapes_that_matter(const struct policy *policy)
{
	for (size_t i = 0; i < policy->terms.count; i++)
		if (policy->terms.items[i].field == FIELD_FRAGMENT)
			return WHOLE_PACKETS | LATER_FRAGMENTS;
	return WHOLE_PACKETS;
}
