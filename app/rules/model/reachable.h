/* Which chains the base chains lead to. It needs no index, so a reader may call it too. */
#pragma once

#include "rules/model/model.h"

/* By chain, the HOOK_BIT()s that lead to it. To free(). NULL if memory runs out. */
uint8_t *policy_reachable_chains(const struct policy *policy);
