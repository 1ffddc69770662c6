/* A finished contest, as a table for people or as JSON. */
#pragma once

#include "tools/bench/contest.h"

void report_table(const struct contest *contest, FILE *out);
/* Fails only without memory. */
bool report_json(const struct contest *contest, FILE *out, struct error *error);
