/* A group's partitions and their estimated size, known before any table is built. */
#pragma once

#include "rbrp/partition.h"

struct rbrp_plan {
	enum key_field first_field;
	/* The leaves of the partition decision tree. Their members lie in those of the blocks. */
	partition_array partitions, blocks;
	/* Estimates: all tables, those of the largest partition, and the largest struct estimate
	 * load. */
	double bytes, largest_bytes, load;
};

/* A `plain` plan has one partition. */
bool rbrp_plan_make(struct build *build, struct rbrp_plan *plan, const struct weir_box *boxes,
		    const uint32_t *members, uint32_t count, bool plain);
void rbrp_plan_free(struct build *build, struct rbrp_plan *plan);
