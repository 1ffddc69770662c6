/* Finds what the steps of a group test, and the classes of values that they tell apart. */
#include <stdlib.h>

#include "rules/match/plan.h"

/* Runs of atoms that the predicates of one dimension may come to: a fraction of a second. */
#define MAX_SET_RUNS ((size_t)16 << 20)

bool atoms_add_span(struct atoms *atoms, struct interval addresses, uint32_t value)
{
	if (atoms->family == FAMILY_IPV4)
		return vector_push(&atoms->spans,
				   (struct weir_interval){addresses.low, addresses.high, value});
	return vector_push(&atoms->spans6,
			   (struct weir_interval6){address6_pack(addresses.low),
						   address6_pack(addresses.high), value});
}

static bool add_atom(void *atoms, struct interval addresses, uint32_t atom, bool listed)
{
	return !listed || atoms_add_span(atoms, addresses, atom);
}

bool atoms_find(struct atoms *atoms, const struct program *program, const struct step_list *list)
{
	struct partition partition = {field_max(FIELD_SRC, list->family), add_atom, .user = atoms};
	struct value_list *lists = calloc(program->set_count + 1, sizeof *lists);

	atoms->first_runs = calloc(program->set_count + 1, sizeof *atoms->first_runs);
	bool ok = lists && atoms->first_runs;

	for (size_t i = 0; ok && program->set_count && i < list->count; i++) {
		size_t count;
		const struct test *test = program_tests(program, list->steps[i].condition, &count);

		for (; count-- && tests_set(test); test++) {
			const struct address_set *set = &program->sets[test->subject];

			lists[test->subject] =
				(struct value_list){list->family == FAMILY_IPV6 ? set->ipv6 : NULL,
						    set->ipv4, set->count[list->family]};
		}
	}
	ok = ok && partition_make(&partition, lists, program->set_count);
	for (size_t i = 0; ok && i < program->set_count; i++) {
		ok = partition_runs(&partition, lists[i], &atoms->runs);
		atoms->first_runs[i + 1] = atoms->runs.count;
	}
	atoms->count = partition.firsts.count;
	atoms->unlisted = partition.unlisted;
	partition_free(&partition);
	free(lists);
	return ok;
}

size_t atoms_map_size(const struct atoms *atoms)
{
	if (atoms->family == FAMILY_IPV4)
		return weir_map_size(atoms->spans.items, atoms->spans.count);
	return weir_map6_size(atoms->spans6.items, atoms->spans6.count);
}

void atoms_map_init(const struct atoms *atoms, void *memory, enum weir_isa isa)
{
	if (atoms->family == FAMILY_IPV4)
		weir_map_init(memory, atoms->spans.items, atoms->spans.count, atoms->unlisted, isa);
	else
		weir_map6_init(memory, atoms->spans6.items, atoms->spans6.count, atoms->unlisted,
			       isa);
}

void atoms_free(struct atoms *atoms)
{
	free(atoms->spans.items);
	free(atoms->spans6.items);
	free(atoms->first_runs);
	free(atoms->runs.items);
}

uint64_t dimension_max(const struct planning *planning, const struct dimension_plan *dimension)
{
	if (dimension->field == FIELD_LEVEL)
		return planning->levels.count - 1;
	if (dimension->field <= FIELD_DST)
		return planning->atoms.count - 1;
	return program_test_max(planning->program, dimension->field);
}

static struct dimension_plan *find_dimension(struct plan *plan, enum field field, uint32_t mask)
{
	for (size_t i = 0; i < plan->dimensions.count; i++)
		if (plan->dimensions.items[i].field == field &&
		    plan->dimensions.items[i].mask == mask)
			return &plan->dimensions.items[i];
	if (!vector_push(&plan->dimensions, (struct dimension_plan){.field = field, .mask = mask}))
		return NULL;
	struct dimension_plan *dimension = &plan->dimensions.items[plan->dimensions.count - 1];

	dimension->predicate_of = calloc(plan->profiles.count, sizeof *dimension->predicate_of);
	return dimension->predicate_of && intern_add(&dimension->questions, "", 0) == 0 ? dimension
											: NULL;
}

static bool add_question(struct plan *plan, uint32_t profile, enum field field, uint32_t mask,
			 const void *question, size_t size)
{
	struct dimension_plan *dimension = find_dimension(plan, field, mask);

	if (!dimension)
		return false;
	dimension->weight += plan->weights.items[profile];
	dimension->predicate_of[profile] = intern_add(&dimension->questions, question, size);
	return dimension->predicate_of[profile] != INTERN_NONE;
}

static bool add_questions(struct plan *plan, uint32_t number)
{
	const struct profile *profile = intern_get(&plan->profiles, number);
	const struct planning *planning = plan->planning;
	struct interval seen = {profile->seen.first, profile->seen.last};
	size_t count;
	const struct test *tests = program_tests(planning->program, profile->condition, &count);

	for (size_t first = 0, end = 1; first < count; first = end++) {
		while (end < count && tests_set(&tests[end]) &&
		       tests[end].field == tests[first].field)
			end++;
		if (!add_question(plan, number, tests[first].field,
				  tests_set(&tests[first]) ? 0 : tests[first].subject,
				  tests + first, (end - first) * sizeof *tests))
			return false;
	}
	return (!seen.low && seen.high + 1 >= planning->levels.count) ||
	       add_question(plan, number, FIELD_LEVEL, 0, &seen, sizeof seen);
}

/* Leaves in `atoms` those that pass all the tests. */
static bool find_atoms(const struct planning *planning, const struct test *test, size_t count,
		       interval_list *atoms)
{
	const struct atoms *all = &planning->atoms;
	interval_list own = {0};
	bool ok = vector_push(atoms, (struct interval){0, all->count - 1});

	for (; count-- && ok; test++) {
		own.count = 0;
		for (size_t i = all->first_runs[test->subject];
		     i < all->first_runs[test->subject + 1] && ok; i++)
			ok = vector_push(&own, (struct interval){all->runs.items[i].first,
								 all->runs.items[i].last});
		ok = ok &&
		     (program_test_allows(planning->program, test, 1) ||
		      intervals_complement(&own, all->count - 1)) &&
		     intervals_intersect(atoms, own.items, own.count);
	}
	free(own.items);
	return ok;
}

/* Sets `lists`, but for their pointers into `store`. `*too_many` if that would take too long. */
static bool list_set_values(const struct planning *planning, const struct dimension_plan *dimension,
			    struct value_list *lists, interval_list *store, bool *too_many)
{
	interval_list atoms = {0};
	size_t work = 0;
	bool ok = true;

	for (uint32_t i = 1; i < dimension->questions.count && ok && !*too_many; i++) {
		const struct test *tests = intern_get(&dimension->questions, i);
		size_t count = intern_size(&dimension->questions, i) / sizeof *tests;

		for (size_t j = 0; j < count; j++)
			work += planning->atoms.first_runs[tests[j].subject + 1] -
				planning->atoms.first_runs[tests[j].subject];
		*too_many = work > MAX_SET_RUNS;
		atoms.count = 0;
		ok = find_atoms(planning, tests, count, &atoms) &&
		     intervals_append(store, atoms.items, atoms.count);
		lists[i].count = atoms.count;
	}
	for (size_t i = 1, first = 0; i < dimension->questions.count && ok;
	     first += lists[i++].count)
		lists[i].wide = lists[i].count ? store->items + first : NULL;
	free(atoms.items);
	return ok;
}

static bool add_piece(void *user, struct interval values, uint32_t class,
		      bool listed __attribute__((unused)))
{
	struct dimension_plan *dimension = user;

	return vector_push(&dimension->starts, values.low) &&
	       vector_push(&dimension->classes, class);
}

static bool divide(const struct planning *planning, struct dimension_plan *dimension,
		   const struct value_list *lists)
{
	struct partition partition = {dimension_max(planning, dimension), add_piece,
				      .user = dimension};
	bool ok = partition_make(&partition, lists, dimension->questions.count);

	dimension->class_count = partition.firsts.count;
	for (uint32_t i = 1; i < dimension->questions.count && ok; i++) {
		struct predicate *predicate = &dimension->predicates[i];

		predicate->first_run = dimension->runs.count;
		ok = partition_runs(&partition, lists[i], &dimension->runs);
		predicate->run_count = dimension->runs.count - predicate->first_run;
		for (size_t j = predicate->first_run; j < dimension->runs.count; j++)
			predicate->class_count +=
				dimension->runs.items[j].last - dimension->runs.items[j].first + 1;
	}
	partition_free(&partition);
	return ok;
}

static bool find_classes(const struct planning *planning, struct dimension_plan *dimension)
{
	uint32_t count = dimension->questions.count;
	struct value_list *lists = calloc(count, sizeof *lists);
	interval_list store = {0};
	bool too_many = false;

	dimension->predicates = calloc(count, sizeof *dimension->predicates);
	bool ok = lists && dimension->predicates;

	for (uint32_t i = 1; i < count && ok && dimension->field > FIELD_DST; i++) {
		const void *question = intern_get(&dimension->questions, i);

		if (dimension->field == FIELD_LEVEL)
			lists[i] = (struct value_list){question, NULL, 1};
		else
			lists[i].wide = program_values(planning->program,
						       ((const struct test *)question)->values,
						       &lists[i].count);
	}
	if (ok && dimension->field <= FIELD_DST)
		ok = list_set_values(planning, dimension, lists, &store, &too_many);
	ok = ok && (too_many || divide(planning, dimension, lists));
	free(store.items);
	free(lists);
	return ok;
}

bool plan_find_dimensions(struct plan *plan)
{
	for (uint32_t profile = 1; profile < plan->profiles.count; profile++)
		if (!add_questions(plan, profile))
			return false;
	for (size_t i = 0; i < plan->dimensions.count; i++)
		if (!find_classes(plan->planning, &plan->dimensions.items[i]))
			return false;
	return true;
}

void dimension_plan_free(struct dimension_plan *dimension)
{
	intern_free(&dimension->questions);
	free(dimension->predicates);
	free(dimension->predicate_of);
	free(dimension->starts.items);
	free(dimension->classes.items);
	free(dimension->runs.items);
}
