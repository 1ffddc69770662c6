/*
 * What a rule does to a packet that its terms match: its operations in order, and then its verb.
 *
 * An operation is a test or an effect. A test that fails ends the rule, and the packet goes on to
 * the next. Each kind has a row in actions.c, with its traits and its native syntax, and an
 * operator in dataplane/ that carries it out. Everything else works from the row.
 */
#pragma once

#include "packet/header.h"
#include "packet/names.h"

/* The lists of rules on a packet's path, in order. */
enum hook {
	/* Before tracking. */
	HOOK_EARLY,
	HOOK_TRACKED,
	/* Like HOOK_SNAT, it sees only the first packet of a flow. */
	HOOK_DNAT,
	/* The destination is translated, and the egress is not yet known. */
	HOOK_TRANSLATED,
	HOOK_FORWARD,
	HOOK_SNAT,
	HOOK_LATE,
	HOOK_COUNT,
};

#define HOOK_BIT(hook) (1U << (hook))
#define NAT_HOOKS (HOOK_BIT(HOOK_DNAT) | HOOK_BIT(HOOK_SNAT))

extern const struct name hook_names[];

/* The first four equal enum action. */
enum verb {
	VERB_DROP,
	/* Ends its own base chain. The packet still has to pass the later ones. */
	VERB_FORWARD,
	/* `target` is a string: a port's name or number. */
	VERB_FORWARD_OUT,
	/* `target` indexes `classes`. */
	VERB_QUEUE,
	/* `target` indexes `chains`. After a goto, that chain's end is also the end of this one. */
	VERB_JUMP,
	VERB_GOTO,
	VERB_RETURN,
	/* Decides nothing. */
	VERB_CONTINUE,
};

extern const struct name verb_names[];

enum operation_kind {
	/* Tests. */
	OPERATION_LIMIT,
	OPERATION_OVER,
	OPERATION_CONNECTIONS,
	OPERATION_QUOTA,
	OPERATION_RECENT,
	OPERATION_MEMBER,
	OPERATION_TUPLE,
	OPERATION_LISTED,
	OPERATION_BITS,
	/* Effects. */
	OPERATION_ADD,
	OPERATION_REMOVE,
	OPERATION_SET,
	OPERATION_PICK,
	OPERATION_NOTRACK,
	OPERATION_MAX_FLOWS,
	OPERATION_HELPER,
	OPERATION_CLAMP_MSS,
	/* With VERB_DROP. A SYN proxy is also a test: it fails for a packet that it leaves alone.
	 */
	OPERATION_REJECT,
	OPERATION_SYNPROXY,
	/* With VERB_FORWARD. They end their whole hook. */
	OPERATION_DNAT,
	OPERATION_REDIRECT,
	OPERATION_SNAT,
	OPERATION_MASQUERADE,
	OPERATION_KINDS,
};

#define MAX_SELECTED 6
#define MAX_DYNAMIC_ENTRIES 16777216

/* Fields of a packet, in order, that make the key of a meter or a set. */
struct selector {
	uint8_t count;
	uint8_t fields[MAX_SELECTED];
	/* For an address: how many of its last bits are left out, by family. */
	uint8_t host_bits[MAX_SELECTED][FAMILY_COUNT];
};

/* A token bucket: `amount` per `seconds`, of which `burst` may come at once. */
struct rate {
	uint64_t amount, burst;
	uint32_t seconds;
	/* Whether it counts the bits of IP packets, and not packets. */
	bool bits;
};

/* Inclusive. Without addresses or ports, the packet keeps its own. */
struct pool_range {
	field_value low, high;
	uint16_t low_port, high_port;
	uint8_t family;
	bool has_addresses, has_ports;
};

enum recent_mode {
	RECENT_SET,
	RECENT_CHECK,
	RECENT_UPDATE,
	RECENT_REMOVE,
};

enum pick_mode {
	PICK_RANDOM,
	PICK_NEXT,
	/* Linux's jhash, of the selected fields as nftables lays them out. */
	PICK_HASH,
	/* Equal for both directions of a flow. */
	PICK_SYMMETRIC,
};

enum reject_answer {
	/* A reset for TCP, and otherwise "port unreachable". */
	REJECT_FITTING,
	REJECT_RESET,
	REJECT_NET_UNREACHABLE,
	REJECT_HOST_UNREACHABLE,
	REJECT_PROTO_UNREACHABLE,
	REJECT_PORT_UNREACHABLE,
	REJECT_NET_PROHIBITED,
	REJECT_HOST_PROHIBITED,
	REJECT_ADMIN_PROHIBITED,
	REJECT_POLICY_FAIL,
	REJECT_ROUTE,
};

enum helper {
	HELPER_FTP,
	HELPER_TFTP,
};

/* Which end of a flow OPERATION_TUPLE tests. */
enum tuple_end {
	TUPLE_ORIGINAL_SRC,
	TUPLE_ORIGINAL_DST,
	TUPLE_REPLY_SRC,
	TUPLE_REPLY_DST,
	/* The flow's protocol, which stands in the range as a port. */
	TUPLE_PROTOCOL,
};

/* Zero is the default of each member. Times are in seconds. */
struct operation {
	enum operation_kind kind;
	/* For a test: it passes where it would fail, and the reverse. */
	bool negated;
	/* A string. Limits, counts, quotas and recent lists of one name share their state. */
	uint32_t name;
	/* For MEMBER, ADD and REMOVE: an index into the policy's sets. */
	uint32_t set;
	/* The key for those three, for RECENT and PICK_HASH, and for state that is kept `per` key.
	 */
	struct selector per;
	/* For state with a key: the most entries, and how long one lasts. ADD overrides its set's.
	 */
	uint32_t size, timeout;
	union {
		/* LIMIT passes up to the rate, and OVER beyond it. */
		struct rate rate;
		/* CONNECTIONS passes once more than this are open, this one included. MAX_FLOWS. */
		uint32_t flows;
		/* QUOTA passes until this many have gone by. */
		uint64_t bytes;
		/* As iptables' match of that name. */
		struct {
			uint32_t mode, seconds, hits;
		} recent;
		struct {
			uint32_t end;
			struct pool_range range;
		} tuple;
		/* ADD: an entry that is there already keeps its time. */
		bool keeps_time;
		/* field = (field & ~clear) ^ value ^ ((source & source_mask) << left >> right). */
		struct {
			uint32_t field, clear, value;
			/* FIELD_SRC, which is 0, for none. */
			uint32_t source, source_mask, left, right;
		} assign;
		/* FIELD_PICK becomes `offset` and a number below `modulus`. */
		struct {
			uint32_t mode, modulus, offset, seed;
		} pick;
		/* The masked bits lie from `low` to `high`, which may wrap around. See
		 * packet/bits.h. */
		struct {
			uint32_t base, first, count, mask, low, high;
		} bits;
		uint32_t helper;
		/* CLAMP_MSS. 0 is what the route's MTU allows. */
		uint32_t mss;
		/* An enum reject_answer. */
		uint32_t answer;
		struct {
			/* What the cookie's SYN-ACK offers. Without `as_given`, the defaults. */
			uint32_t mss, window_scale;
			bool as_given, sack, timestamps;
		} proxy;
		struct {
			struct pool_range pool;
			/* `netmap` keeps the host bits, and `persistent` picks by source alone. */
			bool random, persistent, netmap, logged;
		} nat;
	};
};

enum trait {
	/* It can fail. */
	TRAIT_TEST = 1,
	/* It fails for the first packet ever, which is what `explain` shows. */
	TRAIT_FAILS_AT_FIRST = 2,
	/* It shares state with other packets, and so must see them in their order. */
	TRAIT_ORDERED = 4,
	TRAIT_NEEDS_FLOWS = 8,
	TRAIT_NEEDS_ROUTER = 16,
	/* It starts a native rule, and implies `verb`. */
	TRAIT_LEADS = 32,
	/* It may stand among a rule's matches. */
	TRAIT_OPTION = 64,
	TRAIT_ENDS_HOOK = 128,
};

enum argument_form {
	/* uint32_t up to `max`, or one of `names`. */
	ARGUMENT_NUMBER,
	/* uint32_t, written as one of `names` only. */
	ARGUMENT_NAME,
	/* uint32_t seconds: "90", "10min". */
	ARGUMENT_TIME,
	/* uint32_t: a string, a set. */
	ARGUMENT_STRING,
	ARGUMENT_SET,
	/* The members of `assign` up to the shifts. */
	ARGUMENT_ASSIGNMENT,
	/* uint64_t. */
	ARGUMENT_BYTES,
	/* bool: the keyword is there. */
	ARGUMENT_SWITCH,
	ARGUMENT_RATE,
	ARGUMENT_SELECTOR,
	ARGUMENT_POOL,
};

struct argument {
	/* NULL for one that must come, in its place. The others are optional, and follow. */
	const char *keyword;
	enum argument_form form;
	/* Into struct operation. 0 ends the list. */
	uint16_t offset;
	uint32_t max;
	const struct name *names;
};

#define MAX_ARGUMENTS 8

struct action_row {
	/* If it ends in '-', the first argument is joined on: "set-mark". */
	const char *keyword;
	unsigned traits;
	/* The HOOK_BIT()s where it may stand. 0 is all. */
	unsigned hooks;
	enum verb verb;
	/* The fields that it may change. operation_changes() has the whole answer. */
	field_set changes;
	struct argument arguments[MAX_ARGUMENTS];
};

extern const struct action_row action_rows[OPERATION_KINDS];

static inline unsigned operation_traits(const struct operation *operation)
{
	return action_rows[operation->kind].traits;
}

/* The fields that it reads, with FIELD_STATE if it needs flows, and those that it may change. */
field_set operation_needs(const struct operation *operation);
field_set operation_changes(const struct operation *operation);

bool operation_names_set(const struct operation *operation);

/* The HOOK_BIT()s where it may stand. */
unsigned operation_hooks(const struct operation *operation);

/* For OPERATION_SET: the new value of its field. */
uint64_t operation_assign(const struct operation *operation, uint64_t old, uint64_t source);

/* For OPERATION_PICK. `draw` counts up from one packet to the next. */
uint32_t operation_pick(const struct operation *operation, const struct header *header,
			uint64_t draw);
