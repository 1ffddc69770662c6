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

static bool fits_in_front(const struct ruleset *base, const struct added_rule *added)
{
	const struct policy *parsed = added->parsed;

	for (size_t i = 0; i < parsed->terms.count; i++)
		if (parsed->terms.items[i].field == FIELD_FRAGMENT && !base->program.fragments)
			return false;
	return added->chain == base->policy->entry && stays_in_chain(added_rule_of(added)) &&
	       !added_rule_of(added)->unsupported;
}

static bool fits_in_patch(const struct ruleset *base, const struct changes *changes)
{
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

static const struct added_rule *find_added(const struct changes *changes, uint32_t number)
{
	for (size_t i = 0; i < changes->added.count; i++)
		if (changes->added.items[i].number == number)
			return &changes->added.items[i];
	return NULL;
}

struct renumbering {
	const struct ruleset *base;
	const struct changes *changes;
	struct policy *merged;
	/* By index in the merged policy. */
	uint32_t *numbers;
};

static void renumber_whole(struct program *program, const void *user)
{
	const struct renumbering *job = user;
	const struct policy *policy = job->base->policy;

	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		for (size_t i = 0; i < program->lists[family].count; i++) {
			struct step *step = &program->lists[family].steps[i];

			if (step->verdict.rule != RULE_DEFAULT)
				step->verdict.rule = job->numbers[step->verdict.rule];
			if (step->limit == NO_LIMIT)
				continue;
			uint32_t owner = job->numbers[job->merged->limits.items[step->limit].rule];

			step->limit = owner < policy->rules.count
					      ? policy->rules.items[owner].limit
					      : find_added(job->changes, owner)->limit_number;
		}
	}
}

static bool build_whole(struct overlay *overlay, const struct ruleset *base,
			const struct ruleset_options *options, struct error *error)
{
	struct renumbering job = {.base = base, .changes = &overlay->changes};
	struct ruleset_options own = *options;

	job.numbers = calloc(changes_rule_count(job.changes) + 1, sizeof *job.numbers);
	if (!job.numbers)
		return fail_no_memory(error);
	changes_order(job.changes, job.numbers);
	own.adjust = renumber_whole;
	own.adjust_user = &job;
	/* A build on another thread may hold the cache, and the base has given the warnings. */
	own.matcher.table.cache = NULL;
	own.matcher.table.warn = NULL;
	job.merged = changes_merge(job.changes, options, error);
	overlay->whole = job.merged ? ruleset_compile(job.merged, &own, error) : NULL;
	free(job.numbers);
	return overlay->whole;
}

static bool seal(struct overlay *overlay)
{
	struct patch *patch = &overlay->patch;
	struct address_set changed = {0};
	bool ok = true;

	patch->sets = overlay->changes.sets.items;
	patch->set_count = overlay->changes.sets.count;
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
	if (fits_in_patch(base, &overlay->changes) && options->flatten.bound)
		gaps = gaps_find(patch, previous ? &previous->patch : &no_patch, base);
	if (gaps == GAPS_TOO_WIDE) {
		gaps_free(patch);
		*patch = no_patch;
		if (options->too_wide) {
			*options->too_wide = true;
			return fail(error, "the change reaches too far for an overlay");
		}
		return build_whole(overlay, base, options, error);
	}
	if (gaps == GAPS_NO_MEMORY || !seal(overlay))
		return fail_no_memory(error);
	return fronts_make(overlay->fronts, previous ? previous->fronts : NULL, patch, base,
			   &overlay->changes, options, error);
}

struct overlay *overlay_apply(const struct ruleset *base, const struct overlay *previous,
			      const struct edit *edits, size_t count,
			      const struct ruleset_options *options, struct error *error)
{
	struct overlay *overlay = calloc(1, sizeof *overlay);

	if (!overlay)
		fail_no_memory(error);
	else if (changes_make(&overlay->changes, base->policy, previous ? &previous->changes : NULL,
			      edits, count, options, error) &&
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

const struct changes *overlay_changes(const struct overlay *overlay)
{
	return &overlay->changes;
}

size_t overlay_rule_numbers(const struct overlay *overlay)
{
	return overlay->changes.next_number;
}

size_t overlay_limit_numbers(const struct overlay *overlay)
{
	return overlay->changes.next_limit_number;
}

const struct limit *overlay_limit(const struct overlay *overlay, uint32_t number)
{
	const struct changes *changes = &overlay->changes;

	if (number < changes->policy->limits.count)
		return &changes->policy->limits.items[number];
	for (size_t i = 0; i < changes->added.count; i++)
		if (changes->added.items[i].limit_number == number)
			return changes->added.items[i].parsed->limits.items;
	return NULL;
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

static bool view_rule(const struct policy *policy, const struct rule *rule, uint32_t limit,
		      struct rule_view *view)
{
	*view = (struct rule_view){.file = policy_string(policy, rule->place.file),
				   .name = policy_string(policy, rule->name),
				   .text = rule->place.text ? rule->place.text : "",
				   .log_prefix = policy_string(policy, rule->log_prefix),
				   .line = rule->place.line,
				   .limit = limit};
	return true;
}

bool overlay_rule(const struct ruleset *base, const struct overlay *overlay, uint32_t number,
		  struct rule_view *view)
{
	const struct policy *policy = base->policy;

	if (number < policy->rules.count)
		return !(overlay && changes_delete(&overlay->changes, number)) &&
		       view_rule(policy, &policy->rules.items[number],
				 policy->rules.items[number].limit, view);
	const struct added_rule *added = overlay ? find_added(&overlay->changes, number) : NULL;

	return added && view_rule(added->parsed, added_rule_of(added), added->limit_number, view);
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
