/* One field of a box. */
#pragma once

#include "core/field.h"

/* Both ends are included. */
struct key_range {
	uint32_t low, high;
};

static inline struct key_range box_range(const struct weir_box *box, enum key_field field)
{
	return (struct key_range){key_field(&box->low, field), key_field(&box->high, field)};
}

static inline void box_set_range(struct weir_box *box, enum key_field field, struct key_range range)
{
	key_set_field(&box->low, field, range.low);
	key_set_field(&box->high, field, range.high);
}

/* The two must overlap. */
static inline struct key_range range_clip(struct key_range range, struct key_range limit)
{
	return (struct key_range){MAX_OF(range.low, limit.low), MIN_OF(range.high, limit.high)};
}

/* The start of a hull: joined with any range, it gives that range. */
#define EMPTY_RANGE ((struct key_range){UINT32_MAX, 0})

static inline struct key_range range_join(struct key_range a, struct key_range b)
{
	return (struct key_range){MIN_OF(a.low, b.low), MAX_OF(a.high, b.high)};
}

static inline bool range_covers(struct key_range outer, struct key_range inner)
{
	return outer.low <= inner.low && inner.high <= outer.high;
}
