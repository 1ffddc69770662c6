/* Gets each partition's tables: from the cache, or else built in parallel threads. */
#pragma once

#include "rbrp/groups.h"

/* Zero all but `grouping`. */
struct supply {
	struct rbrp_grouping *grouping;
	/* The group in hand. */
	struct rbrp_group *group;
	/* One for each thread. */
	struct rbrp_shelf *shelves;
	/* Bytes of all partitions so far, and how many are built in the group in hand. They only
	 * decide when to give up, so they are relaxed. */
	atomic_size_t bytes, built;
	atomic_bool overflows;
};

/*
 * Fills group->tables. False while the build is alive means that a partition was too large, or
 * that all tables so far have passed the allowance.
 */
bool rbrp_supply_tables(struct supply *supply, struct rbrp_group *group);

/* Frees the tables of every group. Needs an earlier rbrp_supply_tables(). */
void rbrp_supply_discard(struct supply *supply);
