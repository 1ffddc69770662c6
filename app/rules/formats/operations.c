/* What can be said about a policy's operations only once its sets and hooks are known. */
#include <stdlib.h>

#include "rules/formats/validate.h"
#include "rules/model/reachable.h"
#include "rules/model/tuples.h"

static bool fail_at(struct reader *reader, const struct rule *rule, const char *hint,
		    const char *what, const char *name)
{
	reader->cursor.place = rule->place;
	return reader_fail(reader, NULL, hint, what, name);
}

/* Puts a test of the set before the rule's other operations. */
static bool add_member_test(struct policy *policy, struct rule *rule, const struct term *term,
			    uint32_t set)
{
	struct operation test = {OPERATION_MEMBER, term->negated, .set = set,
				 .per = {1, {term->field}, .host_bits = {{0}}}};
	uint32_t first = policy->operations.count;

	if (rule->operation_count == UINT8_MAX ||
	    !vector_reserve(&policy->operations, rule->operation_count + 1))
		return false;
	policy->operations.items[policy->operations.count++] = test;
	for (size_t i = 0; i < rule->operation_count; i++)
		policy->operations.items[policy->operations.count++] =
			policy->operations.items[rule->first_operation + i];
	rule->first_operation = first;
	rule->operation_count++;
	return true;
}

static bool bind_dynamic_sets(struct reader *reader, struct rule *rule)
{
	struct policy *policy = reader->policy;

	for (size_t i = rule->term_count; i--;) {
		struct term *term = &policy->terms.items[rule->first_term + i];
		struct range *ranges = policy->ranges.items + term->first_range;
		size_t before = term->range_count;

		for (size_t j = before; j--;) {
			if (ranges[j].kind == RANGE_SET && policy->sets.items[ranges[j].low].tuples)
				return fail_at(reader, rule,
					       "test it with 'listed FIELD,FIELD @NAME'",
					       "set '%s' holds more than addresses",
					       policy->sets.items[ranges[j].low].addresses.name);
			if (ranges[j].kind != RANGE_SET ||
			    !policy->sets.items[ranges[j].low].dynamic)
				continue;
			if (before > 1 && !term->negated)
				return fail_at(reader, rule, "write a rule for it alone",
					       "the dynamic set '%s' cannot be one of a list",
					       policy->sets.items[ranges[j].low].addresses.name);
			if (!add_member_test(policy, rule, term, ranges[j].low))
				return reader_no_memory(reader);
			ranges[j] = ranges[--term->range_count];
		}
		if (before && !term->range_count)
			memmove(term, term + 1, (--rule->term_count - i) * sizeof *term);
	}
	return true;
}

static bool check_listed(struct reader *reader, const struct rule *rule,
			 const struct operation *operation)
{
	const struct set *set = &reader->policy->sets.items[operation->set];

	if (!set->defined)
		return fail_at(reader, rule, "put the rule in the file, and reload",
			       "a rule that is added at run time cannot test '%s'",
			       set->addresses.name);
	return (set->tuples && tuples_fit(set->tuples, &operation->per)) ||
	       fail_at(reader, rule,
		       "'listed' takes one field for each column of 'set NAME of ...'",
		       "the fields do not fit set '%s'", set->addresses.name);
}

static bool check_operation(struct reader *reader, const struct rule *rule,
			    const struct operation *operation, unsigned hooks)
{
	const char *keyword = action_rows[operation->kind].keyword;
	enum operation_kind kind = operation->kind;
	unsigned wrong = hooks & ~operation_hooks(operation);

	if ((kind == OPERATION_MEMBER || kind == OPERATION_ADD || kind == OPERATION_REMOVE) &&
	    !reader->policy->sets.items[operation->set].dynamic)
		return fail_at(reader, rule, "define it with set NAME dynamic",
			       "the set '%s' is not dynamic",
			       reader->policy->sets.items[operation->set].addresses.name);
	if (kind == OPERATION_LISTED && !check_listed(reader, rule, operation))
		return false;
	if ((kind == OPERATION_DNAT || kind == OPERATION_SNAT) &&
	    !operation->nat.pool.has_addresses && !operation->nat.pool.has_ports)
		return fail_at(reader, rule, "add 'as ADDRESS' or 'as ADDRESS:PORT'",
			       "'%s' does not say what to translate to", keyword);
	if (kind == OPERATION_PICK && !operation->pick.modulus)
		return fail_at(reader, rule, NULL, "'%s' needs at least one number to choose from",
			       keyword);
	if (!wrong)
		return true;
	reader->cursor.place = rule->place;
	return reader_fail(reader, NULL, "put the rule outside any chain, or use 'hook'",
			   "'%s%s' is not possible on the %s hook, which leads here", keyword,
			   kind == OPERATION_SET ? field_rows[operation->assign.field].keyword : "",
			   name_of(hook_names, __builtin_ctz(wrong), __builtin_ctz(wrong)));
}

static bool check_rule(struct reader *reader, struct rule *rule, unsigned hooks)
{
	bool ok = bind_dynamic_sets(reader, rule);

	for (size_t i = 0; i < rule->operation_count && ok; i++)
		ok = check_operation(reader, rule, &rule_operations(reader->policy, rule)[i],
				     hooks);
	if (ok && hooks & ~HOOK_BIT(HOOK_FORWARD) &&
	    (rule->verb == VERB_QUEUE || rule->verb == VERB_FORWARD_OUT))
		return fail_at(reader, rule, "to match on the egress, write 'toward'",
			       "only the forward hook can %s", "queue a packet or choose its port");
	return ok;
}

void validate_operations(struct reader *reader, const uint8_t *hooks)
{
	struct policy *policy = reader->policy;

	for (size_t i = 0; i < policy->rules.count && !reader->stopped; i++)
		check_rule(reader, &policy->rules.items[i], hooks[policy->rules.items[i].chain]);
}

bool policy_adopt_sets(struct policy *policy, const struct policy *known, struct error *error)
{
	struct reader reader = {.policy = policy, .error = error};

	for (uint32_t i = 0; i < policy->sets.count; i++) {
		uint32_t index = intern_find(&known->set_names, intern_get(&policy->set_names, i),
					     intern_size(&policy->set_names, i));
		struct set *set = &policy->sets.items[i];

		if (index == INTERN_NONE || set->dynamic || !known->sets.items[index].dynamic)
			continue;
		set->dynamic = true;
		set->timeout = known->sets.items[index].timeout;
		set->size = known->sets.items[index].size;
		if (!address_set_merge(&set->addresses, &known->sets.items[index].addresses))
			return fail_no_memory(error);
	}
	return check_rule(&reader, &policy->rules.items[policy->rules.count - 1], 0);
}
