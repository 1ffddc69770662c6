/* The public calls that are the same for every kind of table. */
#include "weir.h"

#include "auto/auto.h"

struct weir_table *weir_build(const struct weir_box *boxes, size_t count,
			      const struct weir_options *options, struct weir_error *error)
{
	struct weir_table *table = NULL;
	struct build build;

	if (build_begin(&build, options, error) && table_check_boxes(&build, boxes, count)) {
		if (strcmp(build.options.engine, "auto") == 0)
			table = auto_build(boxes, count, &build.options, error);
		else
			table = table_build(boxes, count, &build.options, error);
	}
	build_end(&build);
	return table;
}

void weir_lookup(const struct weir_table *table, const struct weir_key *keys, uint32_t *matches,
		 size_t count)
{
	for (size_t done = 0; done < count; done += WEIR_BURST)
		table->lookup(table->image, keys + done, matches + done,
			      MIN_OF(count - done, WEIR_BURST));
}

void weir_lookup6(const struct weir_table *table, const struct weir_key6 *keys, uint32_t *matches,
		  size_t count)
{
	for (size_t done = 0; done < count; done += WEIR_BURST)
		table->lookup6(table->image, keys + done, matches + done,
			       MIN_OF(count - done, WEIR_BURST));
}

struct weir_table *weir_table_copy(const struct weir_table *table, int numa_node,
				   struct weir_error *error)
{
	return table->operations->copy(table, numa_node, error);
}

const char *weir_table_engine(const struct weir_table *table)
{
	return table->engine;
}

size_t weir_table_bytes(const struct weir_table *table)
{
	return table->bytes;
}

size_t weir_table_build_bytes(const struct weir_table *table)
{
	return table->build_bytes;
}

void weir_table_free(struct weir_table *table)
{
	if (table)
		table->operations->free(table);
}
