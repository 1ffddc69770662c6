/*
 * Regions, and how rules relate to them.
 *
 * A region has two nested aligned blocks on each axis. The hull holds every key that can reach
 * the region. The window is the part that grids divide. They are equal, as in the paper, until a
 * grid skips leading bits that its rules share. From then on a cell also receives keys from
 * outside its window, and only a rule that spans the hull can match those.
 */
#pragma once

#include "core/range.h"

struct gfilter_region {
	struct key_range hull[KEY_FIELD_COUNT], window[KEY_FIELD_COUNT];
};

/* Rule numbers in ascending order, which is best first. */
struct gfilter_rule_list {
	uint32_t *rules;
	uint32_t count;
};

static inline uint32_t low_bits(unsigned count)
{
	return (uint32_t)((UINT64_C(1) << count) - 1);
}

static inline unsigned bit_length(uint64_t value)
{
	return value ? 64 - __builtin_clzll(value) : 0;
}

/* The part of a rule that matters on one axis: all of the hull, or a part of the window. */
static inline struct key_range region_extent(const struct gfilter_region *region,
					     const struct weir_box *box, enum key_field axis)
{
	struct key_range range = box_range(box, axis);

	return range_covers(range, region->hull[axis]) ? region->hull[axis]
						       : range_clip(range, region->window[axis]);
}

struct gfilter_region region_universe(void);

/*
 * Drops rules that no key of the region matches first: all behind the cover rule, and those that
 * lie inside one of the best few. Returns whether the last rule left is a cover rule.
 */
bool region_drop_hidden(const struct gfilter_region *region, const struct weir_box *boxes,
			struct gfilter_rule_list *list);
