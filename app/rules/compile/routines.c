/*
 * Decides which chains are laid out once. Copying a chain into each caller saves the packet two
 * lookups, so only a chain whose copies would be many steps becomes a routine.
 */
#include <stdlib.h>

#include "rules/compile/flattener.h"

/* The steps that the copies of one chain may add. */
#define MAX_COPIED_STEPS 20000

struct survey {
	bool done;
	/* How deeply routines nest in it. */
	unsigned height;
	/* The regions that call it, its steps, and the calls that one packet could come to in it.
	 */
	double callers, steps, calls;
};

static double count_regions(const struct policy *policy, const struct rule *rule)
{
	double regions = 1;

	for (size_t i = 0; i < rule->term_count; i++) {
		const struct term *term = &policy->terms.items[rule->first_term + i];

		if (term->field < KEY_FIELDS &&
		    (term->field > FIELD_DST || term->range_count <= MAX_SPELT_OUT))
			regions *= term->range_count + term->negated;
	}
	return regions;
}

static void survey_chain(struct flattener *flattener, struct survey *surveys, uint32_t index)
{
	const struct policy *policy = flattener->policy;
	const struct chain *chain = &policy->chains.items[index];
	bool *shared = flattener->shared;
	struct survey *own = &surveys[index];

	own->done = true;
	for (uint32_t i = 0; i < chain->member_count; i++) {
		const struct rule *rule =
			&policy->rules.items[policy->members[chain->first_member + i]];
		double steps = 1;

		if (rule_calls(rule)) {
			const struct survey *callee = &surveys[rule->target];

			if (!callee->done)
				survey_chain(flattener, surveys, rule->target);
			flattener->changes[index] |= flattener->changes[rule->target];
			steps += shared[rule->target] ? 0 : callee->steps;
			own->calls += 1 + callee->calls;
			if (callee->height > own->height)
				own->height = callee->height;
		}
		for (size_t j = 0; j < rule->operation_count; j++)
			flattener->changes[index] |=
				operation_changes(&rule_operations(policy, rule)[j]);
		own->steps += steps * count_regions(policy, rule);
	}
	/* A small file could otherwise keep a worker on one packet for ever. */
	shared[index] = !flattener->options->copies_all &&
			own->steps * (own->callers - 1) > MAX_COPIED_STEPS &&
			own->height < MAX_CALLS && own->calls <= WEIR_MAX_BOXES;
	own->height += shared[index];
}

bool survey_chains(struct flattener *flattener)
{
	const struct policy *policy = flattener->policy;

	if (policy->chains.count == 1)
		return true;
	struct survey *surveys = calloc(policy->chains.count, sizeof *surveys);

	flattener->shared = calloc(policy->chains.count, sizeof *flattener->shared);
	flattener->changes = calloc(policy->chains.count, sizeof *flattener->changes);
	if (!surveys || !flattener->shared || !flattener->changes) {
		free(surveys);
		return flattener_no_memory(flattener);
	}
	for (size_t i = 0; i < policy->rules.count; i++)
		if (rule_calls(&policy->rules.items[i]))
			surveys[policy->rules.items[i].target].callers +=
				count_regions(policy, &policy->rules.items[i]) +
				(flattener->options->shares_all ? MAX_COPIED_STEPS + 1 : 0);
	for (uint32_t i = 0; i < policy->chains.count; i++)
		if (!surveys[i].done)
			survey_chain(flattener, surveys, i);
	free(surveys);
	return true;
}

bool policy_shares_chains(const struct policy *policy)
{
	struct error error = {0};
	struct flattener flattener = {policy, &(struct flatten_options){0}, .error = &error};
	bool shares = false;

	if (survey_chains(&flattener))
		for (size_t i = 0; flattener.shared && i < policy->chains.count; i++)
			shares |= flattener.shared[i];
	free(flattener.shared);
	free(flattener.changes);
	error_clear(&error);
	return shares;
}
