/* What a rule's steps have in common, whatever their regions. */
#include "rules/compile/chains.h"
#include "rules/compile/ports.h"

enum {
	/* A rule that can be deleted cheaply hides no later one from the engines, so keep those
	 * few. */
	MAX_REMOVABLE_RULES = 4096
};

static bool asks_for_fragments(const struct policy *policy, const struct rule *rule)
{
	for (size_t i = 0; i < rule->term_count; i++) {
		const struct term *term = &policy->terms.items[rule->first_term + i];

		if (term->field == FIELD_FRAGMENT && !term->negated)
			return true;
	}
	return false;
}

/* Returns the fields that they change. */
field_set note_operations(struct flattener *flattener, const struct rule *rule, struct step *step)
{
	const struct operation *operations = rule_operations(flattener->policy, rule);
	unsigned traits = rule_traits(flattener->policy, rule);
	field_set changes = 0;

	for (size_t i = 0; i < rule->operation_count; i++) {
		step->keyed |= operations[i].per.count > 0;
		changes |= operation_changes(&operations[i]);
		flattener->program->needs |= operation_needs(&operations[i]);
	}
	flattener->list->changes |= changes;
	step->operates = true;
	step->guarded = traits & TRAIT_TEST;
	step->ordered = traits & TRAIT_ORDERED;
	step->changes = changes != 0;
	return changes;
}

struct step step_of(struct flattener *flattener, const struct frame_of_chain *frame,
		    const struct rule *rule)
{
	const struct policy *policy = flattener->policy;
	struct step step = {.verdict.rule = flattener->rule, .toll = frame->toll};

	if (rule->verb <= VERB_QUEUE)
		step.verdict.action = rule->verb;
	step.removable = rule->name && flattener->options->bound &&
			 (rule->added_at_run_time || policy->named.count <= MAX_REMOVABLE_RULES);
	if (rule->log)
		step.verdict.flags |= VERDICT_LOG;
	if (frame->fragment_rule || asks_for_fragments(policy, rule))
		step.verdict.flags |= VERDICT_FRAGMENT_RULE;
	if (rule->verb == VERB_QUEUE)
		step.verdict.target = rule->target;
	if (rule->verb == VERB_FORWARD_OUT) {
		uint32_t port = ports_find(flattener->program, flattener->options->bound,
					   policy_string(policy, rule->target));

		step.verdict.target = port;
		if (port == NO_INDEX && !flattener->failed)
			flattener->failed =
				!ports_check(policy, flattener->program, &(struct weir_options){0},
					     flattener->error);
	}
	return step;
}
