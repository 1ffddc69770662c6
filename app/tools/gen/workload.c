#include "tools/gen/workload.h"

#include <stdlib.h>

bool workload_open(struct workload *workload, struct policy *policy, size_t max_memory,
		   struct error *error)
{
	workload->policy = policy;
	return policy && policy_flatten(policy, &(struct flatten_options){.max_memory = max_memory},
					&workload->program, error);
}

bool workload_prefers_ipv6(const struct workload *workload)
{
	const struct step_list *lists = workload->program.lists[HOOK_FORWARD];

	return !lists[FAMILY_IPV4].count && lists[FAMILY_IPV6].count;
}

static const struct step_list *steps_of(const struct workload *workload, bool ipv6)
{
	return &workload->program.lists[HOOK_FORWARD][ipv6 ? FAMILY_IPV6 : FAMILY_IPV4];
}

struct box_list workload_steps(const struct workload *workload, bool ipv6)
{
	const struct step_list *steps = steps_of(workload, ipv6);

	return (struct box_list){ipv6, steps->boxes, steps->boxes6, steps->count};
}

/* A header in a trace always has ports, so a test for them is no condition. */
static bool is_plain(const struct program *program, const struct step *step)
{
	size_t count;
	const struct test *tests = program_tests(program, step->condition, &count);

	return step->kind == STEP_DECIDE && !step->operates &&
	       (!count || (count == 1 && tests->field == FIELD_PORTLESS &&
			   program_condition_holds(program, step->condition, &(struct header){0})));
}

bool workload_select(struct workload *workload, bool ipv6, struct error *error)
{
	const struct step_list *steps = steps_of(workload, ipv6);

	workload->list = workload_steps(workload, ipv6);
	for (enum hook hook = 0; hook < HOOK_COUNT; hook++)
		if (hook != HOOK_FORWARD && workload->program.lists[hook][steps->family].count)
			return true;
	for (size_t i = 0; i < steps->count; i++)
		if (!is_plain(&workload->program, &steps->steps[i]))
			return true;
	workload->rules = calloc(steps->count + 1, sizeof *workload->rules);
	if (!workload->rules)
		return fail_no_memory(error);
	for (size_t i = 0; i < steps->count; i++)
		workload->rules[i] = steps->steps[i].verdict.rule;
	return true;
}

void workload_free(struct workload *workload)
{
	free(workload->rules);
	if (workload->policy) {
		program_free(&workload->program);
		policy_free(workload->policy);
	}
	*workload = (struct workload){0};
}
