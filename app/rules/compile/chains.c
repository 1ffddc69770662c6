/*
 * The walk over the chains. flattener.h has the terms.
 *
 * A rule with an unsupported match may or may not apply, and a packet is forwarded only if it would
 * be both ways. So such a drop applies, and such a forward does not. Such a jump or return leaves a
 * doubt: a region whose packets may be in a chain, or may already be past its end. A drop inside
 * a doubt applies too. A forward inside one settles only the first case, so it acts as a return.
 * A change to a field that some rule tests cannot be had both ways, so in doubt it drops.
 */
#include <stdlib.h>

#include "rules/compile/chains.h"

static void add_exit(struct flattener *flattener, struct frame_of_chain *frame, uint32_t step)
{
	if (!vector_push(&frame->exits, step))
		flattener_no_memory(flattener);
}

static struct step counted(struct flattener *flattener, struct step step)
{
	step.toll = flattener_add_toll(flattener, step.verdict.rule, step.toll);
	return step;
}

/* A step that counts only its own rule. */
static struct step alone(struct flattener *flattener, struct step step, enum step_kind kind)
{
	step.kind = kind;
	step.toll = NO_TOLL;
	return counted(flattener, step);
}

static struct step inert(struct step step)
{
	step.operates = step.guarded = step.changes = step.ordered = step.keyed = false;
	return step;
}

/* Takes the packet out of the frame's chain, and of all that lie in it. */
void add_leave(struct flattener *flattener, struct frame_of_chain *frame,
	       const struct region *region, struct step step)
{
	step.toll_end = frame->floor;
	step.kind = frame == frame->root && frame->routine ? STEP_BACK : STEP_LEAVE;
	if (frame == frame->root && !frame->routine &&
	    (frame->final || frame->default_action == ACTION_DROP)) {
		step.kind = STEP_DECIDE;
		step.verdict.action = frame->default_action;
	}
	/* The default decides, unless a log or an operation needs the rule, which then counts. */
	if (step.kind == STEP_DECIDE && (step.operates || step.verdict.flags & VERDICT_LOG))
		step.toll = flattener->failed ? NO_TOLL
					      : flattener->program->tolls.items[step.toll].next;
	else if (step.kind == STEP_DECIDE)
		step.verdict.rule = RULE_DEFAULT;
	uint32_t index = flattener_add_step(flattener, region, step);

	if (step.kind == STEP_LEAVE)
		add_exit(flattener, frame, index);
}

/*
 * Sends the packets of a forward that lie in a doubt out of the innermost such doubt's chain.
 * Behind a test they may well stay, so there they skip only the forward itself, which comes next.
 */
static void spare_doubted(struct flattener *flattener, const struct region *region,
			  struct step step, number_list *skips)
{
	struct step spared = inert(step);

	spared.verdict = (struct verdict){.rule = step.verdict.rule};
	for (size_t i = flattener->doubts.count; i-- && flattener_charge(flattener, 8, 0);) {
		struct doubt doubt = flattener->doubts.items[i];

		if (!region_narrow(flattener, &doubt.region, region))
			continue;
		if (!step.guarded) {
			add_leave(flattener, doubt.frame, &doubt.region, spared);
			continue;
		}
		spared.kind = STEP_LEAVE;
		spared.toll = NO_TOLL;
		if (!vector_push(skips, flattener_add_step(flattener, &doubt.region, spared)))
			flattener_no_memory(flattener);
	}
}

static void land(struct flattener *flattener, number_list *skips)
{
	for (size_t i = 0; i < skips->count && !flattener->failed; i++)
		flattener->list->steps[skips->items[i]].skip_to = flattener->list->count;
	free(skips->items);
	*skips = (number_list){0};
}

static void add_forward(struct flattener *flattener, struct frame_of_chain *frame,
			const struct rule *rule, const struct region *region, struct step step)
{
	struct frame_of_chain *root = frame->root;
	number_list skips = {0};

	spare_doubted(flattener, region, step, &skips);
	if (!root->final && rule->verb == VERB_FORWARD &&
	    !(rule_traits(flattener->policy, rule) & TRAIT_ENDS_HOOK)) {
		step = counted(flattener, step);
		step.kind = root->routine ? STEP_UNWIND : STEP_LEAVE;
	}
	uint32_t index = flattener_add_step(flattener, region, step);

	if (step.kind == STEP_LEAVE)
		add_exit(flattener, root, index);
	land(flattener, &skips);
}

static void add_doubt(struct flattener *flattener, struct frame_of_chain *frame,
		      const struct region *region)
{
	if (!vector_push(&flattener->doubts, (struct doubt){*region, frame}))
		flattener_no_memory(flattener);
}

static void add_return(struct flattener *flattener, struct frame_of_chain *frame,
		       const struct rule *rule, const struct region *region, struct step step)
{
	bool to_default = frame == frame->root && !frame->routine;

	if (rule->unsupported && !to_default) {
		add_doubt(flattener, frame, region);
	} else if (!to_default || frame->default_action == ACTION_DROP || !rule->unsupported) {
		add_leave(flattener, frame, region, step);
	}
}

/* Counts what the packets that run off a chain's end have met there, and lands those that left. */
void end_chain(struct flattener *flattener, struct frame_of_chain *frame)
{
	if (frame->toll != frame->floor && !flattener->failed)
		flattener_add_step(
			flattener, frame->within,
			(struct step){.verdict.rule =
					      flattener->program->tolls.items[frame->toll].rule,
				      .kind = STEP_NOTE,
				      .toll = frame->toll,
				      .toll_end = frame->floor});
	frame->toll = frame->floor;
	land(flattener, &frame->exits);
}

/* While the calls are being laid out, `routine` is the routine's number. */
static void add_routine_call(struct flattener *flattener, struct frame_of_chain *frame,
			     uint32_t chain, const struct region *region, struct step step)
{
	struct frame_of_chain *root = frame->root;
	size_t number = 0;

	while (number < flattener->routines.count &&
	       (flattener->routines.items[number].chain != chain ||
		flattener->routines.items[number].final != root->final))
		number++;
	if (number == flattener->routines.count &&
	    !vector_push(&flattener->routines, (struct routine){chain, root->final, 0}))
		flattener_no_memory(flattener);
	flattener_charge(flattener, number, 0);
	step.kind = STEP_CALL;
	step.routine = number;
	uint32_t index = flattener_add_step(flattener, region, step);

	if (!root->final && !root->routine)
		add_exit(flattener, root, index);
}

/* Whether every packet that gets to the rule matches it, and nothing else happens there. */
static bool is_total(const struct rule *rule, struct step step)
{
	return !rule->is_box && !rule->term_count && !step.operates && !rule->log &&
	       !rule->unsupported && !rule->added_at_run_time;
}

/*
 * The chain's steps cannot repeat a test whose field the chain may change. They then leave it out,
 * and a second step sends the packets that fail it past them.
 */
static void add_gate(struct flattener *flattener, const struct region *region,
		     const struct region *within, struct step step, number_list *past)
{
	bool wider = within->condition != region->condition;
	uint32_t gate = flattener_add_step(flattener, region,
					   alone(flattener, step, wider ? STEP_LEAVE : STEP_ENTER));
	uint32_t last = !wider ? gate
			       : flattener_add_step(flattener, within,
						    (struct step){.verdict.rule = RULE_NONE,
								  .kind = STEP_LEAVE});

	if (wider && !flattener->failed)
		flattener->list->steps[gate].skip_to = last + 1;
	if (!vector_push(past, last))
		flattener_no_memory(flattener);
}

static void add_call(struct flattener *flattener, struct frame_of_chain *frame,
		     const struct rule *rule, const struct region *region, struct step step)
{
	field_set changes = flattener->changes[rule->target];
	struct region within = *region;

	for (size_t i = 0; i < rule->operation_count; i++)
		changes |= operation_changes(&rule_operations(flattener->policy, rule)[i]);
	within.condition = condition_without(flattener, region->condition, changes);
	bool gated = step.operates || rule->log || within.condition != region->condition;
	/* Where the next step is one for all of these packets, that one can count the rule. */
	bool followed = is_total(rule, step) || (rule->verb == VERB_GOTO && !rule->unsupported);
	struct frame_of_chain inner = {.root = frame->root,
				       .within = &within,
				       .toll = frame->toll,
				       .fragment_rule = step.verdict.flags & VERDICT_FRAGMENT_RULE};
	struct step back = inert(step);
	size_t first_doubt = flattener->doubts.count;
	number_list past = {0};

	if (flattener->shared[rule->target] && !first_doubt && !rule->unsupported &&
	    !inner.fragment_rule && !(gated && rule->verb == VERB_GOTO)) {
		add_routine_call(flattener, frame, rule->target, region, step);
	} else {
		if (gated)
			add_gate(flattener, region, &within, step, &past);
		else
			inner.toll = counted(flattener, step).toll;
		inner.floor = followed ? inner.toll : frame->toll;
		if (rule->unsupported)
			add_doubt(flattener, &inner, &within);
		flatten_chain(flattener, rule->target, &inner);
		flattener->doubts.count = first_doubt;
		if (inner.exits.count || !followed)
			end_chain(flattener, &inner);
		if (followed && rule->verb == VERB_JUMP)
			frame->toll = inner.toll;
	}
	back.verdict.flags &= ~VERDICT_LOG;
	back.toll = inner.toll;
	if (rule->verb == VERB_GOTO)
		add_return(flattener, frame, rule, &within, back);
	land(flattener, &past);
}

static void drop_doubted(struct flattener *flattener, const struct rule *rule,
			 const struct region *region, struct step step)
{
	step = inert(step);
	step.verdict.action = ACTION_DROP;
	if (rule->unsupported)
		flattener_add_step(flattener, region, step);
	for (size_t i = 0; !rule->unsupported && i < flattener->doubts.count; i++) {
		struct region doubted = flattener->doubts.items[i].region;

		if (region_narrow(flattener, &doubted, region))
			flattener_add_step(flattener, &doubted, step);
	}
}

static void add_rule(struct flattener *flattener, struct frame_of_chain *frame,
		     const struct rule *rule, const struct region *region, struct step step)
{
	if (rule->operation_count) {
		if (note_operations(flattener, rule, &step) & flattener->tested ||
		    rule_traits(flattener->policy, rule) & TRAIT_ENDS_HOOK)
			drop_doubted(flattener, rule, region, step);
		/* Packets that the real match would spare must not use up a limit. */
		if (rule->unsupported)
			step = inert(step);
	}
	if (rule->verb == VERB_DROP) {
		flattener_add_step(flattener, region, step);
	} else if (rule->verb <= VERB_QUEUE) {
		if (!rule->unsupported)
			add_forward(flattener, frame, rule, region, step);
	} else if (rule->verb == VERB_RETURN) {
		if (rule->unsupported && rule->log) {
			flattener_add_step(flattener, region, alone(flattener, step, STEP_NOTE));
			step.verdict.flags &= ~VERDICT_LOG;
		}
		add_return(flattener, frame, rule, region, counted(flattener, step));
	} else if (rule->verb != VERB_CONTINUE) {
		add_call(flattener, frame, rule, region, step);
	} else if (is_total(rule, step)) {
		frame->toll = counted(flattener, step).toll;
	} else {
		flattener_add_step(flattener, region, alone(flattener, step, STEP_NOTE));
	}
}

void flatten_chain(struct flattener *flattener, uint32_t index, struct frame_of_chain *frame)
{
	const struct policy *policy = flattener->policy;
	const struct chain *chain = &policy->chains.items[index];
	bool called = frame != frame->root || frame->routine;
	region_list regions = {0};
	struct rule unsupported;

	flattener_charge(flattener, 32, 0);
	for (uint32_t i = 0; i < chain->member_count && flattener_charge(flattener, 4, 0); i++) {
		flattener->rule = policy->members[chain->first_member + i];
		const struct rule *rule = &policy->rules.items[flattener->rule];

		if (!(rule->families & FAMILY_BIT(flattener->family)))
			continue;
		if (flattener->unknown && rule_fields(policy, rule) & flattener->unknown) {
			unsupported = *rule;
			unsupported.unsupported = true;
			rule = &unsupported;
		}
		if (frame == frame->root)
			flattener->origin = flattener->rule;
		struct step step = step_of(flattener, frame, rule);

		regions.count = 0;
		rule_regions(flattener, frame->within, called, &regions);
		for (size_t j = 0; j < regions.count && !flattener->failed; j++)
			add_rule(flattener, frame, rule, &regions.items[j], step);
	}
	free(regions.items);
}
