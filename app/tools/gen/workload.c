#include "tools/gen/workload.h"

#include <stdio.h>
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

static bool keep_if_larger(struct workload *workload, bool ipv6, const void *boxes, size_t count,
			   struct weir_error *error)
{
	size_t bytes = count * (ipv6 ? sizeof(struct weir_box6) : sizeof(struct weir_box));

	if (ipv6 != workload->list.ipv6 || count <= workload->list.count)
		return true;
	void *storage = realloc(workload->storage, bytes);

	if (!storage) {
		snprintf(error->message, sizeof error->message, "out of memory");
		return false;
	}
	workload->storage = memcpy(storage, boxes, bytes);
	workload->list = (struct box_list){ipv6, storage, storage, count};
	return true;
}

static struct weir_table *intercept(const struct weir_box *boxes, size_t count,
				    const struct weir_options *options, struct weir_error *error)
{
	return keep_if_larger(options->user, false, boxes, count, error)
		       ? weir_build(boxes, count, options, error)
		       : NULL;
}

static struct weir_table *intercept6(const struct weir_box6 *boxes, size_t count,
				     const struct weir_options *options, struct weir_error *error)
{
	return keep_if_larger(options->user, true, boxes, count, error)
		       ? weir_build6(boxes, count, options, error)
		       : NULL;
}

static bool take_from_matcher(struct workload *workload, bool ipv6, struct error *error)
{
	struct matcher_options options = {
		.table = {.engine = "linear", .user = workload},
		.build = intercept,
		.build6 = intercept6,
	};

	workload->list = (struct box_list){.ipv6 = ipv6};
	struct matcher *matcher = matcher_build(&workload->program, &options, error);

	if (!matcher)
		return false;
	matcher_free(matcher);
	return true;
}

bool workload_select(struct workload *workload, bool ipv6, struct error *error)
{
	const struct step_list *steps = steps_of(workload, ipv6);

	for (size_t i = 0; i < steps->count; i++)
		if (!is_plain(&workload->program, &steps->steps[i]))
			return take_from_matcher(workload, ipv6, error);
	workload->list = workload_steps(workload, ipv6);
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
	free(workload->storage);
	if (workload->policy) {
		program_free(&workload->program);
		policy_free(workload->policy);
	}
	*workload = (struct workload){0};
}
