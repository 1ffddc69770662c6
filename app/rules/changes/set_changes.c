/* Sums up the changes to sets. Halves are summed first, so no order of changes makes it quadratic.
 */
#include <stdlib.h>
#include <string.h>

#include "rules/changes/changes.h"
#include "rules/model/intervals.h"

static struct set_patch *find_patch(struct changes *changes, uint32_t set)
{
	for (size_t i = 0; i < changes->sets.count; i++)
		if (changes->sets.items[i].set == set)
			return &changes->sets.items[i];
	if (!vector_push(&changes->sets, (struct set_patch){.set = set}))
		return NULL;
	return &changes->sets.items[changes->sets.count - 1];
}

static bool follow_with(struct set_patch *patch, const struct set_patch *later)
{
	return address_set_subtract(&patch->added, &later->removed) &&
	       address_set_subtract(&patch->removed, &later->added) &&
	       address_set_merge(&patch->added, &later->added) &&
	       address_set_merge(&patch->removed, &later->removed);
}

/* Adds the changes, which are all to the patch's set, to it. */
static bool sum_up(struct set_patch *patch, const struct set_change *list, size_t count)
{
	struct set_patch sum = {0};
	size_t alike = 1;
	bool ok = true;

	while (alike < count && list[alike].change->kind == list->change->kind)
		alike++;
	if (alike < count)
		ok = sum_up(&sum, list, count / 2) &&
		     sum_up(&sum, list + count / 2, count - count / 2);
	struct address_set *side = list->change->kind == CHANGE_SET_ADD ? &sum.added : &sum.removed;

	for (size_t i = 0; ok && alike == count && i < count; i++) {
		const struct range *range = &list[i].change->addresses;

		ok = address_set_add(side, (enum family)range->kind,
				     (struct interval){range->low, range->high});
	}
	address_set_normalise(side);
	ok = ok && follow_with(patch, &sum);
	address_set_free(&sum.added);
	address_set_free(&sum.removed);
	return ok;
}

/* By set, and then in their order. */
static int compare_changes(const void *left, const void *right)
{
	const struct set_change *a = left, *b = right;

	if (a->set != b->set)
		return a->set < b->set ? -1 : 1;
	return (a->change > b->change) - (a->change < b->change);
}

bool changes_sum_sets(struct changes *changes, const struct changes *previous,
		      struct set_change *list, size_t count, struct error *error)
{
	size_t entries = changes->policy->set_entries;
	bool adds = false;

	for (size_t i = 0; previous && i < previous->sets.count; i++) {
		struct set_patch *patch = find_patch(changes, previous->sets.items[i].set);

		if (!patch || !follow_with(patch, &previous->sets.items[i]))
			return fail_no_memory(error);
	}
	if (count)
		qsort(list, count, sizeof *list, compare_changes);
	for (size_t first = 0, end = 0; first < count; first = end) {
		struct set_patch *patch = find_patch(changes, list[first].set);

		for (; end < count && list[end].set == list[first].set; end++)
			adds |= list[end].change->kind == CHANGE_SET_ADD &&
				!list[end].change->optional;
		if (!patch || !vector_push(&changes->touched_sets, patch->set) ||
		    !sum_up(patch, list + first, end - first))
			return fail_no_memory(error);
	}
	for (size_t i = 0; i < changes->sets.count; i++)
		entries += changes->sets.items[i].added.count[FAMILY_IPV4] +
			   changes->sets.items[i].added.count[FAMILY_IPV6];
	return !adds || entries <= MAX_SET_ENTRIES ||
	       fail(error, "over the limit of %d entries in sets", MAX_SET_ENTRIES);
}
