/* Writes a policy in the native language. */
#pragma once

#include <stdio.h>

#include "rules/model/model.h"

/* Leaves out the chains that the entry never leads to, and says so in a comment. */
bool convert_policy(FILE *out, const struct policy *policy, struct error *error);
/* One row of a set, as the native language and `weir ctl set` take it. */
void spell_tuple(FILE *out, const struct policy *policy, const struct tuples *tuples, size_t row);
