/* From a rule file to a verified matcher in one call. A ruleset is immutable. */
#pragma once

#include "rules/compile/flatten.h"
#include "rules/formats/load.h"
#include "rules/match/matcher.h"

/* Zero selects the default of each member. */
struct ruleset_options {
	struct load_options load;
	/* Its memory limit is taken from `matcher`. */
	struct flatten_options flatten;
	struct matcher_options matcher;
	/* For matcher_verify(). */
	unsigned samples;
	/* May change the steps' numbers before the matcher is built. */
	void (*adjust)(struct program *program, const void *user);
	const void *adjust_user;
	/* If given, an overlay sets it and fails instead of building whole tables. */
	bool *too_wide;
};

struct ruleset {
	/* A verdict's rule and class index its `rules` and `classes`. */
	struct policy *policy;
	struct program program;
	struct matcher *matcher;
	/* Whether its NAT rules are left out. */
	bool wire;
};

/* Reads, flattens, builds and verifies. Warnings go to options->matcher.table.warn, if set. */
struct ruleset *ruleset_load(const char *path, const struct ruleset_options *options,
			     struct error *error);
/* The same from a policy, which it takes over even when it fails. */
struct ruleset *ruleset_compile(struct policy *policy, const struct ruleset_options *options,
				struct error *error);
void ruleset_free(struct ruleset *ruleset);

/* The index of the named port, or of the one that stands for it. NULL is a port with no name. */
uint16_t ruleset_port(const struct ruleset *ruleset, const char *name);
