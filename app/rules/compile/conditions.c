/* Conditions as sets of packets. Each is interned, so that equal ones have equal numbers. */
#include <stdlib.h>

#include "rules/compile/flattener.h"

static uint32_t store(struct flattener *flattener, struct intern *intern, const void *data,
		      size_t size)
{
	uint32_t number = intern_add(intern, data, size);

	if (number == INTERN_NONE)
		flattener_no_memory(flattener);
	return flattener_charge(flattener, 16 + size / 2, 0) ? number : CONDITION_NEVER;
}

static const struct interval *values_of(const struct flattener *flattener, const struct test *test,
					size_t *count)
{
	return program_values(flattener->program, test->values, count);
}

static int compare_subjects(const struct test *a, const struct test *b)
{
	if (a->field != b->field)
		return a->field < b->field ? -1 : 1;
	return (a->set > b->set) - (a->set < b->set);
}

field_value condition_field_max(const struct flattener *flattener, enum field field)
{
	if (field == FIELD_IN || field == FIELD_OUT)
		return flattener->program->ports.count - 1;
	return field_max(field, flattener->family);
}

uint32_t condition_of(struct flattener *flattener, enum field field, uint32_t set,
		      const struct interval *values, size_t count)
{
	struct program *program = flattener->program;

	if (!count)
		return CONDITION_NEVER;
	if (!values->low && values->high >= condition_field_max(flattener, field))
		return CONDITION_ALWAYS;
	struct test test = {field, set,
			    store(flattener, &program->values, values, count * sizeof *values)};

	return store(flattener, &program->conditions, &test, sizeof test);
}

uint32_t condition_equal(struct flattener *flattener, enum field field, uint32_t set,
			 unsigned value)
{
	return condition_of(flattener, field, set, &(struct interval){value, value}, 1);
}

/* Narrows `test` to the values that `other` allows too, and says whether any are left. */
static bool narrow_test(struct flattener *flattener, struct test *test, const struct test *other)
{
	interval_list *common = &flattener->intervals;
	size_t count, other_count;
	const struct interval *values = values_of(flattener, test, &count);
	const struct interval *other_values = values_of(flattener, other, &other_count);

	common->count = 0;
	if (!intervals_append(common, values, count) ||
	    !intervals_intersect(common, other_values, other_count))
		return flattener_no_memory(flattener);
	if (common->count)
		test->values = store(flattener, &flattener->program->values, common->items,
				     common->count * sizeof *values);
	return common->count && !flattener->failed;
}

uint32_t condition_and(struct flattener *flattener, uint32_t a, uint32_t b)
{
	size_t a_count, b_count, i = 0, j = 0, count = 0;

	if (a == CONDITION_NEVER || b == CONDITION_NEVER)
		return CONDITION_NEVER;
	if (a == CONDITION_ALWAYS || b == CONDITION_ALWAYS || a == b)
		return a == CONDITION_ALWAYS ? b : a;
	const struct test *x = program_tests(flattener->program, a, &a_count);
	const struct test *y = program_tests(flattener->program, b, &b_count);

	if (!vector_reserve(&flattener->tests, a_count + b_count)) {
		flattener_no_memory(flattener);
		return CONDITION_NEVER;
	}
	struct test *tests = flattener->tests.items;

	while (i < a_count || j < b_count) {
		int order = i == a_count ? 1 : j == b_count ? -1 : compare_subjects(&x[i], &y[j]);

		tests[count] = order <= 0 ? x[i++] : y[j++];
		if (order == 0 && !narrow_test(flattener, &tests[count], &y[j++]))
			return CONDITION_NEVER;
		count++;
	}
	return store(flattener, &flattener->program->conditions, tests, count * sizeof *tests);
}

static const struct test *find_test(const struct flattener *flattener, uint32_t condition,
				    const struct test *subject)
{
	size_t count;
	const struct test *test = program_tests(flattener->program, condition, &count);

	for (; count--; test++)
		if (compare_subjects(test, subject) == 0)
			return test;
	return NULL;
}

/* Whether some of a's values are among b's or, with `all`, whether all of them are. */
static bool values_among(const struct flattener *flattener, const struct test *a,
			 const struct test *b, bool all)
{
	size_t a_count, b_count;
	const struct interval *x = values_of(flattener, a, &a_count);
	const struct interval *y = values_of(flattener, b, &b_count);

	if (!all && a_count > b_count)
		return values_among(flattener, b, a, false);
	for (size_t i = 0; i < a_count; i++) {
		size_t j = intervals_find(y, b_count, x[i].low);

		if (all && (j == b_count || y[j].low > x[i].low || y[j].high < x[i].high))
			return false;
		if (!all && j < b_count && y[j].low <= x[i].high)
			return true;
	}
	return all;
}

bool conditions_overlap(const struct flattener *flattener, uint32_t a, uint32_t b)
{
	size_t count;
	const struct test *test = program_tests(flattener->program, b, &count);

	for (; count--; test++) {
		const struct test *own = find_test(flattener, a, test);

		if (own && !values_among(flattener, own, test, false))
			return false;
	}
	return true;
}

/* How many of b's tests `a` does not imply. `last` becomes the last of them. */
static size_t open_tests(const struct flattener *flattener, uint32_t a, uint32_t b,
			 const struct test **last)
{
	size_t count, open = 0;
	const struct test *test = program_tests(flattener->program, b, &count);

	for (; count--; test++) {
		const struct test *own = find_test(flattener, a, test);

		if (!own || !values_among(flattener, own, test, true)) {
			*last = test;
			open++;
		}
	}
	return open;
}

bool condition_implies(const struct flattener *flattener, uint32_t a, uint32_t b)
{
	const struct test *last;

	return !open_tests(flattener, a, b, &last);
}

/* The condition that the subject has none of the values in the scratch list. */
static uint32_t none_of(struct flattener *flattener, enum field field, uint32_t set)
{
	interval_list *values = &flattener->intervals;

	intervals_normalise(values);
	if (!intervals_complement(values, condition_field_max(flattener, field)))
		flattener_no_memory(flattener);
	return condition_of(flattener, field, set, values->items, values->count);
}

static void gather_values(struct flattener *flattener, const struct test *test)
{
	size_t count;
	const struct interval *values = values_of(flattener, test, &count);

	if (!intervals_append(&flattener->intervals, values, count))
		flattener_no_memory(flattener);
}

static void add_condition(struct flattener *flattener, number_list *list, uint32_t condition)
{
	if (condition != CONDITION_NEVER && !vector_push(list, condition))
		flattener_no_memory(flattener);
}

/* What fails the first test, what passes that and fails the second, and so on. */
static void subtract_one(struct flattener *flattener, uint32_t condition, uint32_t other,
			 number_list *rest)
{
	size_t count;
	const struct test *test = program_tests(flattener->program, other, &count);

	if (!conditions_overlap(flattener, condition, other)) {
		add_condition(flattener, rest, condition);
		return;
	}
	for (; count--; test++) {
		flattener->intervals.count = 0;
		gather_values(flattener, test);
		uint32_t fails = none_of(flattener, test->field, test->set);
		uint32_t passes =
			store(flattener, &flattener->program->conditions, test, sizeof *test);

		add_condition(flattener, rest, condition_and(flattener, condition, fails));
		condition = condition_and(flattener, condition, passes);
	}
}

/* One at a time, the MAC addresses of a long allow list would take quadratic space. */
static uint32_t subtract_plain_macs(struct flattener *flattener, uint32_t condition,
				    const uint32_t *others, size_t count)
{
	const struct test *test = NULL;

	flattener->intervals.count = 0;
	for (size_t i = 0; i < count; i++)
		if (open_tests(flattener, condition, others[i], &test) == 1 &&
		    test->field == FIELD_SRC_MAC)
			gather_values(flattener, test);
	return condition_and(flattener, condition, none_of(flattener, FIELD_SRC_MAC, 0));
}

void condition_subtract(struct flattener *flattener, uint32_t condition, const uint32_t *others,
			size_t count, number_list *rest)
{
	number_list next = {0};

	add_condition(flattener, rest, subtract_plain_macs(flattener, condition, others, count));
	for (size_t i = 0; i < count && flattener_charge(flattener, 16 * rest->count, 0); i++) {
		number_list done = *rest;

		next.count = 0;
		for (size_t j = 0; j < done.count; j++)
			subtract_one(flattener, done.items[j], others[i], &next);
		*rest = next;
		next = done;
	}
	free(next.items);
}
