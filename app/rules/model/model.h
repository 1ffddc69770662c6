/*
 * The one model that every rule format is read into.
 *
 * A policy is a set of chains of rules. Some are base chains: each hangs on a hook of the packet's
 * path, and has a default for a packet that leaves it undecided. A packet must pass all of them.
 * One base chain, the entry, is always there. A rule matches when all of its terms do. A term lists
 * values of one field, and matches a packet that has any of them, or none of them if it is negated.
 * An address of the other family is simply not in the list.
 *
 * Some terms imply more, negated or not. Ports match only packets that have ports, unless the term
 * allows every port. TCP flags and ICMP types never match a later fragment, and the reader must
 * add the protocol term that goes with them.
 *
 * Readers build a policy through rules/formats/reader.h.
 */
#pragma once

#include <stdatomic.h>

#include "base/error.h"
#include "base/intern.h"
#include "base/vector.h"
#include "packet/verdict.h"
#include "rules/model/actions.h"
#include "rules/model/intervals.h"

#define NO_INDEX UINT32_MAX
#define FAMILY_BIT(family) (1U << (family))
#define BOTH_FAMILIES (FAMILY_BIT(FAMILY_IPV4) | FAMILY_BIT(FAMILY_IPV6))

enum {
	MAX_LINE_BYTES = 1 << 20,
	MAX_CHAIN_DEPTH = 64,
	MAX_SET_ENTRIES = 32000000,
	MAX_CLASSES = 64,
	MAX_CLASS_PRIORITY = 7,
};

enum range_kind {
	RANGE_IPV4 = FAMILY_IPV4,
	RANGE_IPV6 = FAMILY_IPV6,
	RANGE_NUMBER,
	/* `low` is an index into `sets`. For FIELD_SRC and FIELD_DST. */
	RANGE_SET,
	/* `low` is a string: a port's name, or a prefix and "+". For FIELD_IN and FIELD_OUT. */
	RANGE_PORT_NAME,
};

/* Inclusive. The ranges of a term may overlap, in any order. */
struct range {
	field_value low, high;
	enum range_kind kind;
};

/* In a wire, FIELD_OUT is the partner of the ingress port. */
struct term {
	uint8_t field;
	bool negated;
	uint32_t first_range, range_count;
	/* For FORM_MARK: the ranges are of the value's bits in this mask. 0 is no mask. */
	uint32_t mask;
	/* The set of tuples that its ranges are a copy of, counted from 1. Else 0. */
	uint32_t list;
};

struct place {
	/* The line as written. NULL if there is none. */
	const char *text;
	/* A string, and a number from 1. */
	uint32_t file, line;
};

/* A "string" is a number for policy_string(). 0 is the empty string, and stands for none. */
struct rule {
	struct place place;
	uint32_t chain;
	uint32_t target;
	uint32_t name, log_prefix;
	/* A string that names a match which Weir cannot express, and which the terms leave out. */
	uint32_t unsupported;
	/* An index into `operations`. */
	uint32_t first_operation;
	/* Read the terms with policy_terms(). A rule that is one box keeps only that box. */
	uint32_t first_term;
	uint8_t term_count, operation_count;
	uint8_t verb;
	/* FAMILY_BIT()s. */
	uint8_t families;
	/* It logs once its operations have passed. */
	bool log : 1, is_box : 1, added_at_run_time : 1;
};

struct chain {
	const char *name;
	/* Of the definition, or of the first mention while `defined` is false. */
	struct place place;
	bool defined;
	/* Its rules, in order, are members[first_member] and on. Set when loading ends. */
	uint32_t first_member, member_count;
};

struct base_chain {
	uint32_t chain;
	enum hook hook;
	/* The lowest comes first on its hook, and of equal ones the first in `bases`. */
	int32_t priority;
	/* FAMILY_BIT()s. Packets of another family pass it by. */
	uint8_t families;
	/* ACTION_DROP or ACTION_FORWARD, and the line that said so. */
	uint8_t default_action[FAMILY_COUNT];
	struct place place;
};

/*
 * Only OPERATION_MEMBER tests a dynamic set. A term that names one becomes that when loading ends.
 */
struct set {
	/* In a dynamic set, the entries that it starts with. */
	struct address_set addresses;
	/* NULL in a set of addresses. */
	struct tuples *tuples;
	struct place place;
	bool defined;
	/* Workers add to it. 0 is no timeout, and the default size. */
	bool dynamic;
	uint32_t timeout, size;
};

struct queue_class {
	const char *name;
	uint64_t bits_per_second;
	/* 0 is served first. */
	unsigned priority;
};

enum warning_kind {
	/* Every command prints it. */
	WARNING_GENERAL,
	/* Only `check` prints it: host bits in a prefix, for one. */
	WARNING_STYLE,
	WARNING_KINDS,
};

struct warning {
	enum warning_kind kind;
	struct place place;
	const char *message;
};

struct policy {
	/* The name of the format that it was read from. */
	const char *format;
	/* policy_free() frees it when the last one lets go. */
	atomic_uint owners;
	/* In file order, which is also the order within each chain. */
	VECTOR(struct rule) rules;
	/* chains[0] always exists, is named "", and is the entry unless a reader picks another. */
	VECTOR(struct chain) chains;
	uint32_t entry;
	/* ACTION_DROP or ACTION_FORWARD, and the line that said so. */
	uint8_t default_action[FAMILY_COUNT];
	struct place default_place;
	/*
	 * The entry is on HOOK_FORWARD, before other chains of its priority, and takes the rules
	 * that are added at run time. `bases` are the other base chains.
	 */
	int32_t entry_priority;
	VECTOR(struct base_chain) bases;
	/* Whether a wire may leave out, with a warning, the rules that need a router. */
	bool router_optional;
	/* Whether matching on a port that does not exist is only worth a warning. */
	bool foreign_ports;

	VECTOR(struct set) sets;
	VECTOR(struct queue_class) classes;
	VECTOR(struct operation) operations;
	/* Only the first of each kind are kept. The counts are of all. */
	VECTOR(struct warning) warnings;
	size_t warning_count[WARNING_KINDS];

	VECTOR(struct term) terms;
	VECTOR(struct range) ranges;
	VECTOR(struct weir_box) boxes;
	VECTOR(struct weir_box6) boxes6;
	/* Names are numbered as their chains, sets and classes are. */
	struct intern strings, chain_names, set_names, class_names;
	/* The decoded files, which places point into. */
	VECTOR(struct text *) texts;
	size_t set_entries;

	/* Rule indexes, chain by chain. */
	uint32_t *members;
	/* name << 32 | index for each rule with a name, sorted. */
	VECTOR(uint64_t) named;
	bool has_unsupported;
};

/* A rule's terms. It may point into itself, so do not copy it. */
struct rule_terms {
	const struct term *terms;
	size_t count;
	/* What each term's `first_range` indexes. */
	const struct range *ranges;
	struct term box_terms[KEY_FIELDS];
	struct range box_ranges[KEY_FIELDS];
};

struct policy *policy_new(void);
/* Adds an owner. A policy with several must not be changed. */
struct policy *policy_share(struct policy *policy);
void policy_free(struct policy *policy);

void policy_terms(const struct policy *policy, const struct rule *rule, struct rule_terms *terms);
/* For a rule with `is_box`. */
void policy_box(const struct policy *policy, const struct rule *rule,
		struct interval box[KEY_FIELDS]);

static inline const struct operation *rule_operations(const struct policy *policy,
						      const struct rule *rule)
{
	return rule->operation_count ? policy->operations.items + rule->first_operation : NULL;
}

static inline bool rule_calls(const struct rule *rule)
{
	return rule->verb == VERB_JUMP || rule->verb == VERB_GOTO;
}

/* A chain that holds the rules of another hook which stood outside any chain. It has no name. */
static inline bool chain_is_implied(const struct policy *policy, uint32_t chain)
{
	return chain && !*policy->chains.items[chain].name;
}

/* Whether a test, before `negated`, passes for the first packet that it ever sees. */
bool operation_passes_at_first(const struct policy *policy, const struct operation *operation,
			       const struct header *header);

/* The fields of a rule's terms, unless it is a box. */
field_set rule_fields(const struct policy *policy, const struct rule *rule);

/* The union of the traits of a rule's operations. */
unsigned rule_traits(const struct policy *policy, const struct rule *rule);

#define ENTRY_BASE (NO_INDEX - 1)

/*
 * The base chains of a hook, in order. Start with `*cursor` at NO_INDEX. It becomes an index into
 * `bases`, or ENTRY_BASE.
 */
bool policy_next_base(const struct policy *policy, enum hook hook, uint32_t *cursor,
		      struct base_chain *base);

static inline const char *policy_string(const struct policy *policy, uint32_t string)
{
	return intern_get(&policy->strings, string);
}

/* Whether a port's name fits a RANGE_PORT_NAME string. */
bool port_name_matches(const char *pattern, const char *name);

/* Sets the error to "FILE:LINE:COLUMN: message", the line and the hint, which may be NULL. */
bool policy_fail(const struct policy *policy, struct place place, struct error *error,
		 const char *hint, const char *format, ...) __attribute__((format(printf, 5, 6)));
void policy_warn(struct policy *policy, enum warning_kind kind, struct place place,
		 const char *format, ...) __attribute__((format(printf, 4, 5)));
/* Both pass warnings to `warn` as "FILE:LINE: warning: ...": a new one, or the stored ones. */
void policy_report(const struct policy *policy, struct place place, const char *message,
		   void (*warn)(void *user, const char *message), void *user);
void policy_report_warnings(const struct policy *policy, enum warning_kind kind,
			    void (*warn)(void *user, const char *message), void *user);
