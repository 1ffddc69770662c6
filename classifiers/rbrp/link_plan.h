/* Where each part of a group goes: made by link_plan.c, and followed by link_write.c. */
#pragma once

#include "rbrp/link.h"
#include "rbrp/merge.h"
#include "rbrp/search.h"

/* Offsets are bytes from the start of the group. */
struct rbrp_placement {
	size_t pair_table, body;
};

/* Partitions `first` to `first + count - 1`, which share a range of the first address. */
struct slab {
	uint32_t first, count, slot_count;
	/* Intervals of the first address: how many, and how many the slabs before have. */
	uint32_t intervals, intervals_before;
	const uint32_t *first_starts;
	/* They hold the starts of both addresses, unless those of a single partition serve. */
	uint32_t *first_block, *second_block;
	struct rbrp_search search;
	size_t search_at, entries_at;
	bool overflows;
};

struct rbrp_link {
	struct build *build;
	const struct rbrp_group *group;
	unsigned slot_limit, entry_bits;
	ARRAY(struct slab) slabs;
	/* For each partition. A slab's first maps are those of its slots. */
	struct class_map *maps;
	uint32_t *slot_of;
	struct rbrp_placement *placements;
	uint32_t *starts;
	struct rbrp_search search;
	size_t entries_at, bytes;
	uint32_t *words;
	struct window root;
};

static inline struct class_map own_map(const struct partition_tables *tables)
{
	return (struct class_map){image_at(tables, tables->first_starts),
				  image_at(tables, tables->first_class), tables->first_intervals,
				  tables->first_classes, NULL};
}

static inline const struct class_map *slot_map(const struct rbrp_link *link,
					       const struct slab *slab, uint32_t partition)
{
	return &link->maps[slab->first + link->slot_of[partition]];
}
