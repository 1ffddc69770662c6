#include "rules/model/reachable.h"

#include <stdlib.h>

uint8_t *policy_reachable_chains(const struct policy *policy)
{
	uint8_t *hooks = calloc(policy->chains.count, sizeof *hooks);
	bool grew = policy->chains.count > 1;

	if (!hooks)
		return NULL;
	hooks[policy->entry] = HOOK_BIT(HOOK_FORWARD);
	for (size_t i = 0; i < policy->bases.count; i++)
		hooks[policy->bases.items[i].chain] |= HOOK_BIT(policy->bases.items[i].hook);
	/* Each round goes at least one level deeper, and a deeper policy does not load. */
	for (int round = 0; grew && round <= MAX_CHAIN_DEPTH; round++) {
		grew = false;
		for (size_t i = 0; i < policy->rules.count; i++) {
			const struct rule *rule = &policy->rules.items[i];

			if (rule_calls(rule) && hooks[rule->chain] & ~hooks[rule->target]) {
				hooks[rule->target] |= hooks[rule->chain];
				grew = true;
			}
		}
	}
	return hooks;
}
