/*
 * Groups: sets of rules that get a whole structure each.
 *
 * All rules start in one group. A cut copies the rules that cross it, so cuts cannot separate
 * rules that are wide on one address from rules that are wide on the other. Where the copies would
 * not fit in memory, the largest group is divided: by width on its first address, or into its
 * earlier and its later half if that saves more.
 */
#pragma once

#include "rbrp/plan.h"
#include "rbrp/tables.h"

struct rbrp_group {
	/* Ascending. */
	uint32_t *members;
	uint32_t count;
	struct rbrp_plan plan;
	/* Whether some partition is known or expected to be impossible to build. */
	bool overloaded;
	/* One for each partition, once the group is built. */
	const struct partition_tables **tables;
	struct rbrp_link *link;
};

struct rbrp_grouping {
	struct build *build;
	const struct weir_box *boxes;
	/* One group with one partition. */
	bool plain;
	/* The size that the tables of all groups may reach together. */
	double allowance;
	/* How much larger than their estimates the tables have proved to be. At least 1. */
	double correction;
	/* The most that one partition may take while it is built. */
	size_t partition_room;
	struct rbrp_group groups[MAX_GROUPS];
	unsigned count;
};

/* Partitions all rules as one group. */
bool rbrp_groups_begin(struct rbrp_grouping *grouping, uint32_t count);

/*
 * Divides groups until there are `fewest`, none is overloaded and their estimates fit. Fails the
 * build if that cannot be done. No group may have tables.
 */
bool rbrp_groups_fit(struct rbrp_grouping *grouping, unsigned fewest);

/* Fails the build, saying why the groups do not fit. */
bool rbrp_groups_refuse(const struct rbrp_grouping *grouping);
