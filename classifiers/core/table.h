/* What stands behind the public struct weir_table. */
#pragma once

#include "core/engine.h"

typedef void lookup6_function(const void *image, const struct weir_key6 *keys, uint32_t *matches,
			      unsigned count);

/* Tables that are more than one image (IPv6, custom ones) embed the struct and bring their own. */
struct table_operations {
	struct weir_table *(*copy)(const struct weir_table *table, int numa_node,
				   struct weir_error *error);
	void (*free)(struct weir_table *table);
};

struct weir_table {
	/* The first argument of each lookup function. */
	const void *image;
	/* One pair is set. `counting` reports its reads to lines.h, and is NULL if it cannot. */
	lookup_function *lookup, *counting;
	lookup6_function *lookup6, *counting6;
	const struct table_operations *operations;
	size_t bytes;
	/* The most that the build held at once, the table included. */
	size_t build_bytes;
	char engine[96];
};

/* Fails the build if there are too many boxes, or if one has a low bound above its high bound. */
bool table_check_boxes(struct build *build, const struct weir_box *boxes, size_t count);

/* Builds valid boxes with the engine that the options name, which is not "auto". */
struct weir_table *table_build(const struct weir_box *boxes, uint32_t count,
			       const struct weir_options *options, struct weir_error *error);
