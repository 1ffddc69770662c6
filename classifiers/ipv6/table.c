/* An IPv6 table: a map from each address to its code, in front of any engine's table. */
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/table.h"
#include "ipv6/box6.h"
#include "ipv6/codes.h"
#include "map/lookup.h"

struct table6 {
	struct weir_table table;
	struct weir_table *inner;
	/* The source map, then the destination map. */
	struct weir_pages maps;
	size_t dst_offset;
};

struct ipv6_translation {
	struct build *build;
	const struct weir_box6 *boxes;
	struct weir_box *narrow;
	size_t count;
	struct codes sides[2];
};

static const struct weir_map6 *map_of(const struct table6 *table, enum side side)
{
	return image_at(table->maps.start, side == SIDE_SRC ? 0 : table->dst_offset);
}

static void lookup6(const void *image, const struct weir_key6 *keys, uint32_t *matches,
		    unsigned count)
{
	const struct table6 *table = image;
	_Alignas(LINE_BYTES) struct weir_key narrow[WEIR_BURST];
	uint32_t src[WEIR_BURST], dst[WEIR_BURST];

	weir_map6_lookup(map_of(table, SIDE_SRC), &keys->src, sizeof *keys, src, count);
	weir_map6_lookup(map_of(table, SIDE_DST), &keys->dst, sizeof *keys, dst, count);
	for (unsigned i = 0; i < count; i++) {
		/* The engines read both codes at once, which is slow after two stores. */
		uint64_t codes = src[i] | (uint64_t)dst[i] << 32;

		narrow[i] = key_narrow(&keys[i], 0, 0);
		memcpy(&narrow[i], &codes, sizeof codes);
	}
	table->inner->lookup(table->inner->image, narrow, matches, count);
}

static void counting6(const void *image, const struct weir_key6 *keys, uint32_t *matches,
		      unsigned count)
{
	const struct table6 *table = image;

	for (unsigned i = 0; i < count; i++) {
		struct weir_key key = key_narrow(&keys[i], 0, 0);

		map6_burst_counting(map_of(table, SIDE_SRC), &keys[i].src, 0, &key.src, 1);
		map6_burst_counting(map_of(table, SIDE_DST), &keys[i].dst, 0, &key.dst, 1);
		table->inner->counting(table->inner->image, &key, &matches[i], 1);
	}
}

static void free_table(struct weir_table *table)
{
	struct table6 *own = (struct table6 *)table;

	weir_table_free(own->inner);
	weir_pages_release(&own->maps);
	free(own);
}

static struct weir_table *copy_table(const struct weir_table *table, int numa_node,
				     struct weir_error *error)
{
	const struct table6 *own = (const struct table6 *)table;
	struct table6 *copy = calloc(1, sizeof *copy);

	if (!copy || !weir_pages_allocate(&copy->maps, own->maps.bytes, numa_node)) {
		if (error)
			snprintf(error->message, sizeof error->message,
				 "out of memory for the IPv6 address maps on NUMA node %d",
				 numa_node);
		free(copy);
		return NULL;
	}
	memcpy(copy->maps.start, own->maps.start, own->maps.bytes);
	copy->dst_offset = own->dst_offset;
	copy->table = *table;
	copy->table.image = copy;
	copy->inner = weir_table_copy(own->inner, numa_node, error);
	if (copy->inner)
		return &copy->table;
	free_table(&copy->table);
	return NULL;
}

static bool table_check_boxes6(struct build *build, const struct weir_box6 *boxes, size_t count)
{
	if (count > WEIR_MAX_BOXES)
		return table_check_boxes(build, NULL, count);
	for (size_t i = 0; i < count; i++) {
		const struct weir_key6 *low = &boxes[i].low, *high = &boxes[i].high;
		struct weir_box order = {
			key_narrow(low, wide_from(low->src) > wide_from(high->src),
				   wide_from(low->dst) > wide_from(high->dst)),
			key_narrow(high, 0, 0),
		};

		if (!key_at_most(&order.low, &order.high))
			return build_fail(build, "box %zu: a low bound is above the high one", i);
	}
	return true;
}

static bool translate_side(void *context, size_t side, unsigned thread)
{
	struct ipv6_translation *work = context;

	(void)thread;
	return codes_assign(work->build, &work->sides[side], work->boxes, work->narrow, work->count,
			    side);
}

/* Leaves the maps in the build's image, and returns the boxes in codes. */
static struct weir_box *translate(struct build *build, const struct weir_box6 *boxes, size_t count,
				  size_t *dst_offset)
{
	struct ipv6_translation work = {.build = build, .boxes = boxes, .count = count};
	const struct codes *src = &work.sides[SIDE_SRC], *dst = &work.sides[SIDE_DST];

	work.narrow = build_alloc(build, count, sizeof *work.narrow);
	if (!work.narrow)
		return NULL;
	for (size_t i = 0; i < count; i++)
		work.narrow[i] = (struct weir_box){key_narrow(&boxes[i].low, 0, 0),
						   key_narrow(&boxes[i].high, 0, 0)};
	if (!build_parallel(build, 2, translate_side, &work))
		return NULL;
	*dst_offset = weir_map6_size(src->pieces, src->count);
	char *maps = build_image(build, *dst_offset + weir_map6_size(dst->pieces, dst->count));

	if (!maps)
		return NULL;
	weir_map6_init(maps, src->pieces, src->count, 0, build->options.isa);
	weir_map6_init(maps + *dst_offset, dst->pieces, dst->count, 0, build->options.isa);
	build_free(build, src->pieces);
	build_free(build, dst->pieces);
	return work.narrow;
}

static bool build_table(struct build *build, struct table6 *own, const struct weir_box6 *boxes,
			size_t count)
{
	static const struct table_operations operations = {copy_table, free_table};
	const struct weir_box *narrow = translate(build, boxes, count, &own->dst_offset);
	struct weir_options options = build->options;

	if (!narrow)
		return false;
	/* Zero would mean the default. */
	options.max_memory = MAX_OF(build_room(build), 1);
	own->inner = weir_build(narrow, count, &options, build->error);
	if (!own->inner)
		return false;
	own->maps = build->image;
	build->image = (struct weir_pages){0};
	own->table = (struct weir_table){
		.image = own,
		.lookup6 = lookup6,
		.counting6 = own->inner->counting ? counting6 : NULL,
		.operations = &operations,
		.bytes = own->maps.bytes + own->inner->bytes,
		.build_bytes = MAX_OF(build->peak, build->used + own->inner->build_bytes),
	};
	memcpy(own->table.engine, own->inner->engine, sizeof own->table.engine);
	return true;
}

struct weir_table *weir_build6(const struct weir_box6 *boxes, size_t count,
			       const struct weir_options *options, struct weir_error *error)
{
	struct table6 *own = calloc(1, sizeof *own);
	struct build build;
	bool ok = build_begin(&build, options, error) && table_check_boxes6(&build, boxes, count);

	if (!own)
		build_fail(&build, "out of memory");
	if (own && !(ok && build_table(&build, own, boxes, count))) {
		free(own);
		own = NULL;
	}
	build_end(&build);
	return own ? &own->table : NULL;
}
