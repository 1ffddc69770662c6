#include "core/intervals.h"

#include "core/sort.h"

bool intervals_build(struct build *build, struct intervals *intervals, enum key_field field,
		     const struct weir_box *boxes, const uint32_t *members, size_t count)
{
	uint64_t *points = build_alloc(build, 2 * count + 1, sizeof *points);
	size_t used = 1, distinct = 1;

	if (!points)
		return false;
	for (size_t i = 0; i < count; i++) {
		const struct weir_box *box = &boxes[members ? members[i] : i];

		if (key_field(&box->low, field))
			points[used++] = key_field(&box->low, field);
		if (key_field(&box->high, field) != key_field_max(field))
			points[used++] = key_field(&box->high, field) + 1;
	}
	if (!sort_by_bits(build, points, used, 0, field_bits(field)))
		return false;
	for (size_t i = 1; i < used; i++)
		if (points[i] != points[distinct - 1])
			points[distinct++] = points[i];
	*intervals = (struct intervals){build_alloc(build, distinct, sizeof(uint32_t)), distinct};
	if (!intervals->starts)
		return false;
	for (size_t i = 0; i < distinct; i++)
		intervals->starts[i] = (uint32_t)points[i];
	build_free(build, points);
	return true;
}
