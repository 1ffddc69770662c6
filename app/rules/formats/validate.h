/* What can only be checked once every file is read. */
#pragma once

#include "rules/formats/reader.h"

/* Fills `members` and what follows it. Call it again whenever rules come or go. */
bool policy_index(struct policy *policy);
/* Indexes the policy, and checks its names, its chains and its unsupported matches. */
bool validate_policy(struct reader *reader);

/* In operations.c. `hooks` is from policy_reachable_chains(). */
void validate_operations(struct reader *reader, const uint8_t *hooks);

/* For the policy's last rule, which names sets that only `known` defines. */
bool policy_adopt_sets(struct policy *policy, const struct policy *known, struct error *error);
