/* Joins the tables of a group's partitions into the integrated table of layout.h. */
#pragma once

#include "rbrp/groups.h"

/*
 * Merges partitions until no slab needs more than `slots`, and lays the group out. False while
 * the build is alive means that merging made too many classes.
 */
bool rbrp_link_plan(struct build *build, struct rbrp_group *group, unsigned slots);
size_t rbrp_link_bytes(const struct rbrp_group *group);
/* `header` has its start. The bytes there must be zero. */
bool rbrp_link_write(const struct rbrp_group *group, void *image, struct group_header *header);
/* Does nothing to a group without a plan. */
void rbrp_link_free(struct rbrp_group *group);
