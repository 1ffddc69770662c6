#include "rules/match/ruleset.h"

#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "rules/compile/ports.h"

static bool compile(struct ruleset *ruleset, const struct ruleset_options *options,
		    struct error *error)
{
	struct flatten_options flatten = options->flatten;

	flatten.max_memory = options->matcher.table.max_memory;
	if (!policy_flatten(ruleset->policy, &flatten, &ruleset->program, error) ||
	    (flatten.bound &&
	     !ports_check(ruleset->policy, &ruleset->program, &options->matcher.table, error)))
		return false;
	if (options->adjust)
		options->adjust(&ruleset->program, options->adjust_user);
	ruleset->matcher = matcher_build(&ruleset->program, &options->matcher, error);
	/* Each build is checked on other headers than the last. */
	return ruleset->matcher &&
	       matcher_verify(ruleset->matcher, (uint64_t)(clock_seconds() * 1e6), options->samples,
			      error);
}

struct ruleset *ruleset_compile(struct policy *policy, const struct ruleset_options *options,
				struct error *error)
{
	static const struct ruleset_options defaults;
	struct ruleset *ruleset = calloc(1, sizeof *ruleset);

	if (!ruleset) {
		policy_free(policy);
		fail_no_memory(error);
		return NULL;
	}
	ruleset->policy = policy;
	if (compile(ruleset, options ? options : &defaults, error))
		return ruleset;
	ruleset_free(ruleset);
	return NULL;
}

struct ruleset *ruleset_load(const char *path, const struct ruleset_options *options,
			     struct error *error)
{
	struct policy *policy = policy_load(path, options ? &options->load : NULL, error);

	if (!policy)
		return NULL;
	if (options && options->matcher.table.warn)
		policy_report_warnings(policy, WARNING_GENERAL, options->matcher.table.warn,
				       options->matcher.table.user);
	return ruleset_compile(policy, options, error);
}

void ruleset_free(struct ruleset *ruleset)
{
	if (!ruleset)
		return;
	matcher_free(ruleset->matcher);
	program_free(&ruleset->program);
	policy_free(ruleset->policy);
	free(ruleset);
}

uint16_t ruleset_port(const struct ruleset *ruleset, const char *name)
{
	const struct intern *ports = &ruleset->program.ports;
	uint32_t best = intern_find(ports, name ? name : "", name ? strlen(name) : 0);

	if (best != INTERN_NONE)
		return best;
	best = intern_find(ports, "", 0);
	if (best == INTERN_NONE)
		return 0;
	/* The longest pattern that fits also fits every shorter one that the name does. */
	for (uint32_t i = 0; i < ports->count; i++)
		if (intern_size(ports, i) > intern_size(ports, best) &&
		    port_name_matches(intern_get(ports, i), name))
			best = i;
	return best;
}
