#include "classifiers/tables.h"

#include "unit.h"

struct key_range prefix_range(const char *prefix)
{
	struct key_range range = {0, UINT32_MAX};

	for (uint32_t bit = 1U << 31; *prefix == '0' || *prefix == '1'; prefix++, bit >>= 1) {
		if (*prefix == '1')
			range.low |= bit;
		else
			range.high &= ~bit;
	}
	return range;
}

struct weir_box prefix_box(const char *src, const char *dst)
{
	struct weir_box box = box_everything();

	box_set_range(&box, KEY_SRC, prefix_range(src));
	box_set_range(&box, KEY_DST, prefix_range(dst));
	return box;
}

struct weir_table *must_build_with(const struct weir_box *boxes, size_t count,
				   struct weir_options options)
{
	struct weir_error error;
	struct weir_table *table = weir_build(boxes, count, &options, &error);

	if (!table)
		fail_msg("%s", error.message);
	return table;
}

struct weir_table *must_build(const char *engine, const struct weir_box *boxes, size_t count)
{
	return must_build_with(boxes, count, (struct weir_options){.engine = engine});
}

size_t bytes_of(const char *engine, const struct weir_box *boxes, size_t count)
{
	struct weir_table *table = must_build(engine, boxes, count);
	size_t bytes = weir_table_bytes(table);

	weir_table_free(table);
	return bytes;
}

void must_refuse(struct weir_options options, const struct weir_box *boxes, size_t count,
		 const char *reason)
{
	struct weir_error error;

	if (weir_build(boxes, count, &options, &error))
		fail_msg("%s built a table", options.engine);
	if (!strstr(error.message, reason))
		fail_msg("expected '%s' in '%s'", reason, error.message);
}

uint32_t match_of(const struct weir_table *table, struct weir_key key)
{
	uint32_t match;

	weir_lookup(table, &key, &match, 1);
	return match;
}
