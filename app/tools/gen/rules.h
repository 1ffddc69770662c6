/* Synthetic rulesets in the ClassBench format. The same request gives the same file anywhere. */
#pragma once

#include <stdint.h>
#include <stdio.h>

#include "base/error.h"

enum rules_kind {
	/* A router's access list: mostly host to host, with a service on the destination. */
	RULES_ACL,
	/* A firewall: many rules leave one address open, and some narrow the source port. */
	RULES_FIREWALL,
	/* Pairs of prefixes from a backbone routing table, with ports and protocol open. */
	RULES_TWO_FIELD,
};

struct rules_request {
	enum rules_kind kind;
	unsigned count, seed;
	bool ipv6;
	/* Rules with a narrow address come in random order, instead of the most specific first. */
	bool shuffle;
};

/* Writes `count` distinct rules. The caller checks the stream for errors. */
bool rules_generate(const struct rules_request *request, FILE *out, struct error *error);
