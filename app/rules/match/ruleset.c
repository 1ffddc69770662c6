#include "rules/match/ruleset.h"

#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "rules/compile/ports.h"
#include "rules/model/reachable.h"

static bool check_router(const struct policy *policy, struct error *error)
{
	for (size_t i = 0; i < policy->rules.count; i++)
		if (policy->rules.items[i].verb == VERB_FORWARD_OUT)
			return policy_fail(
				policy, policy->rules.items[i].place, error,
				"to match on where the route leads, write 'toward' for 'out'",
				"with --route, routes say where a packet goes, and rules cannot");
	return true;
}

/* A wire can do without NAT, or without routes ahead of the forward hook, if the policy says so. */
static bool check_wire(const struct policy *policy, const struct ruleset_options *options,
		       struct error *error)
{
	const struct weir_options *report = &options->matcher.table;
	uint8_t *hooks = policy_reachable_chains(policy);
	bool ok = hooks || fail_no_memory(error), warned = !report->warn;

	for (size_t i = 0; hooks && ok && i < policy->rules.count; i++) {
		const struct rule *rule = &policy->rules.items[i];
		bool routes =
			hooks[rule->chain] & ~NAT_HOOKS && rule_fields(policy, rule) & ROUTE_FIELDS;
		bool nat =
			hooks[rule->chain] & NAT_HOOKS &&
			(rule_traits(policy, rule) & TRAIT_NEEDS_ROUTER || rule->verb == VERB_DROP);
		bool optional = policy->router_optional &&
				!(routes && hooks[rule->chain] & HOOK_BIT(HOOK_FORWARD));

		if (!routes && !nat)
			continue;
		if (!optional && !(routes && options->load.strict))
			ok = policy_fail(policy, rule->place, error, "run with --route",
					 "this rule needs a router, and these ports are a wire");
		else if (routes && report->warn)
			policy_report(
				policy, rule->place,
				options->load.strict
					? "without --route there are no routes to test; forwarding only what passes either way"
					: "without --route every address counts as unicast and well routed",
				report->warn, report->user);
		else if (!warned)
			policy_report(policy, rule->place,
				      "without --route there is no NAT, so its rules are ignored",
				      report->warn, report->user);
		warned |= nat;
	}
	free(hooks);
	return ok;
}

static bool compile(struct ruleset *ruleset, const struct ruleset_options *options,
		    struct error *error)
{
	struct flatten_options flatten = options->flatten;

	ruleset->wire = flatten.wire;
	flatten.strict = options->load.strict;
	flatten.max_memory = options->matcher.table.max_memory;
	if ((flatten.wire && !check_wire(ruleset->policy, options, error)) ||
	    (flatten.routed && !check_router(ruleset->policy, error)) ||
	    !policy_flatten(ruleset->policy, &flatten, &ruleset->program, error) ||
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
	return ports_standing_for(&ruleset->program.ports, name);
}
