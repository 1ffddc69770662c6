#include "rules/match/patch.h"

#include <stdlib.h>

#include "rules/match/plan.h"
#include "rules/match/way.h"

static bool map_changes(struct patch *patch, const struct address_set *changed, enum family family)
{
	struct atoms atoms = {.family = family};
	bool ok = true;

	for (size_t i = 0; i < changed->count[family] && ok; i++)
		ok = atoms_add_span(&atoms, address_set_at(changed, family, i), 1);
	void *map = ok ? aligned_alloc(64, atoms_map_size(&atoms)) : NULL;

	if (map)
		atoms_map_init(&atoms, map, WEIR_ISA_BEST);
	patch->changed_addresses[family] = map;
	atoms_free(&atoms);
	return map;
}

bool patch_seal(struct patch *patch, const struct address_set *changed)
{
	for (size_t i = 0; i < patch->deleted_count; i++) {
		uint32_t bit = patch->deleted[i] % DELETED_FILTER_BITS;

		patch->deleted_filter[bit / 64] |= (uint64_t)1 << bit % 64;
	}
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		if (changed->count[family] && !map_changes(patch, changed, family))
			return false;
	return true;
}

void patch_unseal(struct patch *patch)
{
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		free(patch->changed_addresses[family]);
}

const struct gap *patch_gap(const struct list_patch *patch, uint32_t step)
{
	size_t low = 0, high = patch->gap_count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (patch->gaps[middle].step == step)
			return &patch->gaps[middle];
		if (patch->gaps[middle].step < step)
			low = middle + 1;
		else
			high = middle;
	}
	return NULL;
}

bool matcher_resumes(const struct matcher *matcher, enum hook hook, enum family family,
		     uint32_t step)
{
	return step_resumes(&matcher->lists[hook][family], step);
}

struct step_numbers matcher_set_steps(const struct matcher *matcher, enum hook hook,
				      enum family family)
{
	return matcher->lists[hook][family].set_steps;
}

struct matcher *matcher_patch(const struct matcher *base, const struct patch *patch,
			      struct error *error)
{
	struct matcher *matcher = malloc(sizeof *matcher);

	if (!matcher) {
		fail_no_memory(error);
		return NULL;
	}
	*matcher = *base;
	matcher->patch = patch;
	for (unsigned i = 0; i < PATCH_FRONTS; i++)
		if (patch->fronts[i])
			matcher->needs |= patch->fronts[i]->needs;
	return matcher;
}
