/* What is legal in a policy, but is probably not what its author meant. */
#pragma once

#include "rules/analysis/search.h"

struct finding {
	/* "never-matches", "undecided", "unused-set" or "unused-chain". */
	const char *kind;
	struct place place;
	const char *message;
	struct culprits hidden_by;
};

typedef void finding_reporter(void *user, const struct finding *finding);

/* Reports the rules in file order, then the sets, then the chains. */
bool report_findings(const struct policy *policy, size_t max_memory, finding_reporter *report,
		     void *user, struct error *error);
