/* A tree's leaves, held as lists until all are known, so that they can share and fill blocks. */
#pragma once

#include "core/leaf.h"

struct hdcuts_rule_list {
	/* Where the rules start in `rules`, and after packing, the leaf. */
	uint32_t first, count, leaf;
};

struct leaf_lists {
	index_array rules;
	ARRAY(struct hdcuts_rule_list) lists;
	/* An open-addressed set of list numbers plus one. Its size is a power of two. */
	uint32_t *table;
	size_t table_size;
};

/* Gives the number of the list that has these rules. */
bool leaf_lists_add(struct build *build, struct leaf_lists *leaves, const uint32_t *rules,
		    uint32_t count, uint32_t *number);

/* Sets the leaf of every list. */
bool leaf_lists_pack(struct leaf_lists *leaves, const struct weir_box *boxes,
		     struct leaf_pool *pool);
