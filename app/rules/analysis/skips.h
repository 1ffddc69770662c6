/* Takes the packets that earlier steps send past a step out of that step's region. */
#pragma once

#include "rules/analysis/space.h"

typedef VECTOR(const side *) region_list;

/* Packets in the region pass over every step before `until`. */
struct skip {
	const side *region;
	size_t until;
};

/* Zero it and set `space`. A lack of memory is left in the space's pool. */
struct skips {
	struct space *space;
	VECTOR(struct skip) list;
	/* How many have been joined with their neighbours as far as they can be. */
	size_t joined;
	/* How many were added since the list was last empty. */
	size_t added;
	/* No skip ends before this. */
	size_t soonest;
	/* The subtractions so far. */
	size_t work;
	/* The last subtraction on one axis, which the next step is likely to repeat. */
	side minuend, subtrahend, difference;
};

void skips_add(struct skips *skips, const side *region, size_t until);

/*
 * Cuts the disjoint `pieces` down to the packets that come to `step`. Those that skip as far as
 * `enough` or further may stay. Unless `exact`, it gives up and says false where that is dear.
 */
bool skips_remove(struct skips *skips, size_t step, size_t enough, bool exact, region_list *pieces);
