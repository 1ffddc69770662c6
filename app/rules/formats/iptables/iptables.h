/* What the parts of the iptables reader share. */
#pragma once

#include <string.h>

#include "rules/formats/values.h"

/* The match extensions, and the targets, whose options Weir knows. */
enum module {
	MODULE_CORE = 1 << 0,
	/* tcp, udp, sctp and dccp. */
	MODULE_PORTS = 1 << 1,
	MODULE_TCP = 1 << 2,
	MODULE_ICMP = 1 << 3,
	MODULE_ICMP6 = 1 << 4,
	MODULE_MULTIPORT = 1 << 5,
	MODULE_IPRANGE = 1 << 6,
	MODULE_STATE = 1 << 7,
	MODULE_CONNTRACK = 1 << 8,
	MODULE_MAC = 1 << 9,
	MODULE_SET = 1 << 10,
	MODULE_LIMIT = 1 << 11,
	MODULE_COMMENT = 1 << 12,
	MODULE_REJECT = 1 << 13,
	MODULE_LOG = 1 << 14,
	/* Any other. Options that Weir does not know are taken to be its. */
	MODULE_FOREIGN = 1 << 15,
};

enum {
	NO_PROTOCOL = -1
};

/* One line, as far as it has been read. */
struct iptables_rule {
	struct reader *reader;
	enum family family;
	unsigned modules;
	/* The option at hand, and whether a "!" goes with it. */
	struct word option;
	bool negated;
	/* From -p and from --ctproto, unless negated. */
	int protocol, tracked_protocol;
	bool has_target;
	/* --ctstate has left only packets that open a connection. */
	bool only_new;
	struct rate limit;
	/* A match that comes after -m limit, and the --ports option. */
	struct word after_limit, either_port;
	/* --ports makes two rules: one for the source port, then one for the rest. */
	bool second_half;
	/* The action that follows both halves, if its `chain` is set. */
	struct rule deferred;
};

struct iptables_option {
	const char *name, *alias;
	/* It exists once one of these is loaded. */
	unsigned modules;
	bool (*read)(struct iptables_rule *rule, const struct iptables_option *option,
		     struct word value);
	enum field field;
	bool is_switch, negatable;
};

/* The options of the matches. It ends with a zeroed element. */
extern const struct iptables_option iptables_match_options[];

/* Reads the rest of a line, after "-A CHAIN". Says whether its target is REJECT. */
bool iptables_read_rule(struct reader *reader, enum family family, uint32_t chain, bool *rejects);
/* NO_INDEX unless the chain has been declared. */
uint32_t iptables_find_chain(const struct policy *policy, struct word name);
bool iptables_is_built_in(const char *chain);
bool iptables_read_protocol(struct reader *reader, struct word word, uint8_t *protocol);
/* Skips the values of an option whose meaning is not known. */
void iptables_skip_values(struct reader *reader);
/* Looks ahead through the table, from the current line. FAMILY_COUNT if nothing tells. */
enum family iptables_guess_family(struct reader *reader);

static inline bool starts_with(const char *text, const char *prefix)
{
	return !strncasecmp(text, prefix, strlen(prefix));
}
