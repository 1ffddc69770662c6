/* Which chains the entry leads to. It needs no index, so a reader may call it too. */
#pragma once

#include "rules/model/model.h"

/* Returns a flag for each chain, to free(), or NULL when memory runs out. */
bool *policy_reachable_chains(const struct policy *policy);
