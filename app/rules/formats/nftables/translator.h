/*
 * The second pass: turns the chains that forwarded packets can reach into chains of the policy.
 *
 * A rule is read into steps, which run from left to right as in the kernel. Where they do not fit
 * one rule of the model, as with a match behind a limit or a lookup in a map, the rest of them
 * moves to a generated chain.
 */
#pragma once

#include "packet/bits.h"
#include "packet/names.h"
#include "rules/formats/nftables/script/script.h"
#include "rules/formats/values.h"

enum value_type {
	TYPE_IPV4 = RANGE_IPV4,
	TYPE_IPV6 = RANGE_IPV6,
	/* Of either family. */
	TYPE_ADDRESS,
	TYPE_MAC,
	TYPE_INTERFACE_NAME,
	TYPE_INTERFACE,
	TYPE_VERDICT,
	TYPE_PROTOCOL,
	TYPE_SERVICE,
	TYPE_BYTE,
	TYPE_SHORT,
	TYPE_INTEGER,
	TYPE_WIDE,
	TYPE_BOOLEAN,
	TYPE_GROUP,
	TYPE_NFPROTO,
	TYPE_ETHER_TYPE,
	TYPE_LINK_TYPE,
	TYPE_PACKET_TYPE,
	TYPE_ROUTE_TYPE,
	TYPE_ICMP_TYPE,
	TYPE_ICMP_CODE,
	TYPE_ICMP6_TYPE,
	TYPE_ICMP6_CODE,
	TYPE_IGMP_TYPE,
	TYPE_DSCP,
	TYPE_ECN,
	TYPE_DIRECTION,
	TYPE_HELPER,
	/* Sets of bits, which match without an operator if any of them is set. */
	TYPE_TCP_FLAGS,
	TYPE_STATE,
	TYPE_STATUS,
};

/* How the value that nft sees follows from the field. */
enum key_form {
	KEY_PLAIN,
	/* `decode` gives the least and the greatest that it can be. */
	KEY_DECODED,
	/* It is `argument` less than the field. */
	KEY_BIASED,
	/* A router has lowered it by the time of the forward hook. */
	KEY_TTL,
	KEY_ICMP_TYPE,
	KEY_ICMP_CODE,
	KEY_NEXT_HEADER,
	KEY_NFPROTO,
	KEY_ETHER_TYPE,
	KEY_HELPER,
	/* An address or a port of the flow. `argument` is an enum tuple_end. */
	KEY_TUPLE,
	/* Bits of a header that are no field. `argument` is a BITS_AT(). */
	KEY_BITS,
	/* Always `argument`. */
	KEY_CONSTANT,
	/* Forwarded packets have none, so no test of it passes. */
	KEY_ABSENT,
};

#define BITS_AT(base, first, count) ((base) << 24 | (first) << 8 | (count))

enum key_need {
	NEEDS_IPV4 = FAMILY_BIT(FAMILY_IPV4),
	NEEDS_IPV6 = FAMILY_BIT(FAMILY_IPV6),
	NEEDS_FLOW = 4,
	/* A packet in which the field is 0 lacks the key. */
	NEEDS_NONZERO = 8,
	NEEDS_FRAGMENT = 16,
	NEEDS_ROUTING = 32,
};

/* Something that a rule can look at, such as `ip saddr`. */
struct nft_key {
	const char *words;
	enum value_type type;
	enum field field;
	uint8_t needs, protocol;
	enum key_form form;
	uint32_t argument;
	struct interval (*decode)(uint32_t field, uint32_t argument);
};

/* Stands for ((key << left >> right) & mask) ^ flip. */
struct operand {
	struct nft_key key;
	struct token token;
	field_value mask, flip;
	uint8_t left, right;
	bool computed;
};

struct operands {
	unsigned count;
	struct operand items[MAX_SELECTED];
};

enum {
	MAX_DATA_COLUMNS = 2,
	MAX_UNIQUE_NAME = 600,
};

/* The kind of a value that is left out: the key `*`, or the port of an address. */
#define RANGE_ABSENT RANGE_SET

/* Rows of `columns` values: first the `keys`, and in a map then the data. */
struct elements {
	unsigned keys, columns;
	enum value_type types[MAX_SELECTED + MAX_DATA_COLUMNS];
	/* A verdict has its verb in `low`, and the number of its chain's object in `high`. */
	VECTOR(struct range) values;
	bool has_catch_all, has_timeouts, has_limits;
};

/* What a map's data is for. */
enum map_use {
	MAP_NONE,
	MAP_VERDICT,
	/* These complete the step's operation. */
	MAP_VALUE,
	MAP_POOL,
	MAP_PORTS,
};

enum step_type {
	/* These four change nothing, and become terms or the like. */
	DO_FAMILIES,
	DO_TERM,
	DO_LISTED,
	DO_UNSUPPORTED,
	DO_OPERATION,
	DO_LOG,
	/* Goes on with the element that fits, or if negated without one. */
	DO_CHOICE,
};

struct choice {
	struct operands operands;
	const struct elements *elements;
	struct elements own;
	/* The named set that the elements are from, or NULL. */
	struct object *set;
	enum map_use use;
};

struct rule_step {
	enum step_type type;
	bool negated;
	/* The families, the protocol that a term needs beside it, a log's prefix, or what is
	 * unsupported. */
	uint32_t number;
	/* Its ranges are the translator's. */
	struct term term;
	struct operation operation;
	struct choice *choice;
};

struct rule_verdict {
	enum verb verb;
	struct object *chain;
};

/* A chain is translated once for each position that packets reach it in. */
struct position {
	enum hook hook;
	/* Linux has put fragments together by then. */
	bool reassembled;
};

struct visit {
	struct object *object;
	struct position position;
	uint32_t chain, depth;
};

struct translator {
	struct reader *reader;
	struct script script;
	/* Chains wait here for their turn. */
	VECTOR(struct visit) visits;
	/* The generated chains of named maps, by what was asked of the map. */
	struct intern map_uses;
	VECTOR(uint32_t) map_chains;
	VECTOR(struct elements *) named_elements;
	/* Whether any rule, Linux's included, turns on connection tracking. */
	bool tracks;
	bool warned_of_non_ip;
	uint32_t serial;
	size_t work;

	struct visit visit;
	/* Where the chain's next rule goes. */
	uint32_t chain;
	/* No packet gets past the rule that was emitted last. */
	bool closed;

	/* The rule being read. */
	struct lexer *lexer;
	struct place place;
	VECTOR(struct rule_step) steps;
	VECTOR(struct range) ranges;
	struct rule_verdict verdict;
	uint32_t comment;
	/* What the steps so far have established. */
	uint8_t families, protocol;
	bool tests_protocol, tests_icmp_type, has_flow;
	/* No packet gets past the steps. */
	bool never;
	/* The verdict is given, and only a comment may follow. */
	bool ended;
	/* A string: what the statement being read cannot express. */
	uint32_t unsupported;
};

/* Calls that return bool have reported their failure. What is unsupported is not one. */

/* Whether the rest of the statement is left unread. */
static inline bool nft_halted(const struct translator *translator)
{
	return translator->never || translator->unsupported;
}

static inline unsigned table_families(enum table_family family)
{
	return family <= TABLE_IP6 ? FAMILY_BIT(family) : BOTH_FAMILIES;
}

/* types.c */
/* A constant, with the operators that bind at least as tightly as `level`. 0 is all. */
bool nft_read_value(struct translator *translator, enum value_type type, unsigned level,
		    struct range *value);
/* A value, a range or a prefix. */
bool nft_read_range(struct translator *translator, enum value_type type, struct range *range);
bool nft_read_number(struct translator *translator, const char *what, uint64_t max,
		     uint64_t *number);
bool nft_read_u32(struct translator *translator, const char *what, uint32_t *number);
bool nft_read_seconds(struct translator *translator, uint32_t *seconds);
bool nft_read_string(struct translator *translator, const char *what, uint32_t *string);

enum binary_operator {
	OPERATOR_NONE,
	OPERATOR_OR,
	OPERATOR_XOR,
	OPERATOR_AND,
	OPERATOR_LEFT,
	OPERATOR_RIGHT,
};

enum binary_operator binary_operator(struct token token);

/* names.c */
const struct name *type_names(enum value_type type);
const char *type_name(enum value_type type);
field_value type_max(enum value_type type);

/* keys.c */
bool nft_starts_operand(struct token token);
/* Adds the steps that the key implies. One that Weir lacks is recorded as unsupported. */
bool nft_read_operand(struct translator *translator, struct operand *operand);
/* The rest of a concatenation whose first operand is read. */
bool nft_read_more_operands(struct translator *translator, struct operands *operands);
bool nft_read_operands(struct translator *translator, struct operands *operands);
/* Records it as unsupported if a key is more than a field or a prefix. */
bool nft_select(struct translator *translator, const struct operands *operands,
		struct selector *selector);

/* key_table.c */
const struct nft_key *key_find(const char *words);
bool key_has_prefix(const char *words);

/* terms.c */
bool nft_need(struct translator *translator, unsigned needs, uint8_t protocol);
bool nft_need_key(struct translator *translator, const struct nft_key *key);
/* By how much the field exceeds what nft sees. */
uint32_t nft_bias(const struct translator *translator, const struct nft_key *key);
/* No forwarded packet crosses the loopback interface. */
bool nft_can_be_port(const struct translator *translator, struct range name);
/* Whether one term can say it. If not, it takes a choice. */
bool nft_fits_term(const struct translator *translator, const struct operand *operand,
		   const struct range *ranges, size_t count, bool negated);
/* Adds the steps that pass if the operand is in one of the ranges. */
bool nft_add_test(struct translator *translator, const struct operand *operand,
		  const struct range *ranges, size_t count, bool negated);
/* Whether the operand is its field as it stands, for every packet that gets here. */
bool nft_is_plain(const struct translator *translator, const struct operand *operand);

/* elements.c */
void elements_shape(struct elements *elements, const struct operands *operands, enum map_use use,
		    enum value_type data);
/* Appends a list in braces, or one element. */
bool nft_read_elements(struct translator *translator, struct elements *elements);

static inline size_t elements_count(const struct elements *elements)
{
	return elements->values.count / elements->columns;
}

/* sets.c */
struct named_set {
	/* By any rule, and by one that Weir runs. */
	bool looked_up, written, written_here;
	bool has_settings, has_limits;
	uint32_t timeout, size;
	/* NULL until a rule needs them. */
	struct elements *elements;
	uint32_t unsupported;
	/* Into the policy's sets, or NO_INDEX. */
	uint32_t index;
};

/* Notes which sets rules add to and look into, and whether any rule tracks connections. */
bool nft_survey(struct translator *translator);
/* Warns of the sets that only Linux's own rules add to. */
void nft_check_sets(struct translator *translator);
bool nft_read_set_name(struct translator *translator, struct object **set);
/* With its settings read. NULL after an error. */
struct named_set *nft_named_set(struct translator *translator, struct object *set);
bool nft_load_elements(struct translator *translator, struct object *set,
		       const struct elements *shape);
/* Sets the operation's `set`. */
bool nft_open_dynamic_set(struct translator *translator, struct object *set,
			  const struct operands *operands, struct operation *operation);
/* For an operation that writes. Only a set that is `looked_up` has to exist beside its meters. */
bool nft_use_dynamic_set(struct translator *translator, struct object *set,
			 const struct operands *operands, struct operation *operation,
			 bool *looked_up);

/* lookups.c */
/* Reads @NAME or a list in braces, and adds the lookup. `operation` is for a map's data. */
bool nft_read_lookup(struct translator *translator, const struct operands *operands, bool negated,
		     enum map_use use, enum value_type data, const struct operation *operation);
/* For the values of one key, where they may not fit a term. */
bool nft_add_comparison(struct translator *translator, const struct operand *operand,
			const struct range *ranges, size_t count, bool negated);
/* Whether a set of the policy can hold these keys. */
bool nft_can_list(const struct translator *translator, const struct operands *operands,
		  struct selector *selector);
/* For such keys: a term if they are addresses, and else the test of a set without a name. */
bool nft_add_members(struct translator *translator, const struct operands *operands,
		     const struct elements *members, bool negated);
/* Adds a set to the policy, and names it after the object. */
bool nft_define_set(struct translator *translator, const struct object *object, uint32_t *set);
bool nft_fill_set(struct translator *translator, uint32_t set, const struct selector *selector,
		  const struct elements *elements);

/* groups.c */
struct value_group {
	/* The first element with the value, and the keys of all that have it. */
	const struct range *row;
	struct elements keys;
};

struct value_groups {
	struct value_group *items;
	size_t count, capacity;
};

/* Gives none where it does not pay. The catch-all is in no group. */
bool nft_group(struct translator *translator, const struct choice *choice,
	       struct value_groups *groups);
void groups_free(struct value_groups *groups);

/* rule.c */
bool nft_read_rule(struct translator *translator, struct source source);
bool nft_read_verdict(struct translator *translator, struct rule_verdict *verdict);
bool nft_add_step(struct translator *translator, struct rule_step step);
bool nft_add_operation(struct translator *translator, struct operation operation);
bool nft_unsupported(struct translator *translator, const char *format, ...)
	__attribute__((format(printf, 2, 3)));
/* Counts toward a limit on all that a small file could make the reader do. */
bool nft_spend(struct translator *translator, size_t work);
void nft_clear_rule(struct translator *translator);

/* matches.c: a match, or a statement that sets a key. */
bool nft_read_match(struct translator *translator);

/* Each of these starts at its keyword. */
bool nft_read_log(struct translator *translator);
bool nft_read_counter(struct translator *translator);
bool nft_read_reject(struct translator *translator);
bool nft_read_synproxy(struct translator *translator);
bool nft_read_helper(struct translator *translator);
bool nft_read_nat(struct translator *translator);
/* Gives the pool the addresses or the ports, whichever the range holds. */
void nft_set_pool(struct pool_range *pool, struct range range);
bool nft_read_meter(struct translator *translator);
bool nft_read_set_change(struct translator *translator);
/* `limit`, `quota` or `ct count`. */
bool nft_read_stateful(struct translator *translator);
/* For data that changes no verdict. A lookup that misses ends the rule, so it must come last. */
bool nft_skip_idle_map(struct translator *translator);
/* Reads a name, and finds the object. Sets NULL, as unsupported, where a map picks it. */
bool nft_read_object(struct translator *translator, enum object_kind kind, struct object **object);
/* Has `read` go over each of the object's settings. */
bool nft_read_settings(struct translator *translator, const struct object *object,
		       bool (*read)(struct translator *translator, void *user), void *user);

/* emit.c */
bool nft_emit(struct translator *translator);

/* chains.c */
/* Translates the chains that wait, and those that they lead to. */
bool nft_translate_chains(struct translator *translator);
/* A chain for a part of the current rule. */
bool nft_generate_chain(struct translator *translator, uint32_t *chain);
/* The policy's chain for an object, which is translated in its turn. */
bool nft_reach(struct translator *translator, struct object *object, struct position position,
	       uint32_t *chain);
/* Writes the object's name, with as much of its table's as sets it apart from `taken`. */
struct word nft_unique_name(struct translator *translator, const struct object *object,
			    const struct intern *taken, char buffer[MAX_UNIQUE_NAME]);
/* The string under which the state of a named limit or meter is shared. */
bool nft_state_name(struct translator *translator, const struct object *table, struct word name,
		    uint32_t *string);
