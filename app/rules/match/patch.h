/*
 * Changes to a program that take effect without rebuilding its matcher: added steps, deleted rules
 * and changed sets. Packets that a change cannot concern keep their speed, but for one more lookup
 * in each small table.
 */
#pragma once

#include "rules/compile/program.h"
#include "rules/match/matcher.h"

enum {
	DELETED_FILTER_BITS = 1 << 15,
	PATCH_FRONTS = 2,
	/* The most steps that a patch has a packet test one by one, until the tables are rebuilt.
	 */
	MAX_GAP_STEPS = 2048,
};

#define RANK_DELETED UINT32_MAX
#define NO_STEP UINT32_MAX

struct step_numbers {
	uint32_t *items;
	size_t count;
};

/* A step that may no longer match and that no lookup can see past, and those that it overlaps. */
struct gap {
	uint32_t step;
	/* The later steps, in order. */
	struct step_numbers below;
};

struct list_patch {
	/* Sorted by step. */
	struct gap *gaps;
	size_t gap_count;
	/* The steps that test a changed set. */
	struct step_numbers set_steps;
};

struct set_patch {
	uint32_t set;
	/* Disjoint. */
	struct address_set added, removed;
};

/* Whoever fills it in owns its arrays. */
struct patch {
	/*
	 * For the added rules. Either may be NULL. Their steps only decide or go on. Each one's
	 * `origin` is the step of the base program that it stands before, and its `skip_to` is that
	 * rule.
	 */
	const struct matcher *fronts[PATCH_FRONTS];
	/* By rule, from `first_added`: its position among the added rules, or RANK_DELETED. */
	uint32_t *ranks;
	uint32_t first_added;

	/* Sorted. Only rules that decide or log can be deleted this way. */
	uint32_t *deleted;
	size_t deleted_count;
	struct list_patch lists[HOOK_COUNT][FAMILY_COUNT];
	struct set_patch *sets;
	size_t set_count;

	/* patch_seal() derives these, and patch_unseal() frees them. */
	uint64_t deleted_filter[DELETED_FILTER_BITS / 64];
	void *changed_addresses[FAMILY_COUNT];
};

/* `changed` holds every address of every set patch. */
bool patch_seal(struct patch *patch, const struct address_set *changed);
void patch_unseal(struct patch *patch);
static inline bool patch_may_delete(const struct patch *patch, uint32_t rule)
{
	uint32_t bit = rule % DELETED_FILTER_BITS;

	return patch->deleted_filter[bit / 64] >> bit % 64 & 1;
}

static inline bool patch_deletes(const struct patch *patch, uint32_t rule)
{
	return patch_may_delete(patch, rule) &&
	       sorted_hold(patch->deleted, patch->deleted_count, rule);
}

/* NULL if the step has none. */
const struct gap *patch_gap(const struct list_patch *patch, uint32_t step);

static inline uint32_t patch_rank(const struct patch *patch, const struct step *step)
{
	return patch->ranks[step->verdict.rule - patch->first_added];
}

/* Whether a lookup can see past the step. */
bool matcher_resumes(const struct matcher *matcher, enum hook hook, enum family family,
		     uint32_t step);
/* The steps that test a named set. */
struct step_numbers matcher_set_steps(const struct matcher *matcher, enum hook hook,
				      enum family family);

/* `base` with the patch. It takes constant time, and borrows both. */
struct matcher *matcher_patch(const struct matcher *base, const struct patch *patch,
			      struct error *error);
