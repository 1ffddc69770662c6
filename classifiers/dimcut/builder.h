/* What the parts of the builder share. tree.c cuts, and bucket.c makes the index tables. */
#pragma once

#include "core/range.h"
#include "dimcut/layout.h"

struct dimcut_builder {
	struct build *build;
	const struct weir_box *boxes;
	uint32_t cuts, threshold;
	/* A bit for each field that some rule narrows, and for each that the tree may cut. */
	unsigned narrowed, tree_fields;
	ARRAY(struct dimcut_node) nodes;
	index_array links;
	ARRAY(struct index_page) pages;
	struct leaf_pool pool;
};

/* Some rules in order of priority, and a region that they all overlap. */
struct dimcut_group {
	uint32_t *rules;
	uint32_t count;
	struct weir_box region;
};

/* The range of a group's rule inside the region. */
static inline struct key_range group_range(const struct dimcut_builder *builder,
					   const struct dimcut_group *group, uint32_t index,
					   enum key_field field)
{
	return range_clip(box_range(&builder->boxes[group->rules[index]], field),
			  box_range(&group->region, field));
}

/* The paper's two measures of a field, which count against cutting it. */
struct field_measure {
	uint32_t wildcards;
	/* The sum of the ranges' lengths, as shares of the range that holds them all. */
	double length;
};

struct field_measure measure_field(const struct dimcut_builder *builder,
				   const struct dimcut_group *group, enum key_field field);

static inline bool measure_below(struct field_measure a, struct field_measure b)
{
	return a.wildcards != b.wildcards ? a.wildcards < b.wildcards : a.length < b.length;
}

/* Gives the node that searches the group and then goes on to `next`. Overwrites the rules. */
bool build_subtree(struct dimcut_builder *builder, struct dimcut_group *group, unsigned depth,
		   uint32_t next, uint32_t *number);

/* Gives the top page of an index table for the group, which has at least one rule. */
bool build_index(struct dimcut_builder *builder, const struct dimcut_group *group, uint32_t *page);
