/* The steps of a list as regions, in order, with an index over them. */
#pragma once

#include "rules/analysis/space.h"
#include "rules/compile/program.h"
#include "rules/model/model.h"

struct cell {
	/* Never empty. */
	const side *region;
	/* VERDICT_UNSETTLED says that the rule's operations run. */
	struct verdict verdict;
	/* Whether a packet in the region is sure to get no further. */
	bool stops;
};

struct cells {
	VECTOR(struct cell) list;
	struct cell_index *index;
};

/* The steps to make cells of. The program has no routines. */
struct cell_source {
	const struct policy *policy;
	const struct program *program;
	enum hook hook;
};

/* Adds an axis for each mask, and with `tests` for each test that can change a verdict. */
bool cells_add_axes(struct space *space, struct cell_source source, bool tests,
		    struct error *error);

/* Both leave a lack of memory in the space's pool. Free `list.items` in any case. */

/* Cells that hold the packets of each step. One `stops` if it decides, and nothing has a say in
 * that. */
void cells_of_steps(struct cells *cells, struct space *space, struct cell_source source);

/*
 * Plain first-match cells that all stop, with the tests on their axes. The last is the default.
 * With an `effect`, they forward the packets that meet a rule which has it and goes on, and drop
 * the rest.
 */
void cells_of_verdicts(struct cells *cells, struct space *space, struct cell_source source,
		       const char *effect);

/* What a step's operations do besides testing, to free(). NULL if memory runs out. */
char *step_effects(const struct policy *policy, const struct step *step);

/* A later fragment follows its first one, unless a rule asks for it by name. */
unsigned shapes_that_matter(const struct policy *policy);
