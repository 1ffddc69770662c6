/* Runs a capture through the stages of a worker, on the capture's own clock and without the EAL. */
#pragma once

#include <stddef.h>

#include "dataplane/flow/flows.h"
#include "packet/drop.h"
#include "packet/non_ip.h"
#include "rules/match/ruleset.h"

struct capture_result {
	enum action action;
	/* Whether a rule decided. It is verdict.rule then, and never RULE_DEFAULT. */
	bool by_rule;
	uint32_t rule;
	/* Otherwise "default", "arp", "non-ip", "malformed" or another drop reason. */
	const char *reason;
	/* For a packet that NAT has changed: what it leaves as. Otherwise empty. */
	char translation[FLOW_TUPLE_TEXT];
};

struct capture_job {
	/* pcap or pcapng. "-" is standard input. */
	const char *path;
	const struct ruleset *ruleset;
	/* The values of FIELD_IN and FIELD_OUT for every packet. */
	uint16_t in, out;
	/* Optional. Its interfaces are the first of the ruleset's ports. */
	const struct router *router;
	struct non_ip_policy non_ip;
	struct flow_timeouts timeouts;
	/* Whether results get their `translation`. */
	bool shows_nat;
	/* Called once for each packet, in the order of the file. */
	void (*report)(void *user, const struct capture_result *result);
	void *user;
};

/* If the file is damaged, the packets before the damage are reported first. */
bool capture_classify(const struct capture_job *job, struct error *error);
