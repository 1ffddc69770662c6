#include "rules/compile/program.h"

#include <stdlib.h>

#include "rules/compile/course.h"

field_value program_test_max(const struct program *program, enum field field)
{
	if (field <= FIELD_DST)
		return 1;
	return field_rows[field].form == FORM_INTERFACE ? program->ports.count - 1
							: field_rows[field].max;
}

void step_box(const struct step_list *list, size_t step, struct interval box[KEY_FIELDS])
{
	if (list->family == FAMILY_IPV4)
		box_unpack(&list->boxes[step], box);
	else
		box_unpack6(&list->boxes6[step], box);
}

bool program_test_allows(const struct program *program, const struct test *test, field_value value)
{
	size_t count;
	const struct interval *values = program_values(program, test->values, &count);

	return intervals_hold(values, count, value);
}

bool program_test_holds(const struct program *program, const struct test *test,
			const struct header *header)
{
	field_value value = header_get(header, test->field);

	if (tests_set(test))
		value = address_set_holds(&program->sets[test->subject], header->family, value);
	else if (test->subject)
		value &= test->subject;
	return program_test_allows(program, test, value);
}

bool program_condition_holds(const struct program *program, uint32_t condition,
			     const struct header *header)
{
	size_t count;
	const struct test *test = program_tests(program, condition, &count);

	for (; count--; test++)
		if (!program_test_holds(program, test, header))
			return false;
	return true;
}

bool program_step_matches(const struct program *program, const struct step_list *list, size_t step,
			  const struct header *header)
{
	return step_box_holds(list, step, header) &&
	       program_condition_holds(program, list->steps[step].condition, header);
}

bool step_box_holds(const struct step_list *list, size_t step, const struct header *header)
{
	const field_value *key = header->key;
	struct interval box[KEY_FIELDS];

	step_box(list, step, box);
	for (enum field field = 0; field < KEY_FIELDS; field++)
		if (key[field] < box[field].low || key[field] > box[field].high)
			return false;
	return true;
}

const struct step *program_follow(const struct program *program, const struct step_list *list,
				  const struct guide *guide)
{
	struct course course = {0};

	while (course.turn != TURN_DECIDED) {
		size_t at = course_place(list, &course);

		if (guide->next)
			at = guide->next(guide->user, at);
		while (!guide->next && at < list->count &&
		       !program_step_matches(program, list, at, guide->header))
			at++;
		if (!course.depth && at >= list->own_count)
			at = list->count;
		course_take(program, list, &course, at,
			    !guide->passes || guide->passes(guide->user, &list->steps[at]),
			    guide->count, guide->user);
	}
	return &list->steps[course.step];
}

void program_free(struct program *program)
{
	for (enum hook hook = 0; hook < HOOK_COUNT; hook++) {
		for (enum family family = 0; family < FAMILY_COUNT; family++) {
			free(program->lists[hook][family].boxes);
			free(program->lists[hook][family].steps);
		}
	}
	free(program->tolls.items);
	for (size_t i = 0; i < program->set_count; i++)
		if (!program->sets[i].name)
			address_set_free(&program->sets[i]);
	free(program->sets);
	intern_free(&program->conditions);
	intern_free(&program->values);
	intern_free(&program->ports);
	*program = (struct program){0};
}

uint32_t first_step_from(const struct step_list *list, uint32_t rule)
{
	size_t low = list->entry_first, high = list->entry_end;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (list->steps[middle].origin < rule)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}
