/* Finds the rules that no packet can match. */
#pragma once

#include "rules/analysis/search.h"

enum fate {
	/* Its own conditions, or those on the way to it, leave no packet. */
	FATE_EMPTY,
	FATE_CUT_OFF,
	/* Earlier rules take all of its packets. */
	FATE_HIDDEN,
	/* The search gave up. */
	FATE_UNKNOWN,
	/* It can match, or no packet enters its chain, which is the fault of another rule. */
	FATE_FINE,
};

struct rule_fate {
	enum fate fate;
	struct culprits hidden_by;
};

/*
 * Returns an array to free(), with an element for each rule. A limit or an unsupported match may
 * go either way, so a rule that has one hides nothing.
 */
struct rule_fate *find_dead_rules(const struct policy *policy, size_t max_memory,
				  struct error *error);
