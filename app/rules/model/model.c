#include "rules/model/model.h"

#include <stdlib.h>
#include <string.h>

#include "rules/model/text.h"
#include "rules/model/tuples.h"

struct policy *policy_new(void)
{
	struct policy *policy = calloc(1, sizeof *policy);

	if (policy)
		policy->owners = 1;
	if (policy &&
	    (intern_add(&policy->strings, "", 0) == INTERN_NONE ||
	     intern_add(&policy->chain_names, "", 0) == INTERN_NONE ||
	     !vector_push(&policy->chains, (struct chain){.name = "", .defined = true}))) {
		policy_free(policy);
		return NULL;
	}
	return policy;
}

struct policy *policy_share(struct policy *policy)
{
	/* The caller owns it already, so there is nothing to pair with. */
	atomic_fetch_add_explicit(&policy->owners, 1, memory_order_relaxed);
	return policy;
}

void policy_free(struct policy *policy)
{
	/* Pairs with the other owners' decrements, so that the last one frees after their reads. */
	if (!policy || atomic_fetch_sub_explicit(&policy->owners, 1, memory_order_acq_rel) > 1)
		return;
	for (size_t i = 0; i < policy->sets.count; i++) {
		address_set_free(&policy->sets.items[i].addresses);
		tuples_release(policy->sets.items[i].tuples);
	}
	for (size_t i = 0; i < policy->texts.count; i++)
		text_release(policy->texts.items[i]);
	free(policy->rules.items);
	free(policy->chains.items);
	free(policy->sets.items);
	free(policy->classes.items);
	free(policy->operations.items);
	free(policy->bases.items);
	free(policy->warnings.items);
	free(policy->terms.items);
	free(policy->ranges.items);
	free(policy->boxes.items);
	free(policy->boxes6.items);
	free(policy->texts.items);
	free(policy->members);
	free(policy->named.items);
	intern_free(&policy->strings);
	intern_free(&policy->chain_names);
	intern_free(&policy->set_names);
	intern_free(&policy->class_names);
	free(policy);
}

void policy_box(const struct policy *policy, const struct rule *rule,
		struct interval box[KEY_FIELDS])
{
	if (rule->families == FAMILY_BIT(FAMILY_IPV4))
		box_unpack(&policy->boxes.items[rule->first_term], box);
	else
		box_unpack6(&policy->boxes6.items[rule->first_term], box);
}

void policy_terms(const struct policy *policy, const struct rule *rule, struct rule_terms *terms)
{
	enum family family = rule->families == FAMILY_BIT(FAMILY_IPV4) ? FAMILY_IPV4 : FAMILY_IPV6;
	struct interval box[KEY_FIELDS];

	if (!rule->is_box) {
		terms->terms = rule->term_count ? policy->terms.items + rule->first_term : NULL;
		terms->count = rule->term_count;
		terms->ranges = policy->ranges.items;
		return;
	}
	policy_box(policy, rule, box);
	terms->terms = terms->box_terms;
	terms->ranges = terms->box_ranges;
	terms->count = 0;
	for (enum field field = 0; field < KEY_FIELDS; field++) {
		if (!box[field].low && box[field].high == field_max(field, family))
			continue;
		terms->box_ranges[field] =
			(struct range){box[field].low, box[field].high,
				       field <= FIELD_DST ? (enum range_kind)family : RANGE_NUMBER};
		terms->box_terms[terms->count++] =
			(struct term){.field = field, .first_range = field, .range_count = 1};
	}
}

bool port_name_matches(const char *pattern, const char *name)
{
	size_t length = strlen(pattern);

	if (length && pattern[length - 1] == '+')
		return strncmp(pattern, name, length - 1) == 0;
	return strcmp(pattern, name) == 0;
}

unsigned rule_traits(const struct policy *policy, const struct rule *rule)
{
	unsigned traits = 0;

	for (size_t i = 0; i < rule->operation_count; i++)
		traits |= operation_traits(&rule_operations(policy, rule)[i]);
	return traits;
}

static int64_t rank_of(const struct policy *policy, uint32_t cursor)
{
	if (cursor == ENTRY_BASE)
		return policy->entry_priority * ((int64_t)1 << 31);
	return policy->bases.items[cursor].priority * ((int64_t)1 << 31) + cursor + 1;
}

bool policy_next_base(const struct policy *policy, enum hook hook, uint32_t *cursor,
		      struct base_chain *base)
{
	int64_t after = *cursor == NO_INDEX ? INT64_MIN : rank_of(policy, *cursor);
	uint32_t best =
		hook == HOOK_FORWARD && rank_of(policy, ENTRY_BASE) > after ? ENTRY_BASE : NO_INDEX;

	for (uint32_t i = 0; i < policy->bases.count; i++)
		if (policy->bases.items[i].hook == hook && rank_of(policy, i) > after &&
		    (best == NO_INDEX || rank_of(policy, i) < rank_of(policy, best)))
			best = i;
	if (best == NO_INDEX)
		return false;
	*cursor = best;
	if (best != ENTRY_BASE)
		*base = policy->bases.items[best];
	else
		*base = (struct base_chain){policy->entry,
					    hook,
					    policy->entry_priority,
					    BOTH_FAMILIES,
					    {policy->default_action[0], policy->default_action[1]},
					    policy->default_place};
	return true;
}

bool operation_passes_at_first(const struct policy *policy, const struct operation *operation,
			       const struct header *header)
{
	const struct selector *key = &operation->per;

	if (operation->kind == OPERATION_RECENT)
		return operation->recent.mode == RECENT_SET;
	if (operation->kind == OPERATION_CONNECTIONS)
		return !operation->flows;
	if (operation->kind == OPERATION_MEMBER && key->count == 1 && key->fields[0] <= FIELD_DST)
		return address_set_holds(&policy->sets.items[operation->set].addresses,
					 header->family, header->key[key->fields[0]]);
	return !(operation_traits(operation) & TRAIT_FAILS_AT_FIRST);
}

field_set rule_fields(const struct policy *policy, const struct rule *rule)
{
	field_set fields = 0;

	for (size_t i = 0; i < rule->term_count; i++)
		fields |= FIELD_BIT(policy->terms.items[rule->first_term + i].field);
	return fields;
}
