/* Looks for a packet in a region that gets past a number of cells. */
#pragma once

#include "rules/analysis/cell_index.h"

enum {
	MAX_CULPRITS = 3
};

/* Some of the rules that stood in the way. */
struct culprits {
	uint32_t rules[MAX_CULPRITS];
	uint8_t count;
	bool more;
};

enum search_result {
	SEARCH_COVERED,
	SEARCH_FOUND,
	/* The search was too long, or the pool failed. */
	SEARCH_GAVE_UP,
};

/* Set the first three members, and leave the rest zero. */
struct search {
	struct space *space;
	/* Bits of enum shape. */
	unsigned shapes;
	/* Only cells that `stop` count. An unused stretch has no `cells`. */
	struct stretch obstacles[2];

	/* The packet that was found, and its shape. */
	field_value point[MAX_AXES];
	enum shape shape;
	/* Searches only add to it. */
	struct culprits culprits;

	uint64_t draws;
	size_t probes;
};

enum search_result search_region(struct search *search, const side *region);
/* After a find in `region`, changes the packet into one as ordinary as will still do. */
void search_simplify(struct search *search, const side *region);

void culprits_add(struct culprits *culprits, uint32_t rule);
