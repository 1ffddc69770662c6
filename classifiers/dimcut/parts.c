#include "dimcut/parts.h"

static struct key_range parts_touched(const struct dimcut_builder *builder,
				      const struct parts *parts, uint32_t index)
{
	struct key_range range = group_range(builder, parts->whole, index, parts->field);

	return (struct key_range){intervals_find(&parts->bounds, range.low),
				  intervals_find(&parts->bounds, range.high)};
}

bool parts_fill(const struct dimcut_builder *builder, struct parts *parts)
{
	const struct dimcut_group *whole = parts->whole;
	uint32_t *firsts = build_alloc(builder->build, parts->bounds.count + 1, sizeof *firsts);

	parts->firsts = firsts;
	if (!firsts)
		return false;
	for (uint32_t i = 0; i < whole->count; i++) {
		struct key_range touched = parts_touched(builder, parts, i);

		for (uint32_t part = touched.low; part <= touched.high; part++)
			firsts[part]++;
	}
	for (uint32_t part = 1; part <= parts->bounds.count; part++)
		firsts[part] += firsts[part - 1];
	parts->lists = build_alloc(builder->build, firsts[parts->bounds.count], sizeof *firsts);
	if (!parts->lists)
		return false;
	/* Each list fills from its end, which leaves `firsts` at its start. */
	for (uint32_t i = whole->count; i-- > 0;) {
		struct key_range touched = parts_touched(builder, parts, i);

		for (uint32_t part = touched.low; part <= touched.high; part++)
			parts->lists[--firsts[part]] = whole->rules[i];
	}
	return true;
}

struct dimcut_group parts_group(const struct parts *parts, uint32_t first, uint32_t last)
{
	const struct intervals *bounds = &parts->bounds;
	struct dimcut_group group = {parts->lists + parts->firsts[first],
				     parts->firsts[first + 1] - parts->firsts[first],
				     parts->whole->region};
	struct key_range range = {bounds->starts[first], last + 1 < bounds->count
								 ? bounds->starts[last + 1] - 1
								 : UINT32_MAX};

	box_set_range(&group.region, parts->field,
		      range_clip(range, box_range(&group.region, parts->field)));
	return group;
}

void parts_free(const struct dimcut_builder *builder, struct parts *parts)
{
	build_free(builder->build, parts->bounds.starts);
	build_free(builder->build, parts->firsts);
	build_free(builder->build, parts->lists);
}
