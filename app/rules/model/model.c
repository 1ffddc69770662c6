#include "rules/model/model.h"

#include <stdlib.h>
#include <string.h>

#include "rules/model/text.h"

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
	for (size_t i = 0; i < policy->sets.count; i++)
		address_set_free(&policy->sets.items[i].addresses);
	for (size_t i = 0; i < policy->texts.count; i++)
		text_release(policy->texts.items[i]);
	free(policy->rules.items);
	free(policy->chains.items);
	free(policy->sets.items);
	free(policy->classes.items);
	free(policy->limits.items);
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
		terms->box_terms[terms->count++] = (struct term){field, false, field, 1};
	}
}

bool port_name_matches(const char *pattern, const char *name)
{
	size_t length = strlen(pattern);

	if (length && pattern[length - 1] == '+')
		return strncmp(pattern, name, length - 1) == 0;
	return strcmp(pattern, name) == 0;
}
