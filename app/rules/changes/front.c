#include "rules/changes/front.h"

#include <stdlib.h>

#include "rules/formats/validate.h"

enum {
	LARGE,
	SMALL,
};

enum {
	/* The small table's rules, and the deleted ones that the large table may still hold. */
	MAX_SMALL_RULES = 32,
	MAX_DEAD_RULES = 32,
	/* Up to here a scan is as fast as any tree. */
	MAX_LINEAR_RULES = 4,
	COSTLY_SET_ENTRIES = 1000,
	FRONT_MEMORY = 1 << 30,
	FRONT_SAMPLES = 32,
};

struct front {
	atomic_uint owners;
	struct ruleset *tables;
	/* It was built from the rules that lived then, which all have numbers below this. */
	uint32_t end;
};

struct front_job {
	const struct ruleset *base;
	/* By index in the front's policy. */
	VECTOR(const struct added_rule *) rules;
};

static void renumber(struct program *program, const void *user)
{
	const struct front_job *job = user;

	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		struct step_list *list = &program->lists[HOOK_FORWARD][family];

		for (struct step *step = list->steps; step < list->steps + list->count; step++) {
			const struct added_rule *added = job->rules.items[step->verdict.rule];

			step->verdict.rule = added->number;
			step->origin = first_step_from(
				&job->base->program.lists[HOOK_FORWARD][family], added->before);
			step->skip_to = added->before;
		}
	}
	for (size_t i = 1; i < program->tolls.count; i++)
		program->tolls.items[i].rule =
			job->rules.items[program->tolls.items[i].rule]->number;
}

static uint32_t base_set(const struct changes *changes, const struct policy *policy, uint32_t set)
{
	return intern_find(&changes->policy->set_names, intern_get(&policy->set_names, set),
			   intern_size(&policy->set_names, set));
}

/* It gets the base's classes, so that they keep their numbers, and copies of the sets it names. */
static bool fill_policy(struct policy *policy, struct front_job *job, const struct changes *changes,
			uint32_t first, struct error *error)
{
	if (!intern_copy(&policy->class_names, &changes->policy->class_names) ||
	    !vector_copy(&policy->classes, &changes->policy->classes))
		return fail_no_memory(error);
	for (size_t i = 0; i < changes->added.count; i++) {
		const struct added_rule *added = &changes->added.items[i];

		if (added->number >= first &&
		    (!(vector_push(&job->rules, added) || fail_no_memory(error)) ||
		     !changes_append_rule(policy, added, 0, error)))
			return false;
	}
	for (uint32_t i = 0; i < policy->sets.count; i++) {
		struct address_set *set = &policy->sets.items[i].addresses;

		if (!policy->sets.items[i].dynamic &&
		    !changes_copy_set(changes, base_set(changes, policy, i), set))
			return fail_no_memory(error);
		policy->set_entries += set->count[FAMILY_IPV4] + set->count[FAMILY_IPV6];
	}
	return policy_index(policy) || fail_no_memory(error);
}

/* For the added rules from number `first` on. */
static struct front *build_front(const struct ruleset *base, const struct changes *changes,
				 uint32_t first, const struct ruleset_options *options,
				 struct error *error)
{
	struct front_job job = {.base = base};
	struct ruleset_options quick = {.flatten = options->flatten,
					.matcher.table = {.isa = options->matcher.table.isa,
							  .threads = 1,
							  .max_memory = FRONT_MEMORY},
					.samples = FRONT_SAMPLES,
					.adjust = renumber,
					.adjust_user = &job};
	struct front *front = malloc(sizeof *front);
	struct policy *policy = policy_new();
	struct ruleset *tables = NULL;

	if (!front || !policy) {
		fail_no_memory(error);
	} else if (fill_policy(policy, &job, changes, first, error)) {
		quick.flatten.fragments = base->program.fragments;
		quick.matcher.table.engine =
			job.rules.count > MAX_LINEAR_RULES ? "forest" : "linear";
		tables = ruleset_compile(policy_share(policy), &quick, error);
	}
	policy_free(policy);
	free(job.rules.items);
	if (!front || !tables) {
		free(front);
		return NULL;
	}
	*front = (struct front){1, tables, changes->next_number};
	return front;
}

static struct front *share(struct front *front)
{
	/* The previous overlay owns it, so there is nothing to pair with. */
	if (front)
		atomic_fetch_add_explicit(&front->owners, 1, memory_order_relaxed);
	return front;
}

void front_release(struct front *front)
{
	/* Pairs with the other owners' decrements, so that the last one frees after their reads. */
	if (!front || atomic_fetch_sub_explicit(&front->owners, 1, memory_order_acq_rel) > 1)
		return;
	ruleset_free(front->tables);
	free(front);
}

bool front_is_costly(const struct front *front)
{
	return front && front->tables->policy->set_entries > COSTLY_SET_ENTRIES;
}

static bool has_stale_set(const struct front *front, const struct changes *changes)
{
	const struct policy *policy = front->tables->policy;

	for (uint32_t set = 0; set < policy->sets.count; set++)
		for (size_t i = 0; i < changes->touched_sets.count; i++)
			if (changes->touched_sets.items[i] == base_set(changes, policy, set))
				return true;
	return false;
}

/* Counts the rules that `large` lacks, and says whether it can go on serving the others. */
static bool large_will_do(const struct front *large, const struct changes *changes, size_t *newer)
{
	bool newer_name_sets = false;

	for (size_t i = 0; i < changes->added.count; i++) {
		const struct added_rule *added = &changes->added.items[i];

		if (!large || added->number >= large->end) {
			++*newer;
			newer_name_sets |= added->parsed->sets.count > 0;
		}
	}
	if (*newer > MAX_SMALL_RULES || newer_name_sets)
		return false;
	return !large || (large->tables->policy->rules.count + *newer <=
				  changes->added.count + MAX_DEAD_RULES &&
			  !has_stale_set(large, changes));
}

static bool rank_rules(struct patch *patch, const struct changes *changes)
{
	patch->first_added = changes->policy->rules.count;
	size_t size = (changes->next_number - patch->first_added) * sizeof *patch->ranks;

	patch->ranks = malloc(size);
	if (!patch->ranks)
		return false;
	memset(patch->ranks, 0xff, size);
	for (size_t i = 0; i < changes->added.count; i++)
		patch->ranks[changes->added.items[i].number - patch->first_added] = i;
	return true;
}

bool fronts_make(struct front *fronts[PATCH_FRONTS], struct front *const *previous,
		 struct patch *patch, const struct ruleset *base, const struct changes *changes,
		 const struct ruleset_options *options, struct error *error)
{
	struct front *large = previous ? previous[LARGE] : NULL;
	struct front *small = previous ? previous[SMALL] : NULL;
	size_t newer = 0;

	if (!changes->added.count)
		return true;
	if (!large_will_do(large, changes, &newer)) {
		fronts[LARGE] = build_front(base, changes, 0, options, error);
		if (!fronts[LARGE])
			return false;
	} else if (newer) {
		fronts[LARGE] = share(large);
		fronts[SMALL] = small && small->end == changes->next_number
					? share(small)
					: build_front(base, changes, large ? large->end : 0,
						      options, error);
		if (!fronts[SMALL])
			return false;
	} else {
		fronts[LARGE] = share(large);
	}
	for (unsigned i = 0; i < PATCH_FRONTS; i++)
		patch->fronts[i] = fronts[i] ? fronts[i]->tables->matcher : NULL;
	return rank_rules(patch, changes) || fail_no_memory(error);
}
