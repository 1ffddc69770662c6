/* Follows one packet through the chains, rule by rule. It shares no logic with flattening. */
#pragma once

#include "rules/formats/native/packet_text.h"

struct walk_hooks {
	/* Whether a rule whose terms match applies: the place for limits and unsupported matches.
	 */
	bool (*applies)(void *user, uint32_t rule, unsigned depth);
	void *user;
};

bool rule_matches(const struct policy *policy, const struct rule *rule,
		  const struct named_header *packet);
/* Returns the rule that decides, or RULE_DEFAULT. */
uint32_t policy_walk(const struct policy *policy, const struct named_header *packet,
		     const struct walk_hooks *hooks);
