/*
 * Flattening leaves no step where a jump starts, and none for a rule that no packet can come to. So
 * this flattens two stand-ins for the policy, in which rules that only log serve as probes.
 *
 * The local view lays the chains end to end and makes every rule a probe. It finds what is hidden
 * within its own chain, returns included. The global view keeps the chains and puts a probe before
 * each rule. It finds what is hidden by other chains, or is at odds with every jump that leads to
 * it. It is left out where copies of the chains would be too many.
 */
#include "rules/analysis/dead_rules.h"

#include <stdlib.h>

#include "rules/compile/flatten.h"
#include "rules/formats/validate.h"
#include "rules/model/reachable.h"

struct view {
	const struct policy *policy;
	bool local;
	size_t max_memory;
	unsigned shapes;
	/* The fields that some rule changes. */
	field_set changes;
	const uint8_t *reachable;
	struct policy stand_in;
	/* The rule of the policy behind each rule of the stand-in. */
	VECTOR(uint32_t) origins;
	struct rule_fate *fates;
};

static bool is_sure(const struct view *view, const struct rule *rule)
{
	return !(rule_traits(view->policy, rule) & TRAIT_TEST) && !rule->unsupported &&
	       !(rule_fields(view->policy, rule) & view->changes);
}

static bool add_stand_ins(struct view *view, uint32_t index)
{
	struct rule rule = view->policy->rules.items[index], probe;

	rule.operation_count = !is_sure(view, &rule);
	rule.first_operation = 0;
	/* What such a jump has tested says nothing about the packets in its chain. */
	if (!view->local && rule_calls(&rule) && rule_fields(view->policy, &rule) & view->changes)
		rule.term_count = 0;
	rule.unsupported = rule.name = 0;
	rule.log = false;
	probe = rule;
	probe.operation_count = 0;
	probe.verb = VERB_CONTINUE;
	probe.log = true;
	if (view->local)
		probe.chain = view->policy->entry;

	/* A rule that decides is its own probe. */
	bool probed = view->local || rule.verb > VERB_QUEUE;

	return (!probed || (vector_push(&view->stand_in.rules, probe) &&
			    vector_push(&view->origins, index))) &&
	       (view->local ||
		(vector_push(&view->stand_in.rules, rule) && vector_push(&view->origins, index)));
}

static bool make_stand_in(struct view *view)
{
	static struct operation some_test = {.kind = OPERATION_LIMIT};
	const struct policy *policy = view->policy;
	struct policy *copy = &view->stand_in;

	*copy = *policy;
	copy->rules = (__typeof__(copy->rules)){0};
	copy->chains = (__typeof__(copy->chains)){0};
	copy->named = (__typeof__(copy->named)){0};
	copy->operations = (__typeof__(copy->operations)){&some_test, 1, 1};
	if (view->local)
		copy->bases.count = 0;
	copy->members = NULL;
	for (size_t i = 0; i < policy->chains.count; i++)
		if (!vector_push(&copy->chains, policy->chains.items[i]))
			return false;
	for (size_t i = 0; i < policy->rules.count; i++) {
		uint32_t index = policy->members[i];

		if (view->reachable[policy->rules.items[index].chain] &&
		    !add_stand_ins(view, index))
			return false;
	}
	return policy_index(copy);
}

static void judge_cell(struct view *view, struct search *search, struct cell *cell)
{
	struct rule_fate *fate = &view->fates[cell->verdict.rule];

	search->culprits = fate->hidden_by;
	switch (search_region(search, cell->region)) {
	case SEARCH_FOUND:
		fate->fate = FATE_FINE;
		break;
	case SEARCH_GAVE_UP:
		fate->fate = FATE_UNKNOWN;
		break;
	case SEARCH_COVERED:
		/* A later rule is then blamed on a rule that does match. */
		cell->stops = false;
		fate->hidden_by = search->culprits;
		if (fate->hidden_by.count && fate->fate < FATE_HIDDEN)
			fate->fate = FATE_HIDDEN;
	}
}

static void judge_cells(struct view *view, struct space *space, struct cells *cells)
{
	struct search search = {space, view->shapes, .obstacles = {{.cells = cells}}};
	uint32_t chain = NO_INDEX;

	for (uint32_t i = 0; i < cells->list.count && !space->pool.failed; i++) {
		struct cell *cell = &cells->list.items[i];

		cell->verdict.rule = view->origins.items[cell->verdict.rule];

		const struct rule *rule = &view->policy->rules.items[cell->verdict.rule];

		if (view->local) {
			cell->stops = is_sure(view, rule) && rule->verb != VERB_JUMP &&
				      rule->verb != VERB_CONTINUE;
			if (rule->chain != chain)
				search.obstacles[0].first = i;
			chain = rule->chain;
		}
		search.obstacles[0].end = i;
		if (view->fates[cell->verdict.rule].fate < FATE_UNKNOWN)
			judge_cell(view, &search, cell);
		if (!cell->stops)
			cell_index_remove(cells, i);
	}
}

static bool judge_list(struct view *view, const struct program *program, enum hook hook,
		       enum family family, struct error *error)
{
	struct space *space = space_new(family, program->ports.count, view->max_memory);
	struct cells cells = {0};

	if (!space)
		return fail_no_memory(error);
	struct cell_source source = {&view->stand_in, program, hook};
	bool ok = cells_add_axes(space, source, false, error);

	if (ok) {
		cells_of_steps(&cells, space, source);
		judge_cells(view, space, &cells);
		ok = space_ok(space, error);
	}
	free(cells.list.items);
	space_free(space);
	return ok;
}

/* Returns what one view finds, or NULL. */
static struct rule_fate *judge(struct view view, struct error *error)
{
	struct flatten_options options = {.copies_all = true, .max_memory = view.max_memory};
	struct program program = {0};

	view.fates = calloc(view.policy->rules.count + 1, sizeof *view.fates);

	bool ok = view.fates && make_stand_in(&view);

	if (!ok)
		fail_no_memory(error);
	ok = ok && policy_flatten(&view.stand_in, &options, &program, error);
	for (unsigned i = 0; ok && i < HOOK_COUNT * FAMILY_COUNT; i++)
		if (program.lists[i / FAMILY_COUNT][i % FAMILY_COUNT].count)
			ok = judge_list(&view, &program, i / FAMILY_COUNT, i % FAMILY_COUNT, error);
	program_free(&program);
	free(view.stand_in.rules.items);
	free(view.stand_in.chains.items);
	free(view.stand_in.members);
	free(view.origins.items);
	if (!ok)
		free(view.fates);
	return ok ? view.fates : NULL;
}

/* Marks the chains that some packet enters. */
static void enter(const struct policy *policy, const struct rule_fate *fates, uint32_t index,
		  bool *entered)
{
	const struct chain *chain = &policy->chains.items[index];

	entered[index] = true;
	for (uint32_t i = 0; i < chain->member_count; i++) {
		uint32_t member = policy->members[chain->first_member + i];
		const struct rule *rule = &policy->rules.items[member];

		if (rule_calls(rule) && fates[member].fate >= FATE_UNKNOWN &&
		    !entered[rule->target])
			enter(policy, fates, rule->target, entered);
	}
}

static bool add_global_view(struct view view, struct rule_fate *fates, struct error *error)
{
	view.local = false;

	struct rule_fate *global = judge(view, error);

	for (size_t i = 0; global && i < view.policy->rules.count; i++) {
		if (fates[i].fate < FATE_UNKNOWN)
			continue;
		fates[i] = global[i];
		if (fates[i].fate == FATE_EMPTY)
			fates[i].fate = FATE_CUT_OFF;
	}

	bool ok = global;

	free(global);
	return ok;
}

struct rule_fate *find_dead_rules(const struct policy *policy, size_t max_memory,
				  struct error *error)
{
	uint8_t *reachable = policy_reachable_chains(policy);
	bool *entered = calloc(policy->chains.count, sizeof *entered), has_calls = false;
	struct view view = {policy, true, max_memory, shapes_that_matter(policy),
			    .reachable = reachable};
	struct rule_fate *fates = NULL;

	for (size_t i = 0; i < policy->operations.count; i++)
		view.changes |=
			operation_changes(&policy->operations.items[i]) & ~FIELD_BIT(FIELD_STATE);
	if (reachable && entered)
		fates = judge(view, error);
	else
		fail_no_memory(error);
	for (size_t i = 0; i < policy->rules.count; i++)
		has_calls |= rule_calls(&policy->rules.items[i]);
	if (fates && has_calls && !policy_shares_chains(policy) &&
	    !add_global_view(view, fates, error)) {
		free(fates);
		fates = NULL;
	}
	if (fates)
		enter(policy, fates, policy->entry, entered);
	for (size_t i = 0; fates && i < policy->bases.count; i++)
		enter(policy, fates, policy->bases.items[i].chain, entered);
	for (size_t i = 0; fates && i < policy->rules.count; i++)
		if (!entered[policy->rules.items[i].chain])
			fates[i].fate = FATE_FINE;
	free(reachable);
	free(entered);
	return fates;
}
