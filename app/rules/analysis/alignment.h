/* Pairs the cells that two lists have in common, as diff(1) pairs lines. */
#pragma once

#include "rules/analysis/cells.h"

enum version {
	OLD,
	NEW,
	VERSIONS
};

struct aligned_cells {
	struct cells cells;
	/* For each cell, a number that is equal for equal verdicts in both versions. */
	uint32_t *outcomes;
	/* For each cell, the position of its twin in the other version, or NO_INDEX. */
	uint32_t *twins;
};

/* Fills `twins`. Twins have the same region and outcome, and are in the same order in both. */
void align_cells(struct space *space, struct aligned_cells versions[VERSIONS]);
