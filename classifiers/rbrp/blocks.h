/*
 * The top of the partition decision tree. While the rules are many and a cut copies few of them,
 * the cut is sure to pay, and a histogram can place it. The blocks that these cuts leave are
 * partitioned in parallel, and their plans are cached.
 */
#pragma once

#include "rbrp/partition.h"

/* Appends blocks that divide an address field from left to right. */
bool rbrp_blocks_cut(struct build *build, const struct weir_box *boxes, const uint32_t *members,
		     uint32_t count, enum key_field field, partition_array *blocks);

/* Appends one block with all the members. */
bool rbrp_blocks_whole(struct build *build, const uint32_t *members, uint32_t count,
		       partition_array *blocks);
