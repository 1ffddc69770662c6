#include "rules/model/walk.h"

static bool range_holds(const struct policy *policy, const struct range *range,
			const struct term *term, const struct named_header *packet)
{
	const struct header *header = &packet->header;
	enum field field = term->field;
	field_value value = header_get(header, field) & (term->mask ? term->mask : ~(field_value)0);

	if (range->kind == RANGE_PORT_NAME)
		return port_name_matches(policy_string(policy, range->low),
					 field == FIELD_IN ? packet->in : packet->out);
	if (range->kind == RANGE_SET)
		return address_set_holds(&policy->sets.items[range->low].addresses, header->family,
					 value);
	return (range->kind == RANGE_NUMBER || range->kind == (enum range_kind)header->family) &&
	       range->low <= value && value <= range->high;
}

static bool allows_every_port(const struct term *term, const struct range *ranges)
{
	field_value next = 0;

	for (bool grew = true; grew;) {
		grew = false;
		for (size_t i = 0; i < term->range_count; i++) {
			if (ranges[i].low <= next && next <= ranges[i].high) {
				next = ranges[i].high + 1;
				grew = true;
			}
		}
	}
	return term->negated ? !term->range_count : next > UINT16_MAX;
}

static bool term_matches(const struct policy *policy, const struct term *term,
			 const struct range *ranges, const struct named_header *packet)
{
	const uint64_t *context = packet->header.context;
	bool listed = false;

	if (context[FIELD_PORTLESS] &&
	    (term->field == FIELD_SRC_PORT || term->field == FIELD_DST_PORT))
		return allows_every_port(term, ranges);
	if (context[FIELD_FRAGMENT] &&
	    (term->field == FIELD_TCP_FLAGS || term->field == FIELD_ICMP))
		return false;
	for (size_t i = 0; i < term->range_count && !listed; i++)
		listed = range_holds(policy, &ranges[i], term, packet);
	return listed != term->negated;
}

bool rule_matches(const struct policy *policy, const struct rule *rule,
		  const struct named_header *packet)
{
	struct rule_terms terms;

	if (!(rule->families & FAMILY_BIT(packet->header.family)))
		return false;
	policy_terms(policy, rule, &terms);
	for (size_t i = 0; i < terms.count; i++)
		if (!term_matches(policy, &terms.terms[i],
				  terms.ranges + terms.terms[i].first_range, packet))
			return false;
	return true;
}

static uint32_t walk_chain(const struct policy *policy, const struct chain *chain, unsigned depth,
			   const struct named_header *packet, const struct walk_hooks *hooks)
{
	for (uint32_t i = 0; i < chain->member_count; i++) {
		uint32_t index = policy->members[chain->first_member + i];
		const struct rule *rule = &policy->rules.items[index];

		if (!rule_matches(policy, rule, packet) ||
		    !hooks->applies(hooks->user, index, depth))
			continue;
		if (rule->verb <= VERB_QUEUE)
			return index;
		if (rule->verb == VERB_RETURN)
			break;
		if (rule->verb == VERB_CONTINUE)
			continue;
		index = walk_chain(policy, &policy->chains.items[rule->target], depth + 1, packet,
				   hooks);
		if (index != RULE_DEFAULT || rule->verb == VERB_GOTO)
			return index;
	}
	return RULE_DEFAULT;
}

struct verdict policy_walk(const struct policy *policy, enum hook hook,
			   const struct named_header *packet, const struct walk_hooks *hooks)
{
	struct verdict verdict = {.rule = RULE_DEFAULT, .action = ACTION_FORWARD};
	enum family family = packet->header.family;
	uint32_t cursor = NO_INDEX;
	struct base_chain base;

	while (verdict.action == ACTION_FORWARD && policy_next_base(policy, hook, &cursor, &base)) {
		const struct chain *chain = &policy->chains.items[base.chain];

		if (!(base.families & FAMILY_BIT(family)) ||
		    (cursor != ENTRY_BASE && !chain->member_count &&
		     base.default_action[family] != ACTION_DROP))
			continue;
		verdict.rule = walk_chain(policy, chain, 0, packet, hooks);
		if (verdict.rule == RULE_DEFAULT) {
			verdict.action = base.default_action[family];
			if (hooks->defaults)
				hooks->defaults(hooks->user, &base);
			continue;
		}
		verdict.action = policy->rules.items[verdict.rule].verb;
		if (rule_traits(policy, &policy->rules.items[verdict.rule]) & TRAIT_ENDS_HOOK)
			break;
	}
	return verdict;
}
