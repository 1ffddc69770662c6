#include "rules/model/reachable.h"

#include <stdlib.h>

bool *policy_reachable_chains(const struct policy *policy)
{
	bool *reachable = calloc(policy->chains.count, sizeof *reachable), grew = true;

	if (!reachable)
		return NULL;
	reachable[policy->entry] = true;
	/* Each round goes at least one level deeper, and a deeper policy does not load. */
	for (int round = 0; grew && round <= MAX_CHAIN_DEPTH; round++) {
		grew = false;
		for (size_t i = 0; i < policy->rules.count; i++) {
			const struct rule *rule = &policy->rules.items[i];

			if ((rule->verb == VERB_JUMP || rule->verb == VERB_GOTO) &&
			    reachable[rule->chain] && !reachable[rule->target])
				grew = reachable[rule->target] = true;
		}
	}
	return reachable;
}
