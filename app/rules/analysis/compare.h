/* Finds exactly the packets to which two policies give different verdicts. */
#pragma once

#include <stdio.h>

#include "rules/analysis/alignment.h"
#include "rules/analysis/search.h"

/* The packets that one cell decides in the old version, and one in the new. No two share any. */
struct difference {
	struct space *space;
	const struct policy *policies[VERSIONS];
	const struct intern *ports;
	enum hook hook;
	/* If set, the verdicts only say whether the packets meet a rule with this effect. */
	const char *effect;
	struct verdict verdicts[VERSIONS];
	/* They are those in the region that no earlier rule decides. These are the ones that may.
	 */
	const side *region;
	struct culprits earlier[VERSIONS];
	const field_value *example;
};

/* Returns false to hear of no more. */
typedef bool difference_reporter(void *user, const struct difference *difference);

bool compare_policies(const struct policy *old, const struct policy *new, size_t max_memory,
		      difference_reporter *report, void *user, struct error *error);

void difference_example(const struct difference *difference, struct header *header);
void difference_print(FILE *out, const struct difference *difference);
