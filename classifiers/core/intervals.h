/* Elementary intervals: the pieces into which the ends of some boxes cut one field. */
#pragma once

#include "core/build.h"

struct intervals {
	/* Ascending from 0. An interval ends where the next starts, the last at the field's end. */
	uint32_t *starts;
	uint32_t count;
};

/* Of boxes[members[0]] and so on, or of the first `count` boxes if `members` is NULL. */
bool intervals_build(struct build *build, struct intervals *intervals, enum key_field field,
		     const struct weir_box *boxes, const uint32_t *members, size_t count);

/* The interval that holds `value`. */
static inline uint32_t intervals_find(const struct intervals *intervals, uint32_t value)
{
	uint32_t first = 0;

	for (uint32_t left = intervals->count; left > 1; left -= left / 2)
		first += intervals->starts[first + left / 2] <= value ? left / 2 : 0;
	return first;
}
