/* Splits the steps of a list into as few groups as lets each test find a place in a key. */
#include "rules/match/plan.h"

#include <stdlib.h>

bool condition_names_sets(const struct program *program, uint32_t condition)
{
	size_t count;
	const struct test *test = program_tests(program, condition, &count);

	for (; count--; test++)
		if (tests_set(test) && program->sets[test->subject].name)
			return true;
	return false;
}

static void plan_free(struct plan *plan)
{
	for (size_t i = 0; i < plan->dimensions.count; i++)
		dimension_plan_free(&plan->dimensions.items[i]);
	free(plan->dimensions.items);
	intern_free(&plan->profiles);
	free(plan->profile_of);
	free(plan->weights.items);
	free(plan->steps.items);
}

static field_set narrowed_by(const struct step_list *list, size_t step)
{
	struct interval box[KEY_FIELDS];
	field_set fields = 0;

	step_box(list, step, box);
	for (enum field field = 0; field < FIELD_PROTO; field++)
		if (box[field].low || box[field].high != field_max(field, list->family))
			fields |= FIELD_BIT(field);
	return fields;
}

static bool find_profiles(struct plan *plan)
{
	const struct planning *planning = plan->planning;
	const struct levels *levels = &planning->levels;
	struct profile last = {.seen.last = levels->count ? levels->count - 1 : 0};
	uint32_t number = intern_add(&plan->profiles, &last, sizeof last);

	plan->profile_of = calloc(plan->steps.count + 1, sizeof *plan->profile_of);
	if (number == INTERN_NONE || !plan->profile_of || !vector_push(&plan->weights, 0))
		return false;
	for (size_t i = 0; i < plan->steps.count; i++) {
		uint32_t step = plan->steps.items[i];
		struct profile profile = {planning->list->steps[step].condition,
					  levels->seen ? levels->seen[step] : last.seen};

		if (memcmp(&profile, &last, sizeof last) != 0)
			number = intern_add(&plan->profiles, &profile, sizeof profile);
		if (number == INTERN_NONE ||
		    (number == plan->weights.count && !vector_push(&plan->weights, 0)))
			return false;
		last = profile;
		plan->profile_of[i] = number;
		plan->weights.items[number]++;
		if (plan->narrowed != FIELD_BIT(FIELD_PROTO) - 1)
			plan->narrowed |= narrowed_by(planning->list, step);
	}
	return true;
}

/* Ways to split, in the order in which they are tried. */
enum split {
	/* The steps that test the dimension go apart, or those that keep it out of an address slot.
	 */
	SPLIT_TESTERS,
	SPLIT_NARROW_SRC,
	SPLIT_NARROW_DST,
	SPLIT_HALVES,
	SPLITS,
};

static bool goes_apart(const struct plan *plan, const struct dimension_plan *dimension,
		       enum split split, size_t position)
{
	if (split == SPLIT_TESTERS)
		return plan_predicate(dimension, plan->profile_of[position]);
	if (split == SPLIT_HALVES)
		return dimension->field == FIELD_LEVEL && position < plan->steps.count / 2;
	return narrowed_by(plan->planning->list, plan->steps.items[position]) &
	       FIELD_BIT(split - SPLIT_NARROW_SRC);
}

static bool fill_parts(const struct plan *plan, const struct dimension_plan *dimension,
		       enum split split, struct step_numbers parts[2])
{
	for (unsigned apart = 0; apart < 2; apart++) {
		struct step_numbers *part = &parts[apart];

		part->items = calloc(plan->steps.count, sizeof *part->items);
		if (!part->items)
			return false;
		for (size_t i = 0; i < plan->steps.count; i++)
			if (goes_apart(plan, dimension, split, i) == apart)
				part->items[part->count++] = plan->steps.items[i];
	}
	return true;
}

/* Fills both parts, unless no split would help a dimension without a place. */
static bool split_steps(const struct plan *plan, bool only_for_level, struct step_numbers parts[2])
{
	for (size_t d = 0; d < plan->dimensions.count; d++) {
		const struct dimension_plan *dimension = &plan->dimensions.items[d];
		bool is_level = dimension->field == FIELD_LEVEL;

		if (dimension->slot != SLOT_NONE || (only_for_level && !is_level))
			continue;
		for (enum split split = is_level ? SPLIT_HALVES : 0; split < SPLITS; split++) {
			size_t apart = 0;

			for (size_t i = 0; i < plan->steps.count; i++)
				apart += goes_apart(plan, dimension, split, i);
			if (!apart || apart == plan->steps.count)
				continue;
			return fill_parts(plan, dimension, split, parts);
		}
	}
	return true;
}

/* Takes over `steps`. `*groups` counts those that there will be. */
static bool plan_steps(struct planning *planning, struct step_numbers steps, unsigned *groups)
{
	struct plan plan = {.planning = planning, .steps = steps};
	struct step_numbers parts[2] = {{0}};
	bool ok = find_profiles(&plan) && plan_find_dimensions(&plan) && plan_place(&plan) &&
		  (*groups == MAX_GROUPS || split_steps(&plan, *groups >= MAX_GROUPS / 2, parts));

	if (ok && !parts[0].count && vector_push(&planning->plans, plan))
		return true;
	plan_free(&plan);
	if (!ok || !parts[0].count) {
		free(parts[0].items);
		free(parts[1].items);
		return false;
	}
	++*groups;
	if (plan_steps(planning, parts[0], groups))
		return plan_steps(planning, parts[1], groups);
	free(parts[1].items);
	return false;
}

static void free_plans(struct planning *planning)
{
	while (planning->plans.count)
		plan_free(&planning->plans.items[--planning->plans.count]);
}

static bool plan_groups(struct planning *planning)
{
	size_t count = planning->list->count;
	struct step_numbers all = {calloc(count + 1, sizeof *all.items), count};
	unsigned groups = 1;

	free_plans(planning);
	for (size_t i = 0; all.items && i < count; i++)
		all.items[i] = i;
	return all.items && plan_steps(planning, all, &groups);
}

/* Marks the steps whose rows leave a test out, and says whether the levels let a packet pass them.
 */
static bool mark_inexact(struct planning *planning, uint8_t *wants, bool *level_fits)
{
	bool served = true;

	for (const struct plan *plan = planning->plans.items;
	     plan < planning->plans.items + planning->plans.count; plan++) {
		for (size_t d = 0; d < plan->dimensions.count; d++) {
			const struct dimension_plan *dimension = &plan->dimensions.items[d];

			*level_fits &=
				dimension->slot != SLOT_NONE || dimension->field != FIELD_LEVEL;
			for (size_t i = 0; dimension->slot == SLOT_NONE && i < plan->steps.count;
			     i++) {
				uint32_t step = plan->steps.items[i];

				if (!plan_predicate(dimension, plan->profile_of[i]))
					continue;
				served &= (wants[step] & WANT_BEHIND) != 0;
				wants[step] |= WANT_LEVEL | WANT_BEHIND;
				if (planning->levels.resumes)
					planning->levels.resumes[step].inexact = true;
			}
		}
	}
	return served;
}

bool plan_list(struct planning *planning, struct error *error)
{
	const struct step_list *list = planning->list;
	uint8_t *wants = calloc(list->count + 1, 1);
	bool level_fits = true;

	planning->atoms.family = list->family;
	bool ok = wants && atoms_find(&planning->atoms, planning->program, list);

	if (ok)
		levels_survey(planning->program, list, wants);
	/* More levels may push out other tests. Each round marks more steps, so this ends. */
	for (bool served = false; ok && !served && level_fits;) {
		ok = levels_assign(list, wants, &planning->levels) && plan_groups(planning);
		served = ok && mark_inexact(planning, wants, &level_fits);
	}
	free(wants);
	if (!ok)
		return fail_no_memory(error);
	return level_fits ||
	       fail(error,
		    "the rules are over the limit of %d that overlap one another and let a packet go on",
		    MAX_GROUPS / 2 << 16);
}

void planning_free(struct planning *planning)
{
	free_plans(planning);
	free(planning->plans.items);
	levels_free(&planning->levels);
	atoms_free(&planning->atoms);
}
