/* What can only be checked once every file is read. */
#pragma once

#include "rules/formats/reader.h"

/* Fills `members` and what follows it. Call it again whenever rules come or go. */
bool policy_index(struct policy *policy);
/* Indexes the policy, and checks its names, its chains and its unsupported matches. */
bool validate_policy(struct reader *reader);
