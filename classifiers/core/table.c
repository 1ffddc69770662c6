/* Tables that are one engine's image. */
#include "core/table.h"

#include <stdio.h>
#include <stdlib.h>

struct image_table {
	struct weir_table table;
	struct weir_pages image;
};

static struct weir_table *copy_table(const struct weir_table *table, int numa_node,
				     struct weir_error *error)
{
	struct image_table *copy = malloc(sizeof *copy);

	if (!copy || !weir_pages_allocate(&copy->image, table->bytes, numa_node)) {
		if (error)
			snprintf(error->message, sizeof error->message,
				 "out of memory for a copy of %zu bytes on NUMA node %d",
				 table->bytes, numa_node);
		free(copy);
		return NULL;
	}
	copy->table = *table;
	copy->table.image = memcpy(copy->image.start, table->image, table->bytes);
	return &copy->table;
}

static void free_table(struct weir_table *table)
{
	weir_pages_release(&((struct image_table *)table)->image);
	free(table);
}

static struct weir_table *take_image(struct build *build, const struct engine *engine)
{
	static const struct table_operations operations = {copy_table, free_table};
	lookup_function *const lookups[] = {
		[WEIR_ISA_SCALAR] = engine->lookups.scalar,
		[WEIR_ISA_AVX2] = engine->lookups.avx2,
		[WEIR_ISA_AVX512] = engine->lookups.avx512,
	};
	struct image_table *own = malloc(sizeof *own);

	if (!own) {
		build_fail(build, "out of memory");
		return NULL;
	}
	own->image = build->image;
	own->table = (struct weir_table){
		.image = build->image.start,
		.lookup = lookups[build->options.isa],
		.counting = engine->lookups.counting,
		.operations = &operations,
		.bytes = build->image.bytes,
		.build_bytes = build->peak,
	};
	snprintf(own->table.engine, sizeof own->table.engine, "%s", build->options.engine);
	build->image = (struct weir_pages){0};
	return &own->table;
}

struct weir_table *table_build(const struct weir_box *boxes, uint32_t count,
			       const struct weir_options *options, struct weir_error *error)
{
	struct weir_table *table = NULL;
	const struct engine *engine = NULL;
	struct build build;

	if (build_begin(&build, options, error))
		engine = engine_select(&build, build.options.engine);
	if (engine && engine->build(&build, boxes, count) && build_alive(&build))
		table = take_image(&build, engine);
	else
		build_fail(&build, "the build failed");
	build_end(&build);
	return table;
}

bool table_check_boxes(struct build *build, const struct weir_box *boxes, size_t count)
{
	static const char *const names[KEY_FIELD_COUNT] = {"src",   "dst", "src_port", "dst_port",
							   "proto", "tag", "context"};

	if (count > WEIR_MAX_BOXES)
		return build_fail(build, "%zu boxes are more than the limit of %u", count,
				  WEIR_MAX_BOXES);
	for (size_t i = 0; i < count; i++) {
		if (key_at_most(&boxes[i].low, &boxes[i].high))
			continue;
		for (enum key_field f = 0; f < KEY_FIELD_COUNT; f++)
			if (key_field(&boxes[i].low, f) > key_field(&boxes[i].high, f))
				return build_fail(build,
						  "box %zu: the low %s is above the high one", i,
						  names[f]);
	}
	return true;
}
