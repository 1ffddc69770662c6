/*
 * Places the dimensions. A step that tests a low digit needs a row for each value of the digits
 * above it, so dimensions with few classes and many steps go on top.
 */
#include "rules/match/plan.h"

#include <math.h>
#include <stdlib.h>

enum {
	/* A table may have this many rows for each step, and this many more. */
	ROWS_PER_STEP = 4,
	SPARE_ROWS = 250000,
	/* Tables are faster without `context`, which is worth twice the rows and this many more. */
	TAG_BONUS_ROWS = 2000,
	MOST_SPANS = 32,
};

/* For one condition and one place: the numbers that meet it, and the runs that they form. */
struct tally {
	double numbers[PLACE_NOWHERE], runs[PLACE_NOWHERE];
};

bool condition_names_sets(const struct program *program, uint32_t condition)
{
	size_t count;
	const struct test *test = program_tests(program, condition, &count);

	for (; count--; test++)
		if (test->field >= FIELD_SRC_SET && program->sets[test->set].name)
			return true;
	return false;
}

static void free_dimension(struct dimension_plan *dimension)
{
	intern_free(&dimension->tests);
	free(dimension->predicates);
	free(dimension->predicate_of);
	free(dimension->starts.items);
	free(dimension->class_of);
	free(dimension->runs.items);
	free(dimension->spans.items);
}

static bool survey(struct plan *plan, unsigned *fields, bool *used_sets)
{
	const struct step_list *list = &plan->program->lists[plan->family];
	bool goes_on = false, patchable = false;

	for (size_t i = 0; i < list->count; i++) {
		plan->weights[list->steps[i].condition]++;
		patchable |= list->steps[i].removable;
		goes_on |= list->steps[i].kind != STEP_DECIDE || list->steps[i].limit != NO_LIMIT;
	}
	for (uint32_t condition = 0; condition < plan->program->conditions.count; condition++) {
		size_t count;
		const struct test *test = program_tests(plan->program, condition, &count);

		for (; plan->weights[condition] && count--; test++) {
			*fields |= FIELD_BIT(test->field);
			used_sets[test->set] |= test->field >= FIELD_SRC_SET;
		}
		patchable |=
			plan->weights[condition] && condition_names_sets(plan->program, condition);
	}
	plan->passes[PASS_RESUME] = goes_on;
	plan->passes[PASS_PATCHED] = goes_on + patchable;
	plan->membership.family = plan->family;
	return *fields < FIELD_BIT(FIELD_SRC_SET) ||
	       membership_sweep(&plan->membership, plan->program, used_sets);
}

static int compare_dimensions(const void *a, const void *b)
{
	const struct dimension_plan *x = a, *y = b;
	size_t x_cost = x->class_count * y->weight, y_cost = y->class_count * x->weight;

	return x_cost != y_cost ? (x_cost > y_cost) - (x_cost < y_cost)
				: (int)(x->field - y->field);
}

static struct tally add_digit(struct tally tally, const struct dimension_plan *dimension,
			      uint32_t condition, enum placement place)
{
	const struct predicate *predicate = plan_predicate(dimension, condition);

	if (predicate)
		tally.runs[place] = tally.numbers[place] * predicate->run_count;
	tally.numbers[place] *= predicate ? predicate->class_count : dimension->class_count;
	return tally;
}

static double rows_if_placed(const struct plan *plan, const struct tally *tallies,
			     const struct dimension_plan *dimension, enum placement place)
{
	size_t room = place == PLACE_TAG ? 256 / (plan->passes[PASS_PATCHED] + 1) : 65536;
	double rows = 0;

	if (!dimension->class_count || (size_t)plan->sizes[place] * dimension->class_count > room)
		return INFINITY;
	for (uint32_t condition = 0; condition < plan->program->conditions.count; condition++) {
		struct tally tally = add_digit(tallies[condition], dimension, condition, place);

		rows += plan->weights[condition] * tally.runs[PLACE_TAG] *
			tally.runs[PLACE_CONTEXT];
	}
	return rows;
}

static double row_budget(const struct plan *plan)
{
	return fmin(ROWS_PER_STEP * (double)plan->program->lists[plan->family].count + SPARE_ROWS,
		    WEIR_MAX_BOXES);
}

/* Says whether every dimension found a place. */
static bool place_dimensions(struct plan *plan, struct tally *tallies)
{
	uint32_t conditions = plan->program->conditions.count;
	double budget = row_budget(plan);
	bool all = true;

	plan->sizes[PLACE_TAG] = plan->sizes[PLACE_CONTEXT] = 1;
	for (uint32_t i = 0; i < conditions; i++)
		tallies[i] = (struct tally){{plan->passes[PASS_PATCHED] + 1, 1}, {1, 1}};
	for (unsigned d = 0; d < plan->dimension_count; d++) {
		struct dimension_plan *dimension = &plan->dimensions[d];
		double in_tag = rows_if_placed(plan, tallies, dimension, PLACE_TAG);
		double in_context = rows_if_placed(plan, tallies, dimension, PLACE_CONTEXT);

		if (in_tag <= budget && in_tag < 2 * in_context + TAG_BONUS_ROWS)
			dimension->placement = PLACE_TAG;
		else
			dimension->placement = in_context <= budget ? PLACE_CONTEXT : PLACE_NOWHERE;
		if (dimension->placement == PLACE_NOWHERE) {
			all = false;
			continue;
		}
		plan->sizes[dimension->placement] *= dimension->class_count;
		for (uint32_t i = 0; i < conditions; i++)
			tallies[i] = add_digit(tallies[i], dimension, i, dimension->placement);
	}
	return all;
}

static bool is_unplaced_set(const struct dimension_plan *dimension)
{
	return dimension->placement == PLACE_NOWHERE && dimension->field >= FIELD_SRC_SET;
}

/* Sets without a place are spelt out as addresses, as finely as the budget allows. */
static bool spell_out_sets(struct plan *plan, const struct tally *tallies)
{
	double rows = INFINITY;

	for (unsigned limit = MOST_SPANS; limit && rows > row_budget(plan); limit /= 2) {
		for (unsigned d = 0; d < plan->dimension_count; d++)
			if (is_unplaced_set(&plan->dimensions[d]) &&
			    !plan_find_spans(plan, &plan->dimensions[d], limit))
				return false;
		rows = 0;
		for (uint32_t i = 0; i < plan->program->conditions.count; i++) {
			double own = plan->weights[i] * tallies[i].runs[PLACE_TAG] *
				     tallies[i].runs[PLACE_CONTEXT];

			for (unsigned d = 0; d < plan->dimension_count; d++) {
				const struct dimension_plan *dimension = &plan->dimensions[d];

				if (is_unplaced_set(dimension) && plan_predicate(dimension, i))
					own *= plan_predicate(dimension, i)->span_count;
			}
			rows += own;
		}
	}
	return true;
}

static bool place(struct plan *plan)
{
	struct tally *tallies = calloc(plan->program->conditions.count, sizeof *tallies);
	uint32_t strides[PLACE_NOWHERE] = {1, 1};

	if (!tallies)
		return false;
	qsort(plan->dimensions, plan->dimension_count, sizeof *plan->dimensions,
	      compare_dimensions);
	/* A dimension without a place makes steps that go on, and their pass takes room too. */
	if (!place_dimensions(plan, tallies) && !plan->passes[PASS_RESUME]) {
		plan->passes[PASS_RESUME]++;
		plan->passes[PASS_PATCHED]++;
		place_dimensions(plan, tallies);
	}
	for (unsigned d = plan->dimension_count; d--;) {
		struct dimension_plan *dimension = &plan->dimensions[d];

		if (dimension->placement != PLACE_NOWHERE) {
			dimension->stride = strides[dimension->placement];
			strides[dimension->placement] *= dimension->class_count;
		}
	}
	bool ok = spell_out_sets(plan, tallies);

	free(tallies);
	return ok;
}

bool plan_make(struct plan *plan)
{
	bool *used_sets = calloc(plan->program->set_count + 1, sizeof *used_sets);
	unsigned fields = 0;

	plan->weights = calloc(plan->program->conditions.count, sizeof *plan->weights);
	bool ok = used_sets && plan->weights && survey(plan, &fields, used_sets);

	free(used_sets);
	for (enum field field = KEY_FIELDS; field < FIELD_COUNT && ok; field++) {
		if (!(fields & FIELD_BIT(field)))
			continue;
		struct dimension_plan *dimension = &plan->dimensions[plan->dimension_count++];

		dimension->field = field;
		ok = plan_find_predicates(plan, dimension) && plan_find_classes(plan, dimension);
	}
	return ok && place(plan);
}

void plan_free(struct plan *plan)
{
	for (unsigned d = 0; d < plan->dimension_count; d++)
		free_dimension(&plan->dimensions[d]);
	membership_free(&plan->membership);
	free(plan->weights);
}
