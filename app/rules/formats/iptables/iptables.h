/*
 * One rule of iptables. Its words are first sorted into the modules that they belong to, as
 * iptables does. Each module then adds terms and operations, in the order in which Linux runs them.
 */
#pragma once

#include "rules/formats/iptables/dump.h"
#include "rules/formats/lists/ipset.h"

enum {
	NO_PROTOCOL = -1,
	MAX_PARTS = 24,
	MAX_SETTINGS = 64,
};

struct iptables_rule;
struct setting;
struct part;

struct module_option {
	const char *name, *alias;
	/* How many words follow it. */
	uint8_t values;
	bool negatable;
	/* NULL if its module reads it, or if no verdict depends on it. */
	bool (*read)(struct iptables_rule *rule, const struct setting *setting);
	enum field field;
};

/* clang-format off */
#define MATCH(name, alias, read, field) {name, alias, 1, true, read, field}
#define FLAG(name, alias, read, field) {name, alias, 0, true, read, field}
#define VALUE(name) {name, .values = 1}
#define SWITCH(name) {name, .values = 0}
#define NEGATABLE(name, count) {name, .values = (count), true}
#define UNSUPPORTED(name, count) {name, .values = (count), true, iptables_unsupported}
#define OPTIONS(...) .options = (const struct module_option[]){__VA_ARGS__, {0}}
/* clang-format on */

/* A match or a target. */
struct module {
	const char *name;
	const struct module_option *options;
	/* Optional. It runs before the options' own readers. */
	bool (*read)(struct iptables_rule *rule, const struct part *part);
	/* The -p that it needs, which also loads it. 0 is none. */
	uint8_t protocol;
	/* It changes state, and so must see the packets that a later match turns away. */
	bool counts;
	/* It adds no terms. */
	bool termless;
};

/* Each ends with a zeroed element. */
extern const struct module iptables_matches[], iptables_header_matches[],
	iptables_conntrack_matches[], iptables_counting_matches[], iptables_set_matches[],
	iptables_targets[], iptables_nat_targets[], iptables_set_targets[];
extern const struct module iptables_core;

/* An option as it was given. */
struct setting {
	const struct module_option *option;
	const struct part *part;
	struct word name, value, second;
	bool negated;
};

/* A module as it was loaded. `module` is NULL for one that Weir does not know. */
struct part {
	const struct module *module;
	struct word name;
};

struct iptables_rule {
	struct reader *reader;
	struct dump *dump;
	const struct dump_line *line;
	const struct dump_chain *chain;
	enum family family;
	enum table_kind table;
	/* The core options first. The target is not among them. */
	struct part parts[MAX_PARTS], target;
	size_t part_count;
	struct setting settings[MAX_SETTINGS];
	size_t setting_count;
	bool is_goto, has_unknown;
	/* From -p, unless negated. */
	int protocol;
	/* The answers of iptables_choose() for this alternative, and how many it has given. */
	uint32_t choices;
	unsigned choice_count;
	/* No packet matches this alternative; it ends before its later matches and its target. */
	bool never, cut_short;
};

bool iptables_sort_words(struct iptables_rule *rule);
/* The last use of one of the part's options, or NULL. */
const struct setting *iptables_setting(const struct iptables_rule *rule, const struct part *part,
				       const char *name);
/* Leaves `number` alone if the option is absent. */
bool iptables_number(struct iptables_rule *rule, const struct part *part, const char *name,
		     uint32_t max, uint32_t *number);
/* Reports that the part lacks one of these options. */
bool iptables_missing(struct iptables_rule *rule, const struct part *part, const char *options);

/*
 * For a match that is an "or": the line is read once with each answer, and makes a rule each time.
 * No packet may match both.
 */
bool iptables_choose(struct iptables_rule *rule);
bool iptables_unsupported(struct iptables_rule *rule, const struct setting *setting);
bool iptables_never(struct iptables_rule *rule);
bool iptables_add_range(struct iptables_rule *rule, enum field field, bool negated, uint64_t low,
			uint64_t high);
bool iptables_add_bits(struct iptables_rule *rule, enum field field, bool negated, uint64_t value,
		       uint64_t mask);
/* `values` has a bit for each value of the field. */
bool iptables_add_choice(struct iptables_rule *rule, enum field field, bool negated,
			 unsigned values);

bool iptables_check_family(struct iptables_rule *rule, struct word word, struct range range);
/* PORT or FIRST:LAST, where either end may be left out. */
bool iptables_read_ports(struct reader *reader, struct word word, char joint, uint16_t *low,
			 uint16_t *high);
/* VALUE[/MASK]. `mask` comes with its default. */
bool iptables_read_masked(struct reader *reader, struct word word, uint32_t max, uint32_t *value,
			  uint32_t *mask);
bool iptables_read_tos(struct reader *reader, struct word word, uint32_t *value, uint32_t *mask);
bool iptables_read_dscp(struct iptables_rule *rule, const struct part *part, const char *number,
			const char *class, uint32_t *dscp);
/* A list of names, as the union of their values. */
bool iptables_read_names(struct reader *reader, struct word list, const struct name *names,
			 const char *what, unsigned *values);
bool iptables_use_addresses(struct iptables_rule *rule, const struct setting *setting);
bool iptables_use_mark(struct iptables_rule *rule, const struct setting *setting);
/* What Linux has taken from the time to live when the rule runs. False if that is not settled. */
bool iptables_hops(struct iptables_rule *rule, unsigned *hops);
