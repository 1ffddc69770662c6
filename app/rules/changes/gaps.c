#include "rules/changes/gaps.h"

#include <stdlib.h>

/* Steps read for one overlay: about the time of a large build. */
#define MAX_STEPS_READ 200000000

typedef VECTOR(uint32_t) number_list;

struct search {
	const struct ruleset *base;
	const struct patch *patch, *previous;
	enum hook hook;
	const struct step_list *list;
	/* The steps that may no longer match. */
	number_list doubted;
	size_t steps_read;
};

static bool overlaps(const struct step_list *list, size_t step, const struct interval *box)
{
	struct interval other[KEY_FIELDS];

	if (list->family == FAMILY_IPV4) {
		const struct weir_box *packed = &list->boxes[step];

		if ((packed->low.src > (uint32_t)box[FIELD_SRC].high) |
		    (packed->high.src < (uint32_t)box[FIELD_SRC].low) |
		    (packed->low.dst > (uint32_t)box[FIELD_DST].high) |
		    (packed->high.dst < (uint32_t)box[FIELD_DST].low))
			return false;
	}
	step_box(list, step, other);
	for (enum field field = 0; field < KEY_FIELDS; field++)
		if (other[field].low > box[field].high || other[field].high < box[field].low)
			return false;
	return true;
}

static enum gap_result find_below(struct search *search, uint32_t step, number_list *below)
{
	const struct step_list *list = search->list;
	const struct gap *known =
		patch_gap(&search->previous->lists[search->hook][list->family], step);
	struct interval box[KEY_FIELDS];

	if (known)
		return vector_copy(below, &known->below) ? GAPS_FOUND : GAPS_NO_MEMORY;
	search->steps_read += list->count - step;
	if (search->steps_read > MAX_STEPS_READ || list->own_count < list->count)
		return GAPS_TOO_WIDE;
	step_box(list, step, box);
	for (size_t later = step + 1; later < list->count; later++) {
		if (!overlaps(list, later, box))
			continue;
		if (below->count == MAX_GAP_STEPS)
			return GAPS_TOO_WIDE;
		if (!vector_push(below, later))
			return GAPS_NO_MEMORY;
	}
	return GAPS_FOUND;
}

static bool doubt(struct search *search, uint32_t step)
{
	return matcher_resumes(search->base->matcher, search->hook, search->list->family, step) ||
	       vector_push(&search->doubted, step);
}

/* The steps of the entry's own rules can be found without reading the others. */
static bool doubt_deleted(struct search *search)
{
	const struct policy *policy = search->base->policy;
	const struct step_list *list = search->list;
	const struct patch *patch = search->patch;
	bool elsewhere = false, ok = true;

	for (const uint32_t *rule = patch->deleted; rule < patch->deleted + patch->deleted_count;
	     rule++)
		elsewhere |= policy->rules.items[*rule].chain != policy->entry || policy->entry;
	for (size_t i = 0; elsewhere && ok && i < list->count; i++)
		ok = !patch_deletes(patch, list->steps[i].verdict.rule) || doubt(search, i);
	for (size_t i = 0; !elsewhere && i < patch->deleted_count; i++)
		for (size_t step = first_step_from(list, patch->deleted[i]);
		     ok && step < list->entry_end && list->steps[step].origin == patch->deleted[i];
		     step++)
			ok = doubt(search, step);
	return ok;
}

/* Whether the step tests a changed set, and whether some packets may then no longer match it. */
static bool tests_changed_set(const struct search *search, uint32_t step, bool *loses)
{
	const struct program *program = &search->base->program;
	enum family family = search->list->family;
	size_t count;
	const struct test *test =
		program_tests(program, search->list->steps[step].condition, &count);
	bool changed = false;

	for (*loses = false; count-- && tests_set(test); test++) {
		for (size_t i = 0; i < search->patch->set_count; i++) {
			const struct set_patch *set = &search->patch->sets[i];
			bool wants_members = program_test_allows(program, test, 1);

			if (set->set != test->subject)
				continue;
			changed |= set->added.count[family] || set->removed.count[family];
			*loses |= (wants_members ? set->removed : set->added).count[family] > 0;
		}
	}
	return changed;
}

static bool doubt_sets(struct search *search, struct step_numbers *changed)
{
	struct step_numbers all =
		matcher_set_steps(search->base->matcher, search->hook, search->list->family);
	number_list steps = {0};
	bool ok = true, loses;

	for (size_t i = 0; ok && search->patch->set_count && i < all.count; i++)
		if (tests_changed_set(search, all.items[i], &loses))
			ok = vector_push(&steps, all.items[i]) &&
			     (!loses || doubt(search, all.items[i]));
	*changed = (struct step_numbers){steps.items, steps.count};
	return ok;
}

static int compare_steps(const void *a, const void *b)
{
	return (*(const uint32_t *)a > *(const uint32_t *)b) -
	       (*(const uint32_t *)a < *(const uint32_t *)b);
}

static enum gap_result patch_list(struct search *search, struct list_patch *own)
{
	enum gap_result result = GAPS_FOUND;
	number_list *doubted = &search->doubted;

	doubted->count = 0;
	if (!doubt_deleted(search) || !doubt_sets(search, &own->set_steps))
		return GAPS_NO_MEMORY;
	if (own->set_steps.count > MAX_GAP_STEPS)
		return GAPS_TOO_WIDE;
	if (!doubted->count)
		return GAPS_FOUND;
	own->gaps = calloc(doubted->count, sizeof *own->gaps);
	if (!own->gaps)
		return GAPS_NO_MEMORY;
	qsort(doubted->items, doubted->count, sizeof *doubted->items, compare_steps);
	for (size_t i = 0; i < doubted->count && result == GAPS_FOUND; i++) {
		number_list below = {0};

		result = find_below(search, doubted->items[i], &below);
		own->gaps[own->gap_count++] =
			(struct gap){doubted->items[i], {below.items, below.count}};
	}
	return result;
}

enum gap_result gaps_find(struct patch *patch, const struct patch *previous,
			  const struct ruleset *base)
{
	struct search search = {base, patch, .previous = previous};
	enum gap_result result = GAPS_FOUND;

	for (unsigned i = 0; i < HOOK_COUNT * FAMILY_COUNT && result == GAPS_FOUND; i++) {
		search.hook = i / FAMILY_COUNT;
		search.list = &base->program.lists[search.hook][i % FAMILY_COUNT];
		if (search.list->count)
			result = patch_list(&search, &patch->lists[search.hook][i % FAMILY_COUNT]);
	}
	free(search.doubted.items);
	return result;
}

void gaps_free(struct patch *patch)
{
	for (unsigned i = 0; i < HOOK_COUNT * FAMILY_COUNT; i++) {
		struct list_patch *own = &patch->lists[i / FAMILY_COUNT][i % FAMILY_COUNT];

		for (size_t j = 0; j < own->gap_count; j++)
			free(own->gaps[j].below.items);
		free(own->gaps);
		free(own->set_steps.items);
	}
}
