/* The life of a matcher: build, copy, describe, free. */
#include <stdlib.h>
#include <string.h>

#include "rules/match/plan.h"

enum {
	LIST_COUNT = HOOK_COUNT * FAMILY_COUNT
};

#define LIST_AT(matcher, index) (&(matcher)->lists[(index) / FAMILY_COUNT][(index) % FAMILY_COUNT])

static bool does_nothing(const struct step_list *list)
{
	return !list->count && list->steps->verdict.action == ACTION_FORWARD &&
	       list->steps->toll == NO_TOLL;
}

/* Whether every packet that goes on from step `from` matches step `to`. */
static bool must_match(const struct step_list *list, size_t from, size_t to)
{
	uint32_t condition = list->steps[to].condition;
	struct interval inner[KEY_FIELDS], outer[KEY_FIELDS];

	if (condition != CONDITION_ALWAYS &&
	    (condition != list->steps[from].condition || list->changes))
		return false;
	step_box(list, from, inner);
	step_box(list, to, outer);
	for (enum field field = 0; field < KEY_FIELDS; field++)
		if (inner[field].low < outer[field].low || inner[field].high > outer[field].high)
			return false;
	return true;
}

/* A rule that logs is usually followed by one that drops the same packets, and that needs no
 * lookup. */
static void find_successors(const struct step_list *list, size_t index, struct resume *resume)
{
	for (enum turn turn = TURN_BEHIND; turn <= TURN_SKIP; turn++) {
		size_t to = course_place(list, &(struct course){.step = index, .turn = turn});

		resume->next[turn - 1] =
			resume->levels[turn - 1] == NO_LEVEL || resume->inexact ? NO_STEP
			: to == list->own_count && index < to			? list->count
			: to < list->count && must_match(list, index, to)	? to
										: NO_STEP;
	}
}

static bool describe_steps(struct list_tables *tables, const struct program *program)
{
	const struct step_list *list = tables->list;
	VECTOR(uint32_t) set_steps = {0};
	bool ok = weir_pages_allocate(&tables->verdicts, (list->count + 1) * sizeof(struct verdict),
				      WEIR_ANY_NODE);
	struct verdict *verdicts = tables->verdicts.start;

	for (size_t i = 0; i <= list->count && ok; i++) {
		const struct step *step = &list->steps[i];

		verdicts[i] = step->verdict;
		if (step->kind != STEP_DECIDE || step->operates || step->toll != NO_TOLL ||
		    (tables->resumes && tables->resumes[i].inexact)) {
			verdicts[i].flags |= VERDICT_UNSETTLED;
			tables->all_settle = false;
		}
		if (tables->resumes) {
			find_successors(list, i, &tables->resumes[i]);
			tables->inexact |= tables->resumes[i].inexact;
		}
		if (step->ordered)
			tables->ordered_end = i + 1;
		if (step->condition != CONDITION_ALWAYS &&
		    condition_names_sets(program, step->condition))
			ok = vector_push(&set_steps, i);
	}
	tables->set_steps = (struct step_numbers){set_steps.items, set_steps.count};
	return ok;
}

static void note_needs(struct matcher *matcher, struct list_tables *tables, const struct plan *plan)
{
	for (size_t d = 0; d < plan->dimensions.count; d++) {
		const struct dimension_plan *dimension = &plan->dimensions.items[d];

		if (dimension->field > FIELD_DST && dimension->field != FIELD_LEVEL)
			matcher->needs |= FIELD_BIT(dimension->field);
		if (dimension->field <= FIELD_DST && dimension->slot != SLOT_NONE &&
		    dimension->class_count > 1)
			tables->mapped_sides |= FIELD_BIT(dimension->field);
	}
}

static bool build_list(struct matcher *matcher, struct list_tables *tables,
		       const struct matcher_options *options, struct error *error)
{
	struct planning planning = {.program = matcher->program, .list = tables->list};
	bool ok = plan_list(&planning, error);

	tables->resumes = planning.levels.resumes;
	planning.levels.resumes = NULL;
	if (ok) {
		tables->groups = calloc(planning.plans.count, sizeof *tables->groups);
		ok = (tables->groups && describe_steps(tables, matcher->program)) ||
		     fail_no_memory(error);
	}
	for (size_t i = 0; i < planning.plans.count && ok; i++) {
		note_needs(matcher, tables, &planning.plans.items[i]);
		ok = rows_build(&planning.plans.items[i], options,
				&tables->groups[tables->group_count++], error);
	}
	if (ok && tables->mapped_sides) {
		ok = weir_pages_allocate(&tables->map, atoms_map_size(&planning.atoms),
					 WEIR_ANY_NODE) ||
		     fail_no_memory(error);
		if (ok)
			atoms_map_init(&planning.atoms, tables->map.start, options->table.isa);
	}
	planning_free(&planning);
	return ok;
}

struct matcher *matcher_build(const struct program *program, const struct matcher_options *options,
			      struct error *error)
{
	struct matcher *matcher = calloc(1, sizeof *matcher);
	size_t steps = 0;
	bool ok = true;

	if (!matcher) {
		fail_no_memory(error);
		return NULL;
	}
	matcher->program = program;
	matcher->needs = program->needs;
	matcher->hooks = HOOK_BIT(HOOK_FORWARD);
	for (unsigned i = 0; i < LIST_COUNT; i++)
		steps += LIST_AT(program, i)->count;
	for (unsigned i = 0; i < LIST_COUNT && ok; i++) {
		const struct step_list *list = LIST_AT(program, i);
		struct list_tables *tables = LIST_AT(matcher, i);

		*tables = (struct list_tables){.list = list, .all_settle = true};
		if (!does_nothing(list))
			matcher->hooks |= HOOK_BIT(i / FAMILY_COUNT);
		/* An empty table is built only if there is no other, so that a bad engine is
		 * noticed. */
		if (list->count || (!steps && list == program->lists[HOOK_FORWARD]))
			ok = build_list(matcher, tables, options, error);
		else if (list->steps->toll != NO_TOLL)
			ok = describe_steps(tables, program) || fail_no_memory(error);
	}
	if (ok)
		return matcher;
	matcher_free(matcher);
	return NULL;
}

static bool copy_pages(struct weir_pages *copy, const struct weir_pages *pages, int numa_node)
{
	if (pages->start && weir_pages_allocate(copy, pages->bytes, numa_node))
		memcpy(copy->start, pages->start, pages->bytes);
	return !pages->start || copy->start;
}

static bool copy_list(struct list_tables *copy, const struct list_tables *tables, int numa_node,
		      struct error *error)
{
	struct weir_error problem;

	copy->groups = calloc(tables->group_count + 1, sizeof *copy->groups);
	if (!copy->groups || !copy_pages(&copy->verdicts, &tables->verdicts, numa_node) ||
	    !copy_pages(&copy->map, &tables->map, numa_node))
		return fail_no_memory(error);
	for (unsigned i = 0; i < tables->group_count; i++) {
		struct step_group *group = &copy->groups[copy->group_count++];

		*group = tables->groups[i];
		group->steps = (struct weir_pages){0};
		group->table = weir_table_copy(group->table, numa_node, &problem);
		if (!group->table)
			return fail(error, "cannot copy the tables: %s", problem.message);
		if (!copy_pages(&group->steps, &tables->groups[i].steps, numa_node))
			return fail_no_memory(error);
	}
	return true;
}

struct matcher *matcher_copy(const struct matcher *matcher, int numa_node, struct error *error)
{
	struct matcher *copy = malloc(sizeof *copy);

	if (!copy) {
		fail_no_memory(error);
		return NULL;
	}
	*copy = *matcher;
	copy->is_copy = true;
	for (unsigned i = 0; i < LIST_COUNT; i++) {
		struct list_tables *tables = LIST_AT(copy, i);

		tables->groups = NULL;
		tables->group_count = 0;
		tables->verdicts = tables->map = (struct weir_pages){0};
	}
	for (unsigned i = 0; i < LIST_COUNT; i++) {
		if (!copy_list(LIST_AT(copy, i), LIST_AT(matcher, i), numa_node, error)) {
			matcher_free(copy);
			return NULL;
		}
	}
	return copy;
}

static void free_group(struct step_group *group, bool is_copy)
{
	if (group->table)
		weir_table_free(group->table);
	weir_pages_release(&group->steps);
	if (is_copy)
		return;
	for (unsigned d = 0; d < group->dimension_count; d++) {
		free(group->dimensions[d].codes);
		free(group->dimensions[d].starts);
	}
	free(group->dimensions);
	free(group->level.codes);
}

void matcher_free(struct matcher *matcher)
{
	for (unsigned i = 0; matcher && !matcher->patch && i < LIST_COUNT; i++) {
		struct list_tables *tables = LIST_AT(matcher, i);

		for (unsigned j = 0; j < tables->group_count; j++)
			free_group(&tables->groups[j], matcher->is_copy);
		free(tables->groups);
		weir_pages_release(&tables->verdicts);
		weir_pages_release(&tables->map);
		if (!matcher->is_copy) {
			free(tables->resumes);
			free(tables->set_steps.items);
		}
	}
	free(matcher);
}

field_set matcher_needs(const struct matcher *matcher)
{
	return matcher->needs;
}

unsigned matcher_hooks(const struct matcher *matcher)
{
	return matcher->hooks;
}

struct totals {
	const struct step_group *largest;
	size_t rows, bytes;
};

static struct totals add_up(const struct matcher *matcher)
{
	struct totals totals = {0};

	for (unsigned i = 0; i < LIST_COUNT; i++) {
		const struct list_tables *tables = LIST_AT(matcher, i);

		totals.bytes += tables->verdicts.bytes + tables->map.bytes;
		for (unsigned j = 0; j < tables->group_count; j++) {
			const struct step_group *group = &tables->groups[j];

			totals.rows += group->row_count;
			totals.bytes += group->steps.bytes + weir_table_bytes(group->table);
			if (!totals.largest || group->row_count > totals.largest->row_count)
				totals.largest = group;
		}
	}
	return totals;
}

const char *matcher_engine(const struct matcher *matcher)
{
	const struct step_group *largest = add_up(matcher).largest;

	return largest ? weir_table_engine(largest->table) : "none";
}

size_t matcher_boxes(const struct matcher *matcher)
{
	return add_up(matcher).rows;
}

size_t matcher_bytes(const struct matcher *matcher)
{
	return add_up(matcher).bytes;
}

void matcher_slow_rules(const struct matcher *matcher, void (*visit)(void *user, uint32_t rule),
			void *user)
{
	for (unsigned i = 0; i < LIST_COUNT; i++) {
		const struct list_tables *tables = LIST_AT(matcher, i);

		for (size_t step = 0; tables->resumes && step < tables->list->count; step++)
			if (tables->resumes[step].inexact)
				visit(user, tables->list->steps[step].verdict.rule);
	}
}
