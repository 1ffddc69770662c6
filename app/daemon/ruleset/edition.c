#include "daemon/ruleset/edition.h"

#include <stdlib.h>

struct edition *edition_new(struct base *base, struct error *error)
{
	struct edition *edition = malloc(sizeof *edition);

	if (!edition) {
		base_release(base);
		fail_no_memory(error);
		return NULL;
	}
	*edition = (struct edition){.references = 1,
				    .base = base,
				    .snapshot = {.matcher = base->ruleset->matcher,
						 .counters = base->counters,
						 .operations = base->operations}};
	for (unsigned node = 0; node < SNAPSHOT_NODES; node++)
		edition->snapshot.copies[node] = base->copies[node];
	return edition;
}

static bool put_overlay_in_front(struct edition *edition, struct error *error)
{
	const struct base *base = edition->base;
	struct snapshot *snapshot = &edition->snapshot;

	if (edition_rule_numbers(edition) > base->rule_capacity)
		return fail(error,
			    "too many rules at once: between two rebuilds, at most %d can be added",
			    BASE_SPARE_RULES);
	snapshot->matcher = overlay_matcher(edition->overlay, base->ruleset->matcher, error);
	for (unsigned node = 0; node < SNAPSHOT_NODES; node++) {
		if (!base->copies[node])
			continue;
		snapshot->copies[node] =
			overlay_matcher(edition->overlay, base->copies[node], error);
		if (!snapshot->copies[node])
			return false;
	}
	return snapshot->matcher;
}

static bool enrol_added_rules(struct edition *edition, const struct edition *previous,
			      struct error *error)
{
	struct rule_view view;

	for (size_t rule = edition_rule_numbers(previous); rule < edition_rule_numbers(edition);
	     rule++) {
		bool lives = edition_rule(edition, rule, &view);

		base_enrol(edition->base, rule, lives ? &view : NULL);
		if (lives && !operations_open(edition->base->operations, rule, view.policy,
					      view.rule, error))
			return false;
	}
	return true;
}

struct edition *edition_amend(struct edition *previous, const change_list *list,
			      const struct ruleset_options *options, struct error *error)
{
	struct base *base = previous->base;

	if (!list->count)
		return edition_hold(previous);
	base->references++;
	struct edition *edition = edition_new(base, error);

	if (edition)
		edition->overlay = overlay_apply(base->ruleset, previous->overlay, list->items,
						 list->count, options, error);
	if (!edition || !edition->overlay || !put_overlay_in_front(edition, error) ||
	    !enrol_added_rules(edition, previous, error)) {
		edition_release(edition);
		return NULL;
	}
	return edition;
}

struct edition *edition_hold(struct edition *edition)
{
	edition->references++;
	return edition;
}

static void free_unless_shared(const struct matcher *matcher, const struct matcher *shared)
{
	if (matcher && matcher != shared)
		matcher_free((struct matcher *)matcher);
}

void edition_release(struct edition *edition)
{
	if (!edition || --edition->references)
		return;
	free_unless_shared(edition->snapshot.matcher, edition->base->ruleset->matcher);
	for (unsigned node = 0; node < SNAPSHOT_NODES; node++)
		free_unless_shared(edition->snapshot.copies[node], edition->base->copies[node]);
	if (edition->overlay)
		overlay_free(edition->overlay);
	base_release(edition->base);
	free(edition);
}

size_t edition_rule_numbers(const struct edition *edition)
{
	return edition->overlay ? overlay_rule_numbers(edition->overlay)
				: edition->base->ruleset->policy->rules.count;
}

bool edition_rule(const struct edition *edition, uint32_t rule, struct rule_view *view)
{
	return overlay_rule(edition->base->ruleset, edition->overlay, rule, view);
}

size_t edition_rule_count(const struct edition *edition)
{
	return overlay_rule_count(edition->base->ruleset, edition->overlay);
}

struct changes edition_changes(const struct edition *edition)
{
	return edition->overlay ? *overlay_changes(edition->overlay)
				: (struct changes){.policy = edition->base->ruleset->policy};
}

/* The number in `other` of a rule that both have, or NO_INDEX. */
static uint32_t counterpart(const struct edition *edition, uint32_t rule,
			    const struct edition *other)
{
	struct rule_view view;
	uint32_t found = edition_rule(edition, rule, &view)
				 ? base_find(other->base, edition->base->identities[rule])
				 : NO_INDEX;

	return found < edition_rule_numbers(other) ? found : NO_INDEX;
}

void edition_inherit_limits(struct edition *next, const struct edition *old)
{
	for (uint32_t rule = 0, end = edition_rule_numbers(next); rule < end; rule++) {
		uint32_t old_rule = operations_exist(next->base->operations, rule)
					    ? counterpart(next, rule, old)
					    : NO_INDEX;

		if (old_rule != NO_INDEX)
			operations_inherit(next->base->operations, rule, old->base->operations,
					   old_rule);
	}
}

static void add(struct traffic *sum, struct traffic more)
{
	*sum = (struct traffic){sum->packets + more.packets, sum->bytes + more.bytes};
}

/* The workers' counters cannot be reset, so the inherited part cancels them, modulo 2^64. */
static struct traffic negated(struct traffic traffic)
{
	return (struct traffic){-traffic.packets, -traffic.bytes};
}

void edition_forget_counters(struct edition *next, const struct edition *old)
{
	struct base *base = next->base;

	base->default_inherited = negated(rule_counters_read(base->counters, RULE_DEFAULT));
	for (uint32_t rule = 0; rule < edition_rule_numbers(next); rule++)
		if (counterpart(next, rule, old) != NO_INDEX)
			base->inherited[rule] = negated(rule_counters_read(base->counters, rule));
}

void edition_inherit_counters(struct edition *next, const struct edition *old)
{
	struct base *base = next->base;
	size_t old_numbers = edition_rule_numbers(old);

	add(&base->default_inherited, base_traffic(old->base, RULE_DEFAULT));
	for (uint32_t old_rule = 0; old_rule < old_numbers; old_rule++) {
		struct traffic traffic = base_traffic(old->base, old_rule);
		uint32_t rule = traffic.packets ? counterpart(old, old_rule, next) : NO_INDEX;

		if (rule != NO_INDEX)
			add(&base->inherited[rule], traffic);
	}
}
