/* Turns a policy's chains into one first-match list for each hook and family. */
#pragma once

#include "rules/compile/program.h"
#include "rules/model/model.h"

/* Zero selects the default of each member. */
struct flatten_options {
	/* The first ports of the program, in order. */
	const char *const *ports;
	size_t port_count;
	/*
	 * Whether those are all the ports. Otherwise more ports follow in sorted order: "" for a
	 * port that no rule names, and each name in the rules. "eth+" stands for the rest of its
	 * kind.
	 */
	bool bound;
	/* Also takes port names from this policy, so that two programs number them alike. */
	const struct policy *peer;
	/* Gives later fragments their meaning even if no rule names them. */
	bool fragments;
	/* Whether there is no router, so that NAT is refused or, if the policy allows, left out. */
	bool wire;
	/* Whether routes choose the egress, so that a rule which names one is refused. */
	bool routed;
	/* In a wire, takes a match on the routes for an unsupported one. */
	bool strict;
	/* Makes no chain a routine, or every one that can be. */
	bool copies_all, shares_all;
	/* Default: half of the available memory. */
	size_t max_memory;
};

/* Whether some chain is so large and has so many callers that it is laid out only once. */
bool policy_shares_chains(const struct policy *policy);

/*
 * `program` borrows from the policy, and needs program_free() even after a failure. Rules with
 * unsupported matches get their strict meaning: the program forwards only what would be forwarded
 * whichever way those matches went.
 */
bool policy_flatten(const struct policy *policy, const struct flatten_options *options,
		    struct program *program, struct error *error);
