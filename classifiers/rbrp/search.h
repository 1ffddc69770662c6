/*
 * Finds the interval of a 32-bit address in two reads: a directory item, then a fence.
 *
 * All intervals are packed into fences, 16 in each. The directory divides the range of the
 * boundaries evenly, and an item names the ends of the fences in its part. An item with too many
 * divides its part evenly again, so finely that each piece needs one fence, and gets its own.
 */
#pragma once

#include "rbrp/layout.h"

struct rbrp_search {
	/* Ascending. The first is not read: its interval takes every smaller key. */
	const uint32_t *starts;
	uint32_t count;
	/* Set by rbrp_search_plan(). */
	unsigned shift;
	size_t bytes;
};

/* Chooses the directory that takes the fewest bytes together with its fences. */
void rbrp_search_plan(struct rbrp_search *search);

/*
 * Writes the search at word `at` of a group, which must start a line. Interval i leads to the
 * entry at word `entries + (i << entry_bits)`.
 */
struct window rbrp_search_write(const struct rbrp_search *search, uint32_t *words, uint32_t at,
				uint32_t entries, unsigned entry_bits);
