/*
 * The walk over the chains. flattener.h has the terms.
 *
 * Whether a packet is within a limit is known only when it arrives, so a jump or a return with a
 * limit cannot be folded into regions. It becomes a gate: a step that skips ahead.
 *
 * A rule with an unsupported match may or may not apply, and a packet is forwarded only if it would
 * be both ways. So such a drop applies, and such a forward does not. Such a jump or return leaves a
 * doubt: a region whose packets may be in this chain, or may already be past its end. A drop inside
 * a doubt applies too. A forward inside one settles only the first case, so it acts as a return.
 */
#include <stdlib.h>

#include "rules/compile/flattener.h"
#include "rules/compile/ports.h"

enum {
	/* Packets that a run-time change concerns scan the removable steps, so keep those few. */
	MAX_REMOVABLE_RULES = 4096
};

/* One visit to a chain. */
struct frame {
	unsigned depth;
	/* Whether a rule on the way here asked for later fragments. */
	bool fragment_rule;
	bool gated;
};

/* Adds the step for the packets of `region` that have not returned. */
static void add_steps(struct flattener *flattener, const struct region *region, struct step step)
{
	region_list *pieces = &flattener->pieces;

	if (!flattener->cuts.count) {
		flattener_add_step(flattener, region, step);
		return;
	}
	pieces->count = 0;
	region_subtract(flattener, region, flattener->cuts.items, flattener->cuts.count, pieces);
	for (size_t i = 0; i < pieces->count; i++)
		flattener_add_step(flattener, &pieces->items[i], step);
}

/* Makes the waiting steps from `first` on skip to whatever is added next. */
static void land_skips(struct flattener *flattener, size_t first)
{
	struct step_list *list = &flattener->program->lists[flattener->family];

	while (flattener->skips.count > first)
		list->steps[flattener->skips.items[--flattener->skips.count]].skip_to = list->count;
}

static void add_cut(struct flattener *flattener, cut_list *list, const struct region *region,
		    unsigned scope)
{
	if (!vector_push(list, (struct cut){*region, scope}))
		flattener_no_memory(flattener);
}

static void end_scope(cut_list *list, size_t first, unsigned scope)
{
	size_t kept = first;

	for (size_t i = first; i < list->count; i++)
		if (list->items[i].scope < scope)
			list->items[kept++] = list->items[i];
	list->count = kept;
}

/* The part of `piece` inside a doubt returns, from the innermost such doubt's chain. */
static void return_doubted(struct flattener *flattener, const struct region *piece)
{
	const cut_list *doubts = &flattener->doubts;
	region_list parts = {0};

	for (size_t i = 0; i < doubts->count && flattener_charge(flattener, 1, 0); i++) {
		struct region doubted = *piece;

		if (!region_narrow(flattener, &doubted, &doubts->items[i].region))
			continue;
		parts.count = 0;
		region_subtract(flattener, &doubted, doubts->items + i + 1, doubts->count - i - 1,
				&parts);
		for (size_t j = 0; j < parts.count; j++)
			add_cut(flattener, &flattener->cuts, &parts.items[j],
				doubts->items[i].scope);
	}
	free(parts.items);
}

static void add_doubted_forward(struct flattener *flattener, const struct region *region,
				struct step step)
{
	region_list reached = {0}, *certain = &flattener->pieces;

	region_subtract(flattener, region, flattener->cuts.items, flattener->cuts.count, &reached);
	for (size_t i = 0; i < reached.count && !flattener->failed; i++) {
		certain->count = 0;
		region_subtract(flattener, &reached.items[i], flattener->doubts.items,
				flattener->doubts.count, certain);
		for (size_t j = 0; j < certain->count; j++)
			flattener_add_step(flattener, &certain->items[j], step);
		/* Behind a limit the packet may well stay, so the rules below must still see it. */
		if (step.limit == NO_LIMIT && !flattener->gates)
			return_doubted(flattener, &reached.items[i]);
	}
	free(reached.items);
}

static void add_decision(struct flattener *flattener, const struct rule *rule,
			 const struct region *region, struct step step)
{
	if (step.verdict.action == ACTION_DROP) {
		/* Packets that the real match would spare must not use up the limit. */
		if (rule->unsupported)
			step.limit = NO_LIMIT;
		add_steps(flattener, region, step);
	} else if (!rule->unsupported && flattener->doubts.count) {
		add_doubted_forward(flattener, region, step);
	} else if (!rule->unsupported) {
		add_steps(flattener, region, step);
	}
}

/* `gated` if it depends on a limit, be that the step's own or an earlier one's. */
static void add_return(struct flattener *flattener, struct frame *frame, const struct rule *rule,
		       const struct region *region, struct step step, bool gated)
{
	if (!frame->depth) {
		step.kind = STEP_DECIDE;
		step.verdict.action = flattener->policy->default_action[flattener->family];
		if (!(step.verdict.flags & VERDICT_LOG))
			step.verdict.rule = RULE_DEFAULT;
		add_decision(flattener, rule, region, step);
	} else if (rule->unsupported) {
		add_cut(flattener, &flattener->doubts, region, frame->depth);
	} else if (gated) {
		step.kind = STEP_LEAVE;
		add_steps(flattener, region, step);
		flattener->gates += !frame->gated;
		frame->gated = true;
	} else {
		add_cut(flattener, &flattener->cuts, region, frame->depth);
	}
}

static void flatten_chain(struct flattener *flattener, uint32_t index, const struct region *within,
			  struct frame frame);

static void add_call(struct flattener *flattener, struct frame *frame, const struct rule *rule,
		     const struct region *region, struct step step)
{
	struct step_list *list = &flattener->program->lists[flattener->family];
	/* An unsupported jump may or may not happen anyway, so its limit adds nothing. */
	bool gated = step.limit != NO_LIMIT && !rule->unsupported;
	size_t first_gate = list->count, first_doubt = flattener->doubts.count;

	step.kind = STEP_ENTER;
	if (gated)
		add_steps(flattener, region, step);
	size_t gate_count = list->count - first_gate;

	if (rule->unsupported)
		add_cut(flattener, &flattener->doubts, region, frame->depth + 1);
	if (flattener->failed)
		return;
	flattener->skips.count -= gate_count;
	flattener->gates += gated;
	flatten_chain(flattener, rule->target, region,
		      (struct frame){.depth = frame->depth + 1,
				     .fragment_rule = step.verdict.flags & VERDICT_FRAGMENT_RULE});
	flattener->gates -= gated;
	flattener->doubts.count = first_doubt;
	step.limit = NO_LIMIT;
	step.verdict.flags &= ~VERDICT_LOG;
	if (rule->verb == VERB_GOTO)
		add_return(flattener, frame, rule, region, step, gated);
	for (size_t i = 0; i < gate_count; i++)
		list->steps[first_gate + i].skip_to = list->count;
}

static bool asks_for_fragments(const struct policy *policy, const struct rule *rule)
{
	for (size_t i = 0; i < rule->term_count; i++) {
		const struct term *term = &policy->terms.items[rule->first_term + i];

		if (term->field == FIELD_FRAGMENT && !term->negated)
			return true;
	}
	return false;
}

static struct step step_of(struct flattener *flattener, const struct frame *frame,
			   const struct rule *rule)
{
	const struct policy *policy = flattener->policy;
	struct step step = {.verdict.rule = flattener->rule, .limit = rule->limit};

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

static void add_rule(struct flattener *flattener, struct frame *frame, const struct rule *rule,
		     const struct region *region, struct step step)
{
	bool gated = step.limit != NO_LIMIT && !rule->unsupported;

	if (rule->verb <= VERB_QUEUE) {
		add_decision(flattener, rule, region, step);
		return;
	}
	/* A gate logs by itself, so that the packet takes only one token. */
	if (rule->log && (rule->verb == VERB_CONTINUE || !gated)) {
		step.kind = STEP_LOG;
		add_steps(flattener, region, step);
		step.verdict.flags &= ~VERDICT_LOG;
	}
	if (rule->verb == VERB_RETURN)
		add_return(flattener, frame, rule, region, step, gated);
	else if (rule->verb != VERB_CONTINUE)
		add_call(flattener, frame, rule, region, step);
}

static void flatten_chain(struct flattener *flattener, uint32_t index, const struct region *within,
			  struct frame frame)
{
	const struct policy *policy = flattener->policy;
	const struct chain *chain = &policy->chains.items[index];
	size_t first_cut = flattener->cuts.count, first_skip = flattener->skips.count;
	region_list regions = {0};

	flattener_charge(flattener, 32, 0);
	for (uint32_t i = 0; i < chain->member_count && flattener_charge(flattener, 4, 0); i++) {
		flattener->rule = policy->members[chain->first_member + i];
		const struct rule *rule = &policy->rules.items[flattener->rule];

		if (!(rule->families & FAMILY_BIT(flattener->family)))
			continue;
		if (!frame.depth)
			flattener->origin = flattener->rule;
		struct step step = step_of(flattener, &frame, rule);

		regions.count = 0;
		rule_regions(flattener, within, frame.depth, &regions);
		for (size_t j = 0; j < regions.count && !flattener->failed; j++)
			add_rule(flattener, &frame, rule, &regions.items[j], step);
	}
	free(regions.items);
	land_skips(flattener, first_skip);
	end_scope(&flattener->cuts, first_cut, frame.depth);
	flattener->gates -= frame.gated;
}

void flatten_entry_chain(struct flattener *flattener)
{
	struct region everything = {.condition = CONDITION_ALWAYS};

	for (enum field field = 0; field < KEY_FIELDS; field++)
		everything.box[field].high = field_max(field, flattener->family);
	flatten_chain(flattener, flattener->policy->entry, &everything, (struct frame){0});
}
