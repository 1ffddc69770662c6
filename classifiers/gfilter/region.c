#include "gfilter/region.h"

/* Each rule is compared with this many better ones at most, which keeps the work linear. */
enum {
	HIDING_RULES = 32
};

struct gfilter_region region_universe(void)
{
	struct gfilter_region region;

	for (enum key_field axis = 0; axis < KEY_FIELD_COUNT; axis++)
		region.hull[axis] = region.window[axis] =
			(struct key_range){0, key_field_max(axis)};
	return region;
}

static bool hidden_by(const struct weir_box *const *better, unsigned count,
		      const struct weir_box *part)
{
	for (unsigned i = 0; i < count; i++) {
		const struct weir_box *box = better[i];

		/* The addresses settle most pairs. */
		if ((box->low.src <= part->low.src) & (box->high.src >= part->high.src) &
			    (box->low.dst <= part->low.dst) & (box->high.dst >= part->high.dst) &&
		    box_covers(box, part))
			return true;
	}
	return false;
}

static struct weir_box box_of(const struct key_range ranges[KEY_FIELD_COUNT])
{
	struct weir_box box = {0};

#pragma GCC unroll 7
	for (enum key_field axis = 0; axis < KEY_FIELD_COUNT; axis++)
		box_set_range(&box, axis, ranges[axis]);
	return box;
}

bool region_drop_hidden(const struct gfilter_region *region, const struct weir_box *boxes,
			struct gfilter_rule_list *list)
{
	const struct weir_box hull = box_of(region->hull), *better[HIDING_RULES];
	uint32_t kept = 0;
	bool covered = false;

	for (uint32_t i = 0; i < list->count && !covered; i++) {
		const struct weir_box *box = &boxes[list->rules[i]];
		struct key_range extents[KEY_FIELD_COUNT];

#pragma GCC unroll 7
		for (enum key_field axis = 0; axis < KEY_FIELD_COUNT; axis++)
			extents[axis] = region_extent(region, box, axis);
		struct weir_box part = box_of(extents);

		if (hidden_by(better, MIN_OF(kept, HIDING_RULES), &part))
			continue;
		if (kept < HIDING_RULES)
			better[kept] = box;
		list->rules[kept++] = list->rules[i];
		covered = box_covers(box, &hull);
	}
	list->count = kept;
	return covered;
}
