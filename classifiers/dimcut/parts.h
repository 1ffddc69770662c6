/* A group, divided along one field: into the cells of a node, or the slices of an index. */
#pragma once

#include "core/intervals.h"
#include "dimcut/builder.h"

struct parts {
	const struct dimcut_group *whole;
	enum key_field field;
	/* The first part starts at 0, though the group's region may not. */
	struct intervals bounds;
	/* Part i has the rules from lists[firsts[i]] to just before lists[firsts[i + 1]]. */
	uint32_t *firsts, *lists;
};

/* Gives every rule to each part that it overlaps. The first three members must be set. */
bool parts_fill(const struct dimcut_builder *builder, struct parts *parts);

/* Parts `first` to `last` as one group, with the rules of the first. */
struct dimcut_group parts_group(const struct parts *parts, uint32_t first, uint32_t last);

/* The bounds too. */
void parts_free(const struct dimcut_builder *builder, struct parts *parts);
