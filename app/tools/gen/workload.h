/* A rule file as the boxes that an engine is given. */
#pragma once

#include "rules/match/ruleset.h"
#include "tools/gen/boxes.h"

/* Zero-initialise it, and call workload_free() whatever happens. */
struct workload {
	struct policy *policy;
	struct program program;
	struct box_list list;
	/* The rule behind each box, if five header fields decide every rule. Otherwise NULL. */
	uint32_t *rules;
};

/* Takes over the policy, which may be NULL after a failure to read it. */
bool workload_open(struct workload *workload, struct policy *policy, size_t max_memory,
		   struct error *error);
/* IPv4, unless there are only IPv6 rules. */
bool workload_prefers_ipv6(const struct workload *workload);
/* One box for each step of the program, whatever its condition. */
struct box_list workload_steps(const struct workload *workload, bool ipv6);
/* Sets `list` and `rules`. Call it once. */
bool workload_select(struct workload *workload, bool ipv6, struct error *error);
void workload_free(struct workload *workload);

/* A box index as the answer column of a trace gives it. Needs `rules`. */
static inline uint32_t workload_rule(const struct workload *workload, uint32_t box)
{
	return box == WEIR_NO_MATCH ? box : workload->rules[box];
}
