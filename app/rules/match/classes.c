/* Divides a dimension into the classes that its predicates tell apart. */
#include <stdlib.h>
#include <string.h>

#include "rules/match/plan.h"

/* Predicates times atoms: a fraction of a second. */
#define MAX_EVALUATIONS ((size_t)128 << 20)

static bool is_set(const struct dimension_plan *dimension)
{
	return dimension->field >= FIELD_SRC_SET;
}

bool plan_find_predicates(struct plan *plan, struct dimension_plan *dimension)
{
	uint32_t conditions = plan->program->conditions.count;

	dimension->predicate_of = calloc(conditions, sizeof *dimension->predicate_of);
	if (!dimension->predicate_of || intern_add(&dimension->tests, "", 0) != 0)
		return false;
	for (uint32_t condition = 0; condition < conditions; condition++) {
		size_t count, first = 0, end;
		const struct test *tests = program_tests(plan->program, condition, &count);

		while (first < count && tests[first].field < dimension->field)
			first++;
		for (end = first; end < count && tests[end].field == dimension->field;)
			end++;
		if (end == first || !plan->weights[condition])
			continue;
		dimension->weight += plan->weights[condition];
		dimension->predicate_of[condition] =
			intern_add(&dimension->tests, tests + first, (end - first) * sizeof *tests);
		if (dimension->predicate_of[condition] == INTERN_NONE)
			return false;
	}
	dimension->predicates = calloc(dimension->tests.count, sizeof *dimension->predicates);
	return dimension->predicates;
}

static int compare_starts(const void *a, const void *b)
{
	uint64_t x = *(const uint64_t *)a, y = *(const uint64_t *)b;

	return (x > y) - (x < y);
}

static bool find_intervals(const struct plan *plan, struct dimension_plan *dimension)
{
	uint64_t max = field_max(dimension->field, plan->family);
	size_t kept = 1;

	if (dimension->field == FIELD_IN || dimension->field == FIELD_OUT)
		max = plan->program->ports.count - 1;
	if (!vector_push(&dimension->starts, 0))
		return false;
	for (uint32_t number = 1; number < dimension->tests.count; number++) {
		const struct test *test = intern_get(&dimension->tests, number);
		size_t count;
		const struct interval *value = program_values(plan->program, test->values, &count);

		for (; count--; value++)
			if (!vector_push(&dimension->starts, value->low) ||
			    (value->high < max &&
			     !vector_push(&dimension->starts, value->high + 1)))
				return false;
	}
	uint64_t *starts = dimension->starts.items;

	qsort(starts, dimension->starts.count, sizeof *starts, compare_starts);
	for (size_t i = 1; i < dimension->starts.count; i++)
		if (starts[i] != starts[kept - 1])
			starts[kept++] = starts[i];
	dimension->atom_count = dimension->starts.count = kept;
	return true;
}

/* Sets meets[atom] for every atom. */
static void evaluate(const struct plan *plan, const struct dimension_plan *dimension,
		     uint32_t number, bool *meets)
{
	const struct test *test = intern_get(&dimension->tests, number);
	size_t test_count = intern_size(&dimension->tests, number) / sizeof *test, count;

	memset(meets, true, dimension->atom_count);
	for (; test_count--; test++) {
		const struct interval *value = program_values(plan->program, test->values, &count);
		const struct interval *end = value + count;

		for (size_t atom = 0; atom < dimension->atom_count; atom++) {
			if (is_set(dimension)) {
				meets[atom] &= membership_holds(&plan->membership, atom,
								test->set) == value->low;
				continue;
			}
			uint64_t start = dimension->starts.items[atom];

			value += value < end && (uint64_t)value->high < start;
			meets[atom] = value < end && (uint64_t)value->low <= start;
		}
	}
}

/* Classes are numbered by their first atom, which keeps a range of values in few runs. */
static void refine(struct dimension_plan *dimension, const bool *meets, uint32_t *renamed)
{
	uint32_t count = 0;

	memset(renamed, 0xff, 2 * (size_t)dimension->class_count * sizeof *renamed);
	for (size_t atom = 0; atom < dimension->atom_count; atom++) {
		uint32_t *class = &renamed[2 * dimension->class_of[atom] + meets[atom]];

		if (*class == UINT32_MAX)
			*class = count++;
		dimension->class_of[atom] = *class;
	}
	dimension->class_count = count;
}

static bool find_runs(struct dimension_plan *dimension, struct predicate *predicate,
		      const bool *meets)
{
	uint32_t class = 0;

	predicate->first_run = dimension->runs.count;
	for (size_t atom = 0; atom < dimension->atom_count; atom++) {
		if (dimension->class_of[atom] != class)
			continue;
		if (meets[atom]) {
			if (predicate->run_count &&
			    dimension->runs.items[dimension->runs.count - 1].last + 1 == class)
				dimension->runs.items[dimension->runs.count - 1].last = class;
			else if (vector_push(&dimension->runs, (struct class_run){class, class}))
				predicate->run_count++;
			else
				return false;
			predicate->class_count++;
		}
		class += 1;
	}
	return true;
}

static bool affordable(const struct plan *plan, const struct dimension_plan *dimension,
		       size_t atoms)
{
	return !(is_set(dimension) && plan->membership.overflowed) &&
	       atoms * (dimension->tests.bytes / (sizeof(struct test) + 4)) <= MAX_EVALUATIONS;
}

static uint32_t atom_of(const struct dimension_plan *dimension, uint64_t value)
{
	return find_start(dimension->starts.items, dimension->starts.count, value);
}

/* Makes each interval a class of its own, which takes no search and at most twice the classes. */
static bool keep_intervals(const struct plan *plan, struct dimension_plan *dimension)
{
	dimension->class_of = calloc(dimension->atom_count, sizeof *dimension->class_of);
	if (!dimension->class_of)
		return false;
	dimension->class_count = dimension->atom_count;
	for (uint32_t atom = 0; atom < dimension->atom_count; atom++)
		dimension->class_of[atom] = atom;
	for (uint32_t number = 1; number < dimension->tests.count; number++) {
		const struct test *test = intern_get(&dimension->tests, number);
		struct predicate *predicate = &dimension->predicates[number];
		size_t count;
		const struct interval *value = program_values(plan->program, test->values, &count);

		*predicate =
			(struct predicate){.first_run = dimension->runs.count, .run_count = count};
		for (; count--; value++) {
			struct class_run run = {atom_of(dimension, value->low),
						atom_of(dimension, value->high)};

			predicate->class_count += run.last - run.first + 1;
			if (!vector_push(&dimension->runs, run))
				return false;
		}
	}
	return true;
}

bool plan_find_classes(const struct plan *plan, struct dimension_plan *dimension)
{
	dimension->atom_count = plan->membership.combinations.count;
	if (!is_set(dimension) && !find_intervals(plan, dimension))
		return false;
	if (!affordable(plan, dimension, dimension->atom_count))
		return is_set(dimension) || keep_intervals(plan, dimension);
	bool *meets = malloc(dimension->atom_count);
	uint32_t *renamed = calloc(2 * dimension->atom_count, sizeof *renamed);

	dimension->class_of = calloc(dimension->atom_count, sizeof *dimension->class_of);
	dimension->class_count = 1;
	bool ok = meets && renamed && dimension->class_of;

	for (uint32_t number = 1; number < dimension->tests.count && ok; number++) {
		evaluate(plan, dimension, number, meets);
		refine(dimension, meets, renamed);
	}
	for (uint32_t number = 1; number < dimension->tests.count && ok; number++) {
		evaluate(plan, dimension, number, meets);
		ok = find_runs(dimension, &dimension->predicates[number], meets);
	}
	free(meets);
	free(renamed);
	return ok;
}

/* Past `limit` spans, the last one swallows the rest. */
static bool add_span(struct dimension_plan *dimension, struct predicate *predicate,
		     struct interval addresses, unsigned limit)
{
	if (predicate->span_count) {
		struct interval *last = &dimension->spans.items[dimension->spans.count - 1];
		bool touches = last->high + 1 == addresses.low;

		if (touches || predicate->span_count == limit) {
			predicate->exact &= touches;
			last->high = addresses.high;
			return true;
		}
	}
	predicate->span_count++;
	return vector_push(&dimension->spans, addresses);
}

static bool find_spans(const struct plan *plan, struct dimension_plan *dimension,
		       struct predicate *predicate, const bool *meets, unsigned limit)
{
	struct interval gap = {0, field_max(FIELD_SRC, plan->family)}, span;
	bool ok = true, open = true;

	for (size_t i = 0; i < membership_span_count(&plan->membership) && ok; i++) {
		uint32_t combination = membership_span(&plan->membership, i, &span);

		if (meets[0] && gap.low < span.low)
			ok = add_span(dimension, predicate,
				      (struct interval){gap.low, span.low - 1}, limit);
		if (meets[combination])
			ok = ok && add_span(dimension, predicate, span, limit);
		gap.low = span.high + 1;
		open = span.high < gap.high;
	}
	return ok && (!open || !meets[0] || add_span(dimension, predicate, gap, limit));
}

bool plan_find_spans(const struct plan *plan, struct dimension_plan *dimension, unsigned limit)
{
	bool known = affordable(plan, dimension, membership_span_count(&plan->membership) + 1);
	bool *meets = malloc(dimension->atom_count), ok = meets;

	dimension->spans.count = 0;
	for (uint32_t number = 1; number < dimension->tests.count && ok; number++) {
		struct predicate *predicate = &dimension->predicates[number];

		predicate->first_span = dimension->spans.count;
		predicate->span_count = 0;
		predicate->exact = known;
		if (known)
			evaluate(plan, dimension, number, meets);
		ok = known ? find_spans(plan, dimension, predicate, meets, limit)
			   : add_span(dimension, predicate,
				      (struct interval){0, field_max(FIELD_SRC, plan->family)},
				      limit);
	}
	free(meets);
	return ok;
}
