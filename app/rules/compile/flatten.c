/* Sets a flattening up, collects its steps, and holds it to the limits. */
#include <stdlib.h>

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

	bytes += flattener->step_bytes + program->tolls.count * sizeof(struct toll) +
		 program->values.bytes + program->conditions.bytes + flattener->lists.bytes;
	flattener->work += work;
	if (bytes > flattener->max_memory)
		return flattener_refuse(flattener, "memory for one build (--max-memory)");
	if (flattener->work > MAX_WORK)
		return flattener_refuse(flattener,
					"16 million boxes, or of the work that those take");
	return !flattener->failed;
}

static size_t box_bytes(const struct step_list *list)
{
	return list->family == FAMILY_IPV4 ? sizeof *list->boxes : sizeof *list->boxes6;
}

static bool reserve_steps(struct flattener *flattener, size_t count)
{
	struct step_list *list = flattener->list;
	size_t box_capacity = flattener->step_capacity;

	return count <= box_capacity ||
	       (vector_grow(&list->boxes, &box_capacity, count, box_bytes(list)) &&
		vector_grow(&list->steps, &flattener->step_capacity, count, sizeof *list->steps)) ||
	       flattener_no_memory(flattener);
}

uint32_t flattener_add_step(struct flattener *flattener, const struct region *region,
			    struct step step)
{
	struct step_list *list = flattener->list;

	if (flattener->step_count++ == WEIR_MAX_BOXES)
		flattener_refuse(flattener, "16 million boxes");
	if (flattener->failed || !reserve_steps(flattener, list->count + 2))
		return 0;
	flattener->step_bytes += sizeof step + box_bytes(list);
	if (flattener->family == FAMILY_IPV4)
		list->boxes[list->count] = box_pack(region->box);
	else
		list->boxes6[list->count] = box_pack6(region->box);
	step.condition = region->condition;
	step.origin = flattener->origin;
	list->steps[list->count] = step;
	return list->count++;
}

uint32_t flattener_add_toll(struct flattener *flattener, uint32_t rule, uint32_t toll)
{
	struct program *program = flattener->program;

	if (program->tolls.count > 2 * (size_t)WEIR_MAX_BOXES)
		flattener_refuse(flattener, "16 million boxes");
	else if (!vector_push(&program->tolls, (struct toll){rule, toll, flattener->origin}))
		flattener_no_memory(flattener);
	return flattener->failed ? NO_TOLL : program->tolls.count - 1;
}

static void flatten_list(struct flattener *flattener, enum hook hook)
{
	const struct policy *policy = flattener->policy;
	struct step_list *list = &flattener->program->lists[hook][flattener->family];
	size_t boxes =
		flattener->family == FAMILY_IPV4 ? policy->boxes.count : policy->boxes6.count;
	struct step last = {.verdict = {.rule = RULE_DEFAULT, .action = ACTION_FORWARD}};

	flattener->list = list;
	flattener->hook = hook;
	flattener->step_capacity = 0;
	list->family = flattener->family;
	if (!reserve_steps(flattener, (hook == HOOK_FORWARD ? boxes : 0) + 1))
		return;
	if (!flattener->options->wire || (hook != HOOK_DNAT && hook != HOOK_SNAT))
		last = flatten_hook(flattener);
	list->steps[list->count] = last;
}

static void flatten_family(struct flattener *flattener, enum family family)
{
	flattener->family = family;
	flattener->shapes = calloc(flattener->policy->rules.count + 1, sizeof *flattener->shapes);
	if (!flattener->shapes)
		flattener_no_memory(flattener);
	for (enum hook hook = 0; hook < HOOK_COUNT && !flattener->failed; hook++)
		flatten_list(flattener, hook);
	free(flattener->shapes);
}

static bool prepare(struct flattener *flattener)
{
	const struct policy *policy = flattener->policy;

	flattener->max_memory = flattener->options->max_memory ? flattener->options->max_memory
							       : weir_available_memory() / 2;
	for (size_t i = 0; i < policy->terms.count; i++)
		flattener->tested |= FIELD_BIT(policy->terms.items[i].field);
	if (flattener->options->wire && flattener->options->strict)
		flattener->unknown = flattener->tested & ROUTE_FIELDS;
	flattener->fragments =
		flattener->options->fragments || flattener->tested & FIELD_BIT(FIELD_FRAGMENT);
	for (size_t i = 0; i < policy->sets.count; i++)
		if (!vector_push(&flattener->sets, policy->sets.items[i].addresses))
			return flattener_no_memory(flattener);
	if (intern_add(&flattener->program->conditions, "", 0) != CONDITION_ALWAYS ||
	    !vector_push(&flattener->program->tolls, (struct toll){0}))
		return flattener_no_memory(flattener);
	flattener->program->fragments = flattener->fragments;
	return survey_chains(flattener) &&
	       ports_collect(policy, flattener->options, flattener->program, flattener->error);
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
	free(flattener.doubts.items);
	free(flattener.shared);
	free(flattener.changes);
	free(flattener.routines.items);
	free(flattener.intervals.items);
	free(flattener.tests.items);
	return !flattener.failed;
}
