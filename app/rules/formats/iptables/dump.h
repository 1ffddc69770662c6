/* A dump as its first pass leaves it: tables, their chains, and the lines that hold rules. */
#pragma once

#include <string.h>

#include "packet/names.h"
#include "rules/formats/values.h"

enum table_kind {
	TABLE_FILTER,
	TABLE_RAW,
	TABLE_MANGLE,
	TABLE_NAT,
	TABLE_SECURITY,
	/* One that Linux does not have. */
	TABLE_UNKNOWN,
};

/* Each family is FAMILY_COUNT until it is known. */
struct table {
	enum table_kind kind;
	struct word name;
	struct place place;
	enum family family;
	/* By the comment above it, by its addresses, and by its ICMP, which either family may name.
	 */
	enum family announced, by_address, by_protocol;
	/* A later table of its name and family takes its place. */
	bool replaced;
	bool has_rules, tracks, translates;
};

/* How packets come to a chain. */
enum reach {
	REACH_UNROUTED = 1,
	/* Linux has lowered their time to live by then. */
	REACH_ROUTED = 2,
	/* Only by a line that no packet matches. */
	REACH_IN_NAME = 4,
};

#define REACH_PACKETS (REACH_UNROUTED | REACH_ROUTED)

struct dump_chain {
	struct word name;
	uint32_t table;
	struct place place;
	/* The policy's chain, or NO_INDEX while it needs none. */
	uint32_t index;
	enum action_choice policy;
	bool built_in;
	/* A line of it has decided every packet. */
	bool closed;
	uint8_t reach;
};

struct dump_line {
	/* After the name of the chain. */
	struct cursor cursor;
	uint32_t chain;
	struct word target;
	/* The user chain that it leads to, or NO_INDEX. */
	uint32_t callee;
	/* It has no matches, or no packet on the path gets to it or matches it. */
	bool unconditional, dead;
};

struct dump {
	struct reader *reader;
	const char *entry_name;
	VECTOR(struct table) tables;
	VECTOR(struct dump_chain) chains;
	struct intern chain_keys;
	VECTOR(struct dump_line) lines;
	/* Whether any table of the family turns on connection tracking, or changes destinations. */
	bool tracks[FAMILY_COUNT], translates[FAMILY_COUNT];
	/* The first hashlimit or recent of each name, which settles its key and rate. */
	struct intern shared_names;
	VECTOR(struct operation) shared;
};

/* Of the filter table. */
bool iptables_is_built_in(const char *chain);
/* NO_INDEX unless the table declares the chain. */
uint32_t iptables_find_chain(const struct dump *dump, uint32_t table, struct word name);
/* Gives the policy's chain, and makes it at its first use. */
bool iptables_policy_chain(struct dump *dump, uint32_t chain, uint32_t *index);
/* Notes what the rest of the line tells of itself and of its table. */
void iptables_survey_line(struct dump *dump, struct dump_line *line);
bool iptables_settle_families(struct dump *dump);
/* Reads the rules, and hangs the chains on their hooks. */
bool iptables_build(struct dump *dump);

/* Errors go here while a line is read that need not stop the load. */
struct iptables_attempt {
	struct error error, *outer;
	unsigned error_count;
};

void iptables_begin_attempt(struct reader *reader, struct iptables_attempt *attempt);
/* Gives the first line of the error without its place, or "". False if the load must stop. */
bool iptables_end_attempt(struct reader *reader, struct iptables_attempt *attempt, char *problem,
			  size_t size);

/* What becomes of a line that Weir cannot express. */
enum leniency {
	KEEP_UNSUPPORTED,
	SKIP_WITH_WARNING,
	SKIP_UNREACHED,
};

bool iptables_read_rule(struct dump *dump, const struct dump_line *line, enum leniency leniency);

static inline bool starts_with(const char *text, const char *prefix)
{
	return !strncasecmp(text, prefix, strlen(prefix));
}

static inline bool holds(struct word word, char character)
{
	return memchr(word.text, character, word.length);
}

static inline int family_number(enum family family)
{
	return family == FAMILY_IPV4 ? 4 : 6;
}
