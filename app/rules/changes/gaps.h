/* What deleted rules uncover. */
#pragma once

#include "rules/changes/changes.h"

enum gap_result {
	GAPS_FOUND,
	/* Finding or scanning them would cost more than new tables do. */
	GAPS_TOO_WIDE,
	GAPS_NO_MEMORY,
};

/* Fills the patch's `gaps` and `below` for its deleted rules. It reuses those of `previous`. */
enum gap_result gaps_find(struct patch *patch, const struct patch *previous,
			  const struct ruleset *base);
void gaps_free(struct patch *patch);
