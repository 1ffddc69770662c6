/* What a patch must know about the steps that deleted rules and changed sets leave in doubt. */
#pragma once

#include "rules/changes/changes.h"

enum gap_result {
	GAPS_FOUND,
	/* Finding or testing them would cost more than new tables do. */
	GAPS_TOO_WIDE,
	GAPS_NO_MEMORY,
};

/* Fills the patch's `lists` for its deleted rules and its sets. It reuses the gaps of `previous`.
 */
enum gap_result gaps_find(struct patch *patch, const struct patch *previous,
			  const struct ruleset *base);
void gaps_free(struct patch *patch);
