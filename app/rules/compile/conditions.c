/* Conditions as sets of packets. Each is interned, so that equal ones have equal numbers. */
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
	return (a->subject > b->subject) - (a->subject < b->subject);
}

uint32_t condition_of(struct flattener *flattener, enum field field, uint32_t subject,
		      const struct interval *values, size_t count)
{
	struct program *program = flattener->program;

	if (!count)
		return CONDITION_NEVER;
	if (!values->low && values->high >= program_test_max(program, field))
		return CONDITION_ALWAYS;
	struct test test = {field, subject,
			    store(flattener, &program->values, values, count * sizeof *values)};

	return store(flattener, &program->conditions, &test, sizeof test);
}

uint32_t condition_equal(struct flattener *flattener, enum field field, uint32_t subject,
			 unsigned value)
{
	return condition_of(flattener, field, subject, &(struct interval){value, value}, 1);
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

uint32_t condition_without(struct flattener *flattener, uint32_t condition, field_set fields)
{
	size_t count, kept = 0;
	const struct test *tests = program_tests(flattener->program, condition, &count);

	if (!fields || !count)
		return condition;
	if (!vector_reserve(&flattener->tests, count)) {
		flattener_no_memory(flattener);
		return condition;
	}
	for (size_t i = 0; i < count; i++)
		if (!(fields & FIELD_BIT(tests[i].field)))
			flattener->tests.items[kept++] = tests[i];
	uint32_t rest = store(flattener, &flattener->program->conditions, flattener->tests.items,
			      kept * sizeof *tests);

	return flattener->failed ? condition : rest;
}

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
