/* Stores the arrays of rules that end each descent, as leaves or as pair arrays. */
#pragma once

#include "gfilter/layout.h"
#include "gfilter/region.h"

enum {
	LINE_WORDS = LINE_BYTES / sizeof(uint32_t)
};

struct array_store {
	struct build *build;
	const struct weir_box *boxes;
	bool as_pairs;
	struct leaf_pool leaves;
	index_array pair_words;
	/* Where lines have unused words at their end, by the number of those words. */
	index_array gaps[LINE_WORDS];
	/* Short arrays stored lately, by hash, so that equal ones are stored once. */
	struct known_array *known;
	uint32_t known_mask;
};

bool array_store_init(struct array_store *store, struct build *build, const struct weir_box *boxes,
		      uint32_t count);
/* Sets all of `entry` but its link. A pair array holds MAX_ARRAY_PAIRS rules at most. */
bool array_store_add(struct array_store *store, struct gfilter_rule_list list,
		     struct gfilter_entry *entry);

/* Adds the store's sections to the image being laid out, and notes them in its header. */
void array_store_plan(const struct array_store *store, struct gfilter_image *header,
		      size_t *image_size);
void array_store_write(const struct array_store *store, struct gfilter_image *image);
