#include "dataplane/operations.h"

#include <stdlib.h>

#include "dataplane/inspect.h"
#include "dataplane/meter/meters.h"
#include "dataplane/meter/sets.h"
#include "dataplane/reply/reply.h"
#include "rules/model/reachable.h"

extern const struct operator_row set_operator, pick_operator, notrack_operator;
extern const struct operator_row tuple_operator, max_flows_operator, helper_operator,
	clamp_mss_operator, dnat_operator, redirect_operator, snat_operator, masquerade_operator;

extern const struct operator_row listed_operator, bits_operator;

static const struct operator_row *const operator_rows[OPERATION_KINDS] = {
	[OPERATION_LIMIT] = &meter_operator,
	[OPERATION_OVER] = &meter_operator,
	[OPERATION_QUOTA] = &meter_operator,
	[OPERATION_CONNECTIONS] = &connections_operator,
	[OPERATION_RECENT] = &recent_operator,
	[OPERATION_MEMBER] = &member_operator,
	[OPERATION_LISTED] = &listed_operator,
	[OPERATION_BITS] = &bits_operator,
	[OPERATION_ADD] = &add_operator,
	[OPERATION_REMOVE] = &remove_operator,
	[OPERATION_REJECT] = &reject_operator,
	[OPERATION_SYNPROXY] = &synproxy_operator,
	[OPERATION_SET] = &set_operator,
	[OPERATION_PICK] = &pick_operator,
	[OPERATION_NOTRACK] = &notrack_operator,
	[OPERATION_TUPLE] = &tuple_operator,
	[OPERATION_MAX_FLOWS] = &max_flows_operator,
	[OPERATION_HELPER] = &helper_operator,
	[OPERATION_CLAMP_MSS] = &clamp_mss_operator,
	[OPERATION_DNAT] = &dnat_operator,
	[OPERATION_REDIRECT] = &redirect_operator,
	[OPERATION_SNAT] = &snat_operator,
	[OPERATION_MASQUERADE] = &masquerade_operator,
};

struct instance {
	const struct operator_row *operator;
	void *state;
	struct operation operation;
};

/* Those of one rule. */
struct instances {
	size_t count;
	struct instance items[];
};

struct operations {
	struct opening opening;
	/* `end` is past the last rule that has any. */
	size_t capacity, end;
	/* Workers read it while a rule is added, and it orders nothing. */
	bool strict;
	struct instances *by_rule[];
};

struct operations *operations_new(size_t capacity, const struct opening *opening,
				  struct error *error)
{
	struct operations *operations =
		calloc(1, sizeof *operations + capacity * sizeof(struct instances *));

	if (operations)
		*operations = (struct operations){*opening, .capacity = capacity};
	else
		fail_no_memory(error);
	return operations;
}

static void close_instances(struct instances *instances)
{
	for (size_t i = 0; instances && i < instances->count; i++)
		if (instances->items[i].operator->close)
			instances->items[i].operator->close(instances->items[i].state);
	free(instances);
}

static bool open_instance(const struct opening *opening, const struct operation *operation,
			  struct instance *instance, struct error *error)
{
	*instance = (struct instance){operator_rows[operation->kind], NULL, *operation};
	if (!instance->operator)
		return policy_fail(opening->policy, opening->rule->place, error, NULL,
				   "this build cannot carry out '%s'",
				   action_rows[operation->kind].keyword);
	return !instance->operator->open || instance->operator->open(opening, &instance->operation,
								     &instance->state, error);
}

bool operations_open(struct operations *operations, uint32_t number, const struct policy *policy,
		     const struct rule *rule, struct error *error)
{
	struct opening opening = operations->opening;

	/* A change that was refused may have had this number. */
	if (number < operations->end) {
		close_instances(operations->by_rule[number]);
		operations->by_rule[number] = NULL;
	}
	if (!rule->operation_count)
		return true;
	struct instances *instances =
		malloc(sizeof *instances + rule->operation_count * sizeof *instances->items);

	if (!instances)
		return fail_no_memory(error);
	opening.policy = policy;
	opening.rule = rule;
	for (instances->count = 0; instances->count < rule->operation_count; instances->count++) {
		if (!open_instance(&opening, &rule_operations(policy, rule)[instances->count],
				   &instances->items[instances->count], error)) {
			close_instances(instances);
			return false;
		}
	}
	for (size_t i = 0; i < instances->count; i++)
		if (instances->items[i].operation.kind == OPERATION_SYNPROXY &&
		    instances->items[i].operation.proxy.as_given)
			__atomic_store_n(&operations->strict, true, __ATOMIC_RELAXED);
	operations->by_rule[number] = instances;
	if (number >= operations->end)
		operations->end = number + 1;
	return true;
}

bool operations_open_all(struct operations *operations, const struct ruleset *ruleset,
			 struct error *error)
{
	const struct policy *policy = ruleset->policy;
	uint8_t *hooks = policy->operations.count ? policy_reachable_chains(policy) : NULL;
	bool ok = hooks || !policy->operations.count || fail_no_memory(error);

	operations->opening.ports = &ruleset->program.ports;
	/* A change at run time may lead to a chain that nothing leads to yet. */
	for (uint32_t i = 0; hooks && ok && i < policy->rules.count; i++)
		if (hooks[policy->rules.items[i].chain]
			    ? !ruleset->wire || hooks[policy->rules.items[i].chain] & ~NAT_HOOKS
			    : operations->opening.live)
			ok = operations_open(operations, i, policy, &policy->rules.items[i], error);
	free(hooks);
	return ok;
}

bool operations_exist(const struct operations *operations, uint32_t number)
{
	return number < operations->capacity && operations->by_rule[number];
}

bool operations_are_strict(const struct operations *operations)
{
	return operations && __atomic_load_n(&operations->strict, __ATOMIC_RELAXED);
}

void operations_inherit(struct operations *operations, uint32_t number,
			const struct operations *old, uint32_t old_number)
{
	struct instances *own = operations->by_rule[number];
	const struct instances *earlier = old->by_rule[old_number];

	for (size_t i = 0; own && earlier && own->count == earlier->count && i < own->count; i++) {
		struct instance *instance = &own->items[i];

		if (instance->operation.kind == earlier->items[i].operation.kind &&
		    instance->operator->inherit)
			instance->operator->inherit(&instance->state, earlier->items[i].state);
	}
}

void operations_free(struct operations *operations)
{
	for (size_t i = 0; operations && i < operations->end; i++)
		close_instances(operations->by_rule[i]);
	free(operations);
}

void operations_prefetch(struct inspector *inspector, struct burst *burst, unsigned packet,
			 uint32_t rule)
{
	const struct instances *instances = inspector->operations->by_rule[rule];

	for (const struct instance *at = instances->items; at < instances->items + instances->count;
	     at++)
		if (at->operator->prefetch)
			at->operator->prefetch(inspector, burst, packet, &at->operation, at->state);
}

enum outcome operations_run(struct inspector *inspector, struct burst *burst, unsigned packet,
			    uint32_t rule)
{
	const struct instances *instances = inspector->operations->by_rule[rule];

	inspector->rule = rule;
	for (const struct instance *at = instances->items; at < instances->items + instances->count;
	     at++) {
		enum outcome outcome =
			at->operator->run(inspector, burst, packet, &at->operation, at->state);

		if (outcome == OUTCOME_DECIDED)
			return outcome;
		if ((outcome == OUTCOME_PASSES) == at->operation.negated)
			return OUTCOME_FAILS;
	}
	return OUTCOME_PASSES;
}
