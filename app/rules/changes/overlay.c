#include "rules/changes/overlay.h"

#include <stdlib.h>

#include "rules/changes/front.h"
#include "rules/changes/gaps.h"
#include "rules/model/intervals.h"

struct overlay {
	struct changes changes;
	/* Empty if `whole`. */
	struct patch patch;
	struct front *fronts[PATCH_FRONTS];
	/* All the rules under the overlay's numbers, if a patch will not do. */
	struct ruleset *whole;
};

static bool stays_in_chain(const struct rule *rule)
{
	return rule->verb <= VERB_QUEUE || rule->verb == VERB_CONTINUE;
}

static bool fits_list(const struct step_list *list, const struct added_rule *added)
{
	const struct rule *rule = added_rule_of(added);

	/* A later base chain is reached by a skip, which an added rule can neither make nor follow.
	 */
	return !(rule_fields(added->parsed, rule) & list->changes) &&
	       (list->entry_decides || (!added->before && rule->verb != VERB_FORWARD));
}

static bool fits_in_front(const struct ruleset *base, const struct added_rule *added)
{
	const struct step_list *lists = base->program.lists[HOOK_FORWARD];
	const struct rule *rule = added_rule_of(added);
	field_set fields = rule_fields(added->parsed, rule);

	for (size_t i = 0; i < rule->operation_count; i++)
		if (operation_changes(&rule_operations(added->parsed, rule)[i]))
			return false;
	return (base->program.fragments || !(fields & FIELD_BIT(FIELD_FRAGMENT))) &&
	       !(fields & ROUTE_FIELDS) && added->chain == base->policy->entry && !rule->chain &&
	       stays_in_chain(rule) && !rule->unsupported &&
	       fits_list(&lists[FAMILY_IPV4], added) && fits_list(&lists[FAMILY_IPV6], added);
}

static bool fits_in_patch(const struct ruleset *base, const struct changes *changes)
{
	if (changes->tuples.list.count)
		return false;
	for (size_t i = 0; i < changes->added.count; i++)
		if (!fits_in_front(base, &changes->added.items[i]))
			return false;
	for (size_t i = 0; i < changes->deleted.count; i++) {
		const struct rule *rule = &base->policy->rules.items[changes->deleted.items[i]];

		/* After an unsupported match, a forward also shapes the steps of later rules. */
		if (!stays_in_chain(rule) ||
		    (base->policy->has_unsupported && rule->verb != VERB_DROP))
			return false;
	}
	return true;
}

static void renumber_whole(struct program *program, const void *user)
{
	const uint32_t *numbers = user;

	for (unsigned i = 0; i < HOOK_COUNT * FAMILY_COUNT; i++) {
		struct step_list *list = &program->lists[i / FAMILY_COUNT][i % FAMILY_COUNT];

		for (struct step *step = list->steps; step < list->steps + list->count; step++)
			if (step->verdict.rule < RULE_NONE)
				step->verdict.rule = numbers[step->verdict.rule];
	}
	for (size_t i = 1; i < program->tolls.count; i++)
		program->tolls.items[i].rule = numbers[program->tolls.items[i].rule];
}

static bool build_whole(struct overlay *overlay, const struct ruleset_options *options,
			struct error *error)
{
	const struct changes *changes = &overlay->changes;
	struct ruleset_options own = *options;

	if (options->too_wide) {
		*options->too_wide = true;
		return fail(error, "the change needs new tables");
	}
	uint32_t *numbers = calloc(changes_rule_count(changes) + 1, sizeof *numbers);

	if (!numbers)
		return fail_no_memory(error);
	changes_order(changes, numbers);
	own.adjust = renumber_whole;
	own.adjust_user = numbers;
	/* A build on another thread may hold the cache, and the base has given the warnings. */
	own.matcher.table.cache = NULL;
	own.matcher.table.warn = NULL;
	struct policy *merged = changes_merge(changes, options, error);

	overlay->whole = merged ? ruleset_compile(merged, &own, error) : NULL;
	free(numbers);
	return overlay->whole;
}

static bool seal(struct overlay *overlay)
{
	struct patch *patch = &overlay->patch;
	struct address_set changed = {0};
	bool ok = true;

	for (size_t i = 0; i < patch->set_count && ok; i++)
		ok = address_set_merge(&changed, &patch->sets[i].added) &&
		     address_set_merge(&changed, &patch->sets[i].removed);
	ok = ok && patch_seal(patch, &changed);
	address_set_free(&changed);
	return ok;
}

static bool build(struct overlay *overlay, const struct ruleset *base,
		  const struct overlay *previous, const struct ruleset_options *options,
		  struct error *error)
{
	static const struct patch no_patch;
	struct patch *patch = &overlay->patch;
	enum gap_result gaps = GAPS_TOO_WIDE;

	patch->deleted = overlay->changes.deleted.items;
	patch->deleted_count = overlay->changes.deleted.count;
	patch->sets = overlay->changes.sets.items;
	patch->set_count = overlay->changes.sets.count;
	if (!seal(overlay))
		return fail_no_memory(error);
	if (fits_in_patch(base, &overlay->changes) && options->flatten.bound)
		gaps = gaps_find(patch, previous ? &previous->patch : &no_patch, base);
	if (gaps == GAPS_TOO_WIDE) {
		gaps_free(patch);
		patch_unseal(patch);
		*patch = no_patch;
		return build_whole(overlay, options, error);
	}
	if (gaps == GAPS_NO_MEMORY)
		return fail_no_memory(error);
	return fronts_make(overlay->fronts, previous ? previous->fronts : NULL, patch, base,
			   &overlay->changes, options, error);
}

struct overlay *overlay_apply(const struct ruleset *base, const struct overlay *previous,
			      const struct change *list, size_t count,
			      const struct ruleset_options *options, struct error *error)
{
	struct overlay *overlay = calloc(1, sizeof *overlay);

	if (!overlay)
		fail_no_memory(error);
	else if (changes_make(&overlay->changes, base->policy, previous ? &previous->changes : NULL,
			      list, count, options, error) &&
		 build(overlay, base, previous, options, error))
		return overlay;
	overlay_free(overlay);
	return NULL;
}

void overlay_free(struct overlay *overlay)
{
	if (!overlay)
		return;
	ruleset_free(overlay->whole);
	for (unsigned i = 0; i < PATCH_FRONTS; i++)
		front_release(overlay->fronts[i]);
	free(overlay->patch.ranks);
	patch_unseal(&overlay->patch);
	gaps_free(&overlay->patch);
	changes_free(&overlay->changes);
	free(overlay);
}

struct matcher *overlay_matcher(const struct overlay *overlay, const struct matcher *base,
				struct error *error)
{
	return matcher_patch(overlay->whole ? overlay->whole->matcher : base, &overlay->patch,
			     error);
}

size_t overlay_rule_numbers(const struct overlay *overlay)
{
	return overlay->changes.next_number;
}

const struct changes *overlay_changes(const struct overlay *overlay)
{
	return &overlay->changes;
}

size_t overlay_weight(const struct overlay *overlay)
{
	const struct changes *changes = &overlay->changes;
	size_t weight = changes->added.count + changes->deleted.count;

	for (size_t i = 0; i < changes->sets.count; i++)
		for (enum family family = 0; family < FAMILY_COUNT; family++)
			weight += changes->sets.items[i].added.count[family] +
				  changes->sets.items[i].removed.count[family];
	return overlay->whole || front_is_costly(overlay->fronts[0]) ? OVERLAY_WHOLE : weight;
}

static bool view_rule(const struct policy *policy, const struct rule *rule, struct rule_view *view)
{
	*view = (struct rule_view){.file = policy_string(policy, rule->place.file),
				   .name = policy_string(policy, rule->name),
				   .text = rule->place.text ? rule->place.text : "",
				   .log_prefix = policy_string(policy, rule->log_prefix),
				   .line = rule->place.line,
				   .policy = policy,
				   .rule = rule};
	return true;
}

bool overlay_rule(const struct ruleset *base, const struct overlay *overlay, uint32_t number,
		  struct rule_view *view)
{
	const struct policy *policy = base->policy;

	if (number < policy->rules.count)
		return !(overlay && changes_delete(&overlay->changes, number)) &&
		       view_rule(policy, &policy->rules.items[number], view);
	const struct added_rule *added =
		overlay ? changes_find_added(&overlay->changes, number) : NULL;

	return added && view_rule(added->parsed, added_rule_of(added), view);
}

size_t overlay_rule_count(const struct ruleset *base, const struct overlay *overlay)
{
	return overlay ? changes_rule_count(&overlay->changes) : base->policy->rules.count;
}

void overlay_order(const struct ruleset *base, const struct overlay *overlay, uint32_t *numbers)
{
	changes_order(overlay ? &overlay->changes : &(struct changes){.policy = base->policy},
		      numbers);
}
