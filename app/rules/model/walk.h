/* Follows one packet through the chains, rule by rule. It shares no logic with flattening. */
#pragma once

#include "rules/model/model.h"

/* A header whose ports still go by name. The names are "" unless they were given. */
struct named_header {
	struct header header;
	char in[64], out[64];
	/* The fields that its text gave. */
	field_set given;
};

struct walk_hooks {
	/* Whether a rule whose terms match applies: the place for limits and unsupported matches.
	 */
	bool (*applies)(void *user, uint32_t rule, unsigned depth);
	/* Optional. The packet gets the default of a base chain. */
	void (*defaults)(void *user, const struct base_chain *base);
	void *user;
};

bool rule_matches(const struct policy *policy, const struct rule *rule,
		  const struct named_header *packet);
/* Through the base chains of one hook. `applies` may change the packet. Only `rule` and `action`
 * are set. */
struct verdict policy_walk(const struct policy *policy, enum hook hook,
			   const struct named_header *packet, const struct walk_hooks *hooks);
