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
};

#define RANK_DELETED UINT32_MAX

struct step_numbers {
	uint32_t *items;
	size_t count;
};

/*
 * A deleted step, and in order the later steps that overlap its box. For one of the
 * matcher_patchable_steps(), only those are listed, since a lookup finds the others.
 */
struct gap {
	uint32_t step;
	uint32_t first_below, below_count;
};

struct set_patch {
	uint32_t set;
	/* Disjoint. */
	struct address_set added, removed;
};

/* Whoever fills it in owns its arrays. */
struct patch {
	/*
	 * For the added rules. Either may be NULL. Their programs have no gates, and each step's
	 * `origin` is the step of the base program that it stands before.
	 */
	const struct matcher *fronts[PATCH_FRONTS];
	/* By rule, from `first_added`: its position among the added rules, or RANK_DELETED. */
	uint32_t *ranks;
	uint32_t first_added;

	/* Sorted. Only rules that decide or log can be deleted this way. */
	uint32_t *deleted;
	size_t deleted_count;
	/* Sorted by step. One for each STEP_DECIDE of a deleted rule. */
	struct gap *gaps[FAMILY_COUNT];
	size_t gap_count[FAMILY_COUNT];
	uint32_t *below;

	struct set_patch *sets;
	size_t set_count;

	/* patch_seal() derives these, and patch_unseal() frees them. */
	uint64_t deleted_filter[DELETED_FILTER_BITS / 64];
	void *changed_addresses[FAMILY_COUNT];
};

/* `changed` holds every address of every set patch. */
bool patch_seal(struct patch *patch, const struct address_set *changed);
void patch_unseal(struct patch *patch);
bool patch_deletes(const struct patch *patch, uint32_t rule);

static inline uint32_t patch_rank(const struct patch *patch, const struct step *step)
{
	return patch->ranks[step->verdict.rule - patch->first_added];
}

/* The steps that a lookup can see past, in order. */
struct step_numbers matcher_patchable_steps(const struct matcher *matcher, enum family family);
/* `base` with the patch. It takes constant time, and borrows both. */
struct matcher *matcher_patch(const struct matcher *base, const struct patch *patch,
			      struct error *error);
