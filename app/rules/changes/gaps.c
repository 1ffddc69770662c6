#include "rules/changes/gaps.h"

#include <stdlib.h>

enum {
	/* What a packet that hits a deleted rule may have to scan. */
	MAX_BELOW = 2048,
	/* Steps read for one overlay: about the time of a large build. */
	MAX_STEPS_READ = 200000000,
};

struct search {
	const struct program *program;
	enum family family;
	struct step_numbers patchable;
	VECTOR(struct gap) gaps;
	VECTOR(uint32_t) below;
	size_t steps_read;
};

static bool overlaps(const struct search *search, size_t step, const struct interval *box)
{
	struct interval other[KEY_FIELDS];

	if (search->family == FAMILY_IPV4) {
		const struct weir_box *packed = &search->program->lists[FAMILY_IPV4].boxes[step];

		if ((packed->low.src > (uint32_t)box[FIELD_SRC].high) |
		    (packed->high.src < (uint32_t)box[FIELD_SRC].low) |
		    (packed->low.dst > (uint32_t)box[FIELD_DST].high) |
		    (packed->high.dst < (uint32_t)box[FIELD_DST].low))
			return false;
	}
	program_box(search->program, search->family, step, other);
	for (enum field field = 0; field < KEY_FIELDS; field++)
		if (other[field].low > box[field].high || other[field].high < box[field].low)
			return false;
	return true;
}

static enum gap_result add_gap(struct search *search, uint32_t step)
{
	struct step_numbers patchable = search->patchable;
	size_t position = first_not_below(patchable.items, patchable.count, step);
	bool is_patchable = position < patchable.count && patchable.items[position] == step;
	size_t first = 1 + (is_patchable ? position : step);
	size_t end = is_patchable ? patchable.count : search->program->lists[search->family].count;
	struct gap gap = {step, search->below.count, 0};
	struct interval box[KEY_FIELDS];

	search->steps_read += end - first;
	if (search->steps_read > MAX_STEPS_READ)
		return GAPS_TOO_WIDE;
	program_box(search->program, search->family, step, box);
	for (size_t i = first; i < end; i++) {
		uint32_t later = is_patchable ? patchable.items[i] : i;

		if (!overlaps(search, later, box))
			continue;
		if (++gap.below_count > MAX_BELOW)
			return GAPS_TOO_WIDE;
		if (!vector_push(&search->below, later))
			return GAPS_NO_MEMORY;
	}
	return vector_push(&search->gaps, gap) ? GAPS_FOUND : GAPS_NO_MEMORY;
}

static bool keep_gaps(struct search *search, const struct patch *previous)
{
	for (size_t i = 0; i < previous->gap_count[search->family]; i++) {
		struct gap gap = previous->gaps[search->family][i];

		for (uint32_t j = 0; j < gap.below_count; j++)
			if (!vector_push(&search->below, previous->below[gap.first_below + j]))
				return false;
		gap.first_below = search->below.count - gap.below_count;
		if (!vector_push(&search->gaps, gap))
			return false;
	}
	return true;
}

static int compare_gaps(const void *a, const void *b)
{
	uint32_t x = ((const struct gap *)a)->step, y = ((const struct gap *)b)->step;

	return (x > y) - (x < y);
}

static enum gap_result add_gaps(struct search *search, const struct policy *policy, uint32_t rule)
{
	const struct step_list *list = &search->program->lists[search->family];
	bool in_entry = policy->rules.items[rule].chain == policy->entry;
	size_t first = in_entry ? first_step_from(list, rule) : 0;
	size_t end = in_entry ? first_step_from(list, rule + 1) : list->count;
	enum gap_result result = GAPS_FOUND;

	search->steps_read += end - first;
	for (size_t i = first; i < end && result == GAPS_FOUND; i++)
		if (list->steps[i].kind == STEP_DECIDE && list->steps[i].verdict.rule == rule)
			result = add_gap(search, i);
	return search->steps_read > MAX_STEPS_READ ? GAPS_TOO_WIDE : result;
}

static enum gap_result find_new_gaps(struct search *search, const struct policy *policy,
				     const struct patch *patch, const struct patch *previous)
{
	enum gap_result result = GAPS_FOUND;

	for (size_t i = 0; i < patch->deleted_count && result == GAPS_FOUND; i++)
		if (!patch_deletes(previous, patch->deleted[i]))
			result = add_gaps(search, policy, patch->deleted[i]);
	if (search->gaps.count)
		qsort(search->gaps.items, search->gaps.count, sizeof(struct gap), compare_gaps);
	return result;
}

enum gap_result gaps_find(struct patch *patch, const struct patch *previous,
			  const struct ruleset *base)
{
	struct search search = {.program = &base->program};
	enum gap_result result = GAPS_FOUND;

	for (; search.family < FAMILY_COUNT && result == GAPS_FOUND; search.family++) {
		search.patchable = matcher_patchable_steps(base->matcher, search.family);
		result = keep_gaps(&search, previous)
				 ? find_new_gaps(&search, base->policy, patch, previous)
				 : GAPS_NO_MEMORY;
		patch->gaps[search.family] = search.gaps.items;
		patch->gap_count[search.family] = search.gaps.count;
		search.gaps.items = NULL;
		search.gaps.count = search.gaps.capacity = 0;
	}
	patch->below = search.below.items;
	return result;
}

void gaps_free(struct patch *patch)
{
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		free(patch->gaps[family]);
	free(patch->below);
}
