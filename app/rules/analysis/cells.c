#include "rules/analysis/cells.h"

#include <stdlib.h>
#include <string.h>

#include "rules/analysis/cell_index.h"
#include "rules/analysis/skips.h"
#include "rules/analysis/spell.h"
#include "rules/model/tuples.h"

/* Behind more skips than this, a step that decides nothing is taken whole. */
#define MAX_SKIPS 64

struct translation {
	struct space *space;
	const struct policy *policy;
	const struct program *program;
	const struct step_list *list;
	struct cells *cells;
	/* Both are filled on first use. A set has two entries: its outside, then its inside. */
	side **conditions;
	side *sets;
	struct skips skips;
};

static bool begin(struct translation *work, struct cells *cells, struct space *space,
		  struct cell_source source)
{
	*work = (struct translation){
		space,		source.policy,
		source.program, &source.program->lists[source.hook][space->family],
		cells,		.skips.space = space};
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

	if (!tests_set(test)) {
		unsigned axis =
			test->subject ? space_extra_axis(work->space,
							 (struct extra_axis){.field = test->field,
									     .mask = test->subject})
				      : test->field;

		work->space->used |= FIELD_BIT(test->field);
		region[axis] = spans_intersect(pool, region[axis], spans_copy(pool, values, count));
		return;
	}
	bool inside = values[0].low;
	side *set = &work->sets[2 * test->subject + inside];
	enum field field = test->field;

	if (!*set)
		*set = space_set(work->space, &work->program->sets[test->subject], !inside);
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
	const side *condition = condition_region(work, work->list->steps[step].condition);
	side *region = condition ? region_copy(space, condition) : NULL;
	struct interval box[KEY_FIELDS];

	if (!region)
		return NULL;
	step_box(work->list, step, box);
	for (unsigned axis = 0; axis < space->axes; axis++) {
		if (axis < KEY_FIELDS &&
		    memcmp(&box[axis], space->whole[axis]->at, sizeof *box) != 0)
			region[axis] = spans_intersect(&space->pool, region[axis],
						       spans_copy(&space->pool, &box[axis], 1));
		if (!region[axis]->count)
			return NULL;
	}
	return region;
}

/* A return from a base chain gives the default, but it is the return that a reader looks for. */
static struct verdict verdict_of(const struct translation *work, const struct step *step)
{
	const struct toll *toll = &work->program->tolls.items[step->toll];
	struct verdict verdict = step->verdict;

	if (verdict.rule == RULE_DEFAULT && step->toll != NO_TOLL &&
	    work->policy->rules.items[toll->rule].verb >= VERB_GOTO &&
	    work->policy->rules.items[toll->rule].verb <= VERB_RETURN)
		verdict.rule = toll->rule;
	return verdict;
}

static void add_cell(struct translation *work, struct cell cell)
{
	if (!vector_push(&work->cells->list, cell))
		work->space->pool.failed = true;
}

void cells_of_steps(struct cells *cells, struct space *space, struct cell_source source)
{
	struct translation work;
	region_list pieces = {0};
	size_t unsure_until = 0;

	if (!begin(&work, cells, space, source))
		return;
	for (size_t i = 0; i < work.list->count && !space->pool.failed; i++) {
		const struct step *step = &work.list->steps[i];
		const side *region = step_region(&work, i);
		bool sure = !step->guarded && i >= unsure_until;
		bool probes = step->kind == STEP_DECIDE || step->verdict.flags & VERDICT_LOG;

		if (!region || (!probes && !step_skips(step)))
			continue;
		pieces.count = 0;
		space->pool.failed |= !vector_push(&pieces, region);
		if (!space->pool.failed &&
		    (step->kind != STEP_NOTE || work.skips.added <= MAX_SKIPS) &&
		    !skips_remove(&work.skips, i, probes ? SIZE_MAX : step->skip_to, false,
				  &pieces)) {
			pieces.items[0] = region;
			pieces.count = 1;
			sure = false;
		}
		if (step_skips(step) && !sure && step->skip_to > unsure_until)
			unsure_until = step->skip_to;
		for (size_t j = 0; j < pieces.count; j++) {
			if (probes && step->verdict.rule < RULE_NONE)
				add_cell(&work, (struct cell){pieces.items[j], step->verdict,
							      sure && step->kind == STEP_DECIDE});
			else if (probes && verdict_of(&work, step).rule < RULE_NONE)
				add_cell(&work, (struct cell){pieces.items[j],
							      verdict_of(&work, step), sure});
			if (step->kind == STEP_LEAVE && sure)
				skips_add(&work.skips, pieces.items[j], step->skip_to);
		}
	}
	free(pieces.items);
	free(work.skips.list.items);
	cell_index_build(cells, space);
}

static uint64_t common_divisor(uint64_t a, uint64_t b)
{
	return b ? common_divisor(b, a % b) : a;
}

/* `over` is `limit` reversed. Returns the axis or 0, and sets the value at which the test passes.
 */
static unsigned test_axis(struct space *space, const struct policy *policy, struct operation test,
			  unsigned *passing)
{
	bool wanted = !test.negated != (test.kind == OPERATION_OVER);

	test.negated = false;
	if (test.kind == OPERATION_OVER)
		test.kind = OPERATION_LIMIT;
	struct extra_axis extra = {.text = operations_text(policy, &test, 1, false),
				   .passes_at_first =
					   !(operation_traits(&test) & TRAIT_FAILS_AT_FIRST)};

	*passing = wanted != extra.passes_at_first;
	if (test.kind == OPERATION_LIMIT) {
		uint64_t divisor = common_divisor(test.rate.amount, test.rate.seconds);

		test.rate.amount /= divisor;
		test.rate.seconds /= divisor;
	}
	extra.identity = test.kind == OPERATION_LISTED ? tuples_identity(policy, &test)
						       : operations_text(policy, &test, 1, false);
	if (extra.identity && extra.text)
		return space_extra_axis(space, extra);
	free(extra.identity);
	free(extra.text);
	space->pool.failed = true;
	return 0;
}

char *step_effects(const struct policy *policy, const struct step *step)
{
	const struct rule *rule = step->operates ? &policy->rules.items[step->verdict.rule] : NULL;

	return rule ? operations_text(policy, rule_operations(policy, rule), rule->operation_count,
				      true)
		    : strdup("");
}

/* The tests of a rule that only logs and counts change nothing. */
static bool tests_matter(const struct policy *policy, const struct step *step)
{
	const struct rule *rule = step->guarded ? &policy->rules.items[step->verdict.rule] : NULL;

	for (size_t i = 0; rule && i < rule->operation_count; i++)
		if (step->kind != STEP_NOTE ||
		    !(operation_traits(&rule_operations(policy, rule)[i]) & TRAIT_TEST))
			return true;
	return false;
}

bool cells_add_axes(struct space *space, struct cell_source source, bool tests, struct error *error)
{
	const struct step_list *list = &source.program->lists[source.hook][space->family];
	bool ok = true;

	for (const struct step *step = list->steps; ok && step < list->steps + list->count;
	     step++) {
		const struct rule *rule = tests && tests_matter(source.policy, step)
						  ? &source.policy->rules.items[step->verdict.rule]
						  : NULL;
		size_t count;
		const struct test *test = program_tests(source.program, step->condition, &count);
		unsigned passing;

		for (; ok && count--; test++)
			ok = tests_set(test) || !test->subject ||
			     space_extra_axis(space, (struct extra_axis){.field = test->field,
									 .mask = test->subject});
		for (size_t i = 0; ok && rule && i < rule->operation_count; i++) {
			const struct operation *operation =
				&rule_operations(source.policy, rule)[i];

			ok = !(operation_traits(operation) & TRAIT_TEST) ||
			     test_axis(space, source.policy, *operation, &passing);
		}
	}
	return space_ok(space, error) &&
	       (ok ||
		fail(error,
		     "cannot compare rules with over %d different limits, other tests and masks",
		     MAX_AXES - PACKET_AXES));
}

/* Narrows the region to where the step's tests pass, and says whether they can. */
static bool pass_tests(struct translation *work, size_t index, side *region)
{
	const struct step *step = &work->list->steps[index];
	struct space *space = work->space;

	if (!tests_matter(work->policy, step))
		return true;
	const struct rule *rule = &work->policy->rules.items[step->verdict.rule];

	for (size_t i = 0; i < rule->operation_count; i++) {
		const struct operation *operation = &rule_operations(work->policy, rule)[i];
		unsigned passing,
			axis = operation_traits(operation) & TRAIT_TEST
				       ? test_axis(space, work->policy, *operation, &passing)
				       : 0;
		region_list failing = {0};
		side *other = axis && step->kind == STEP_ENTER ? region_copy(space, region) : NULL;

		if (other && spans_hold(other[axis], !passing)) {
			other[axis] = spans_between(&space->pool, !passing, !passing);
			space->pool.failed |= !vector_push(&failing, other);
			skips_remove(&work->skips, index, step->skip_to, true, &failing);
		}
		for (size_t j = 0; j < failing.count; j++)
			skips_add(&work->skips, failing.items[j], step->skip_to);
		free(failing.items);
		if (axis && !spans_hold(region[axis], passing))
			return false;
		if (axis)
			region[axis] = spans_between(&space->pool, passing, passing);
	}
	return true;
}

static bool has_effect(struct translation *work, const struct step *step, const char *effect)
{
	char *own = effect && step->operates && step->kind != STEP_DECIDE
			    ? step_effects(work->policy, step)
			    : NULL;
	bool same = own && strcmp(own, effect) == 0;

	free(own);
	return same;
}

static void add_step(struct translation *work, size_t index, const char *effect)
{
	const struct step *step = &work->list->steps[index];
	bool meets = has_effect(work, step, effect), stops = meets || step->kind == STEP_DECIDE;
	side *region = stops || step->kind != STEP_NOTE ? step_region(work, index) : NULL;
	struct verdict verdict = verdict_of(work, step);
	region_list pieces = {0};

	if (!region || !pass_tests(work, index, region) || (!stops && step->kind != STEP_LEAVE))
		return;
	if (effect)
		verdict.action = meets ? ACTION_FORWARD : ACTION_DROP;
	if (step->operates)
		verdict.flags |= VERDICT_UNSETTLED;
	work->space->pool.failed |= !vector_push(&pieces, region);
	skips_remove(&work->skips, index, stops ? SIZE_MAX : step->skip_to, true, &pieces);
	for (size_t i = 0; i < pieces.count; i++) {
		if (stops)
			add_cell(work, (struct cell){pieces.items[i], verdict, true});
		else
			skips_add(&work->skips, pieces.items[i], step->skip_to);
	}
	free(pieces.items);
}

void cells_of_verdicts(struct cells *cells, struct space *space, struct cell_source source,
		       const char *effect)
{
	struct translation work;

	if (!begin(&work, cells, space, source))
		return;
	struct verdict last = work.list->steps[work.list->count].verdict;

	for (size_t i = 0; i < work.list->count && !space->pool.failed; i++)
		add_step(&work, i, effect);
	free(work.skips.list.items);
	if (effect)
		last.action = ACTION_DROP;
	add_cell(&work, (struct cell){space->whole, last, true});
	cell_index_build(cells, space);
}

unsigned shapes_that_matter(const struct policy *policy)
{
	for (size_t i = 0; i < policy->terms.count; i++)
		if (policy->terms.items[i].field == FIELD_FRAGMENT)
			return WHOLE_PACKETS | LATER_FRAGMENTS;
	return WHOLE_PACKETS;
}
