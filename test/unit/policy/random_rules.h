/* Random native rules and packets over a few values each, so that they meet often. */
#pragma once

#include <stdio.h>

#include "rules/changes/overlay.h"
#include "rules/formats/native/packet_text.h"

enum {
	PORT_COUNT = 5
};

extern const char *const port_names[PORT_COUNT];

struct recipe {
	uint64_t random;
	unsigned chains, sets, rules_per_chain;
	/* The number of distinct MAC addresses, VLANs and addresses. */
	unsigned spread;
	bool limits, unsupported, fragments, marks;
	/* Whether some chains also hang on the forward hook. */
	bool bases;
};

unsigned pick(struct recipe *recipe, unsigned count);
/* A rule for the chain of that number, which may call only the later ones. No newline. */
void write_rule(FILE *out, struct recipe *recipe, unsigned chain);
void write_addresses(FILE *out, struct recipe *recipe);
/* From malloc(). Rule N of the file is named "rN". */
char *random_rules(struct recipe *recipe);
void random_packet(struct recipe *recipe, struct named_header *packet);

struct ruleset *compile_text(const char *text, const struct ruleset_options *options);

/* What gives a matcher's rule numbers their meaning. `overlay` may be NULL. */
struct edition {
	const struct ruleset *base;
	struct overlay *overlay;
};

const char *rule_name(const struct edition *edition, uint32_t rule);
/* Compares a matcher with a walk over `policy`, on bursts of random packets. */
void check_matcher(const struct matcher *matcher, const struct edition *edition,
		   const struct policy *policy, struct recipe *recipe, unsigned bursts);
