/* Sets a flattening up, collects its steps, and holds it to the limits. */
#include <stdlib.h>

#include "core/machine.h"
#include "rules/compile/flattener.h"
#include "rules/compile/ports.h"

/* A few seconds. */
#define MAX_WORK ((size_t)1200 << 20)

bool flattener_no_memory(struct flattener *flattener)
{
	if (!flattener->failed)
		fail_no_memory(flattener->error);
	flattener->failed = true;
	return false;
}

bool flattener_refuse(struct flattener *flattener, const char *limit)
{
	const struct policy *policy = flattener->policy;

	if (!flattener->failed)
		policy_fail(
			policy, policy->rules.items[flattener->origin].place, flattener->error,
			"each jump copies its chain, and the lists in a rule multiply; sets do neither",
			"here the rules expand past the limit of %s", limit);
	flattener->failed = true;
	return false;
}

bool flattener_charge(struct flattener *flattener, size_t work, size_t bytes)
{
	const struct program *program = flattener->program;

	bytes += program->lists[FAMILY_IPV4].count *
			 (sizeof(struct step) + sizeof(struct weir_box)) +
		 program->lists[FAMILY_IPV6].count *
			 (sizeof(struct step) + sizeof(struct weir_box6)) +
		 program->values.bytes + program->conditions.bytes + flattener->lists.bytes +
		 (flattener->cuts.count + flattener->doubts.count) * sizeof(struct cut);
	flattener->work += work;
	if (bytes > flattener->max_memory)
		return flattener_refuse(flattener, "memory for one build (--max-memory)");
	if (flattener->work > MAX_WORK)
		return flattener_refuse(flattener,
					"16 million boxes, or of the work that those take");
	return !flattener->failed;
}

static bool reserve_steps(struct flattener *flattener, size_t count)
{
	struct step_list *list = &flattener->program->lists[flattener->family];
	size_t box_size =
		flattener->family == FAMILY_IPV4 ? sizeof *list->boxes : sizeof *list->boxes6;
	size_t box_capacity = flattener->step_capacity;

	return count <= box_capacity ||
	       (vector_grow(&list->boxes, &box_capacity, count, box_size) &&
		vector_grow(&list->steps, &flattener->step_capacity, count, sizeof *list->steps)) ||
	       flattener_no_memory(flattener);
}

void flattener_add_step(struct flattener *flattener, const struct region *region, struct step step)
{
	struct step_list *lists = flattener->program->lists, *list = &lists[flattener->family];

	if (lists[FAMILY_IPV4].count + lists[FAMILY_IPV6].count == WEIR_MAX_BOXES)
		flattener_refuse(flattener, "16 million boxes");
	if (flattener->failed || !reserve_steps(flattener, list->count + 1))
		return;
	if ((step.kind == STEP_ENTER || step.kind == STEP_LEAVE) &&
	    !vector_push(&flattener->skips, list->count))
		flattener_no_memory(flattener);
	if (flattener->family == FAMILY_IPV4)
		list->boxes[list->count] = box_pack(region->box);
	else
		list->boxes6[list->count] = box_pack6(region->box);
	step.condition = region->condition;
	step.origin = flattener->origin;
	list->steps[list->count++] = step;
}

static void flatten_family(struct flattener *flattener, enum family family)
{
	const struct policy *policy = flattener->policy;

	flattener->family = family;
	flattener->step_capacity = 0;
	flattener->program->lists[family].fallback =
		(struct verdict){.rule = RULE_DEFAULT, .action = policy->default_action[family]};
	flattener->shapes = calloc(policy->rules.count + 1, sizeof *flattener->shapes);
	if (!flattener->shapes)
		flattener_no_memory(flattener);
	else if (reserve_steps(flattener,
			       family == FAMILY_IPV4 ? policy->boxes.count : policy->boxes6.count))
		flatten_entry_chain(flattener);
	free(flattener->shapes);
}

static bool prepare(struct flattener *flattener)
{
	const struct policy *policy = flattener->policy;

	flattener->max_memory = flattener->options->max_memory ? flattener->options->max_memory
							       : machine_available_memory() / 2;
	flattener->fragments = flattener->options->fragments;
	for (size_t i = 0; i < policy->terms.count; i++)
		flattener->fragments |= policy->terms.items[i].field == FIELD_FRAGMENT;
	for (size_t i = 0; i < policy->sets.count; i++)
		if (!vector_push(&flattener->sets, policy->sets.items[i].addresses))
			return flattener_no_memory(flattener);
	if (intern_add(&flattener->program->conditions, "", 0) != CONDITION_ALWAYS)
		return flattener_no_memory(flattener);
	flattener->program->fragments = flattener->fragments;
	return ports_collect(policy, flattener->options, flattener->program, flattener->error);
}

bool policy_flatten(const struct policy *policy, const struct flatten_options *options,
		    struct program *program, struct error *error)
{
	static const struct flatten_options defaults;
	struct flattener flattener = {.policy = policy,
				      .options = options ? options : &defaults,
				      .program = program,
				      .error = error};

	*program = (struct program){0};
	flattener.failed = !prepare(&flattener);
	for (enum family family = 0; family < FAMILY_COUNT && !flattener.failed; family++)
		flatten_family(&flattener, family);
	program->sets = flattener.sets.items;
	program->set_count = flattener.sets.count;
	intern_free(&flattener.lists);
	intern_free(&flattener.nameless);
	free(flattener.cuts.items);
	free(flattener.doubts.items);
	free(flattener.skips.items);
	free(flattener.pieces.items);
	free(flattener.cut_stack.items);
	free(flattener.intervals.items);
	free(flattener.tests.items);
	return !flattener.failed;
}
