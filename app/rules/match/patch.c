#include "rules/match/patch.h"

#include <stdlib.h>

#include "rules/match/layout.h"
#include "rules/match/membership.h"

static bool map_changes(struct patch *patch, const struct address_set *changed, enum family family)
{
	struct membership membership = {.family = family};
	bool ok = true;

	for (size_t i = 0; i < changed->count[family] && ok; i++)
		ok = membership_add_span(&membership, address_set_at(changed, family, i), 1);
	void *map = ok ? aligned_alloc(64, membership_map_size(&membership)) : NULL;

	if (map)
		membership_map_init(&membership, map, WEIR_ISA_BEST);
	patch->changed_addresses[family] = map;
	membership_free(&membership);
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

bool patch_deletes(const struct patch *patch, uint32_t rule)
{
	return sorted_hold(patch->deleted, patch->deleted_count, rule);
}

struct step_numbers matcher_patchable_steps(const struct matcher *matcher, enum family family)
{
	return matcher->families[family].passes[PASS_PATCHED].hidden;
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
