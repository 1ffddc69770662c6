/* Packets on the edges of a policy's rules, and what a matcher or a plain walk says of them. */
#pragma once

#include "rules/formats/native/packet_text.h"
#include "rules/match/ruleset.h"

enum {
	HEADERS_PER_INPUT = 48
};

/* One thread, little memory and the engine that builds fastest. */
extern const struct ruleset_options small_build;

/* Compiles and verifies a policy, which it borrows. NULL if Weir refuses it with a cause. */
struct ruleset *compile_policy(struct policy *policy);

/* Never a later fragment, which gets the verdict of its first. */
struct named_header draw_packet(const struct policy *policy, unsigned *seed);
struct verdict walk_packet(const struct policy *policy, const struct named_header *packet);
struct verdict classify_packet(const struct ruleset *ruleset, const struct matcher *matcher,
			       const struct named_header *packet);
/* For failure messages. Valid until the next call. */
const char *describe_packet(const struct named_header *packet);

/* The rule file that run-time changes apply to. */
extern const char changeable_rules[];
