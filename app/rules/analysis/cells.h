/* The steps of a program as regions, in order, with an index over them. */
#pragma once

#include "rules/analysis/space.h"
#include "rules/model/model.h"

struct cell {
	/* Never empty. */
	const side *region;
	struct verdict verdict;
	/* Whether a packet in the region is sure to get no further. */
	bool stops;
};

struct cells {
	VECTOR(struct cell) list;
	struct cell_index *index;
};

/* Each leaves a lack of memory in the space's pool. Free `list.items` in any case. */

/* One cell for each step. It `stops` unless it only logs, or a limit has a say in it. */
void cells_of_steps(struct cells *cells, struct space *space, const struct program *program);

/* Adds an axis for each limit that can change a verdict. */
bool cells_add_limits(struct space *space, const struct policy *policy,
		      const struct program *program, struct error *error);
/* Plain first-match cells that all stop, with limits on their axes. The last is the default. */
void cells_of_verdicts(struct cells *cells, struct space *space, const struct policy *policy,
		       const struct program *program);

/* A later fragment follows its first one, unless a rule asks for it by name. */
unsigned shapes_that_matter(const struct policy *policy);
