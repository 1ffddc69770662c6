/*
 * What the parts of policy_flatten() share.
 *
 * A region is a box and a condition. Flattening walks the chains depth first and carries the region
 * of packets that get there. Each rule adds a step for its part of that region. No region is ever
 * taken out of another: a `return` is a step that skips the rest of its chain.
 *
 * The first failure sets `failed` and the error. Every call then yields nothing, so that callers
 * need to check only where they loop.
 */
#pragma once

#include "rules/compile/flatten.h"

/* The condition that no packet meets. */
#define CONDITION_NEVER UINT32_MAX

/* A longer list of addresses becomes a set, so that it does not multiply with others. */
#define MAX_SPELT_OUT 64

struct region {
	struct interval box[KEY_FIELDS];
	uint32_t condition;
};

/* Packets that may be in the chain of `frame`, or may have left it: see chains.c. */
struct doubt {
	struct region region;
	struct frame_of_chain *frame;
};

typedef VECTOR(struct region) region_list;
typedef VECTOR(uint32_t) number_list;

/* A rule's matches in one family. Its regions are all the combinations of these lists. */
struct rule_shape {
	/* Numbers in `lists`: of intervals for each key field, and of disjoint conditions. */
	uint32_t values[KEY_FIELDS], conditions;
	bool known;
};

/* A chain that is laid out once for the callers in one kind of base chain. */
struct routine {
	uint32_t chain;
	bool final;
	uint32_t first_step;
};

struct flattener {
	const struct policy *policy;
	const struct flatten_options *options;
	struct program *program;
	struct error *error;
	bool failed;
	struct step_list *list;
	enum hook hook;
	enum family family;
	/* Whether any rule names fragments. If none does, later fragments are never classified. */
	bool fragments;
	/* The fields that some rule tests, and those whose values cannot be known. */
	field_set tested, unknown;
	/* The rule in hand, and the one in the base chain that led to it. */
	uint32_t rule, origin;
	size_t max_memory, work, step_count, step_bytes;
	size_t step_capacity;
	struct intern lists;
	/* By rule, for the rules of called chains, which may be met many times. */
	struct rule_shape *shapes;
	VECTOR(struct address_set) sets;
	/* Numbers the nameless sets by family and content. */
	struct intern nameless;
	/* By chain: whether it is worth a routine. */
	bool *shared;
	/* By chain: the fields that it and its callees may change. */
	field_set *changes;
	VECTOR(struct routine) routines;
	VECTOR(struct doubt) doubts;
	/* Scratch space. */
	interval_list intervals;
	VECTOR(struct test) tests;
};

/* Both return false. */
bool flattener_no_memory(struct flattener *flattener);
bool flattener_refuse(struct flattener *flattener, const char *limit);

/* Counts work, in box comparisons, against the limits. `bytes` is scratch space now in use. */
bool flattener_charge(struct flattener *flattener, size_t work, size_t bytes);

/* Gives the step its region and origin. Returns its index, which means nothing after a failure. */
uint32_t flattener_add_step(struct flattener *flattener, const struct region *region,
			    struct step step);
/* The toll of `rule` and those of `toll`. */
uint32_t flattener_add_toll(struct flattener *flattener, uint32_t rule, uint32_t toll);

/* Fills the list of the hook and family in hand. Returns the step for what matches nothing. */
struct step flatten_hook(struct flattener *flattener);

/* Sets `shared` and `changes`. Fails only for lack of memory. */
bool survey_chains(struct flattener *flattener);

/* Adds the ports that a term names. */
void ports_of_term(struct flattener *flattener, const struct term *term, const struct range *ranges,
		   interval_list *ports);

/* The condition of one test. `values` is normalised, and may be empty or whole. */
uint32_t condition_of(struct flattener *flattener, enum field field, uint32_t subject,
		      const struct interval *values, size_t count);
uint32_t condition_equal(struct flattener *flattener, enum field field, uint32_t subject,
			 unsigned value);
uint32_t condition_without(struct flattener *flattener, uint32_t condition, field_set fields);
uint32_t condition_and(struct flattener *flattener, uint32_t a, uint32_t b);

/* Adds the disjoint regions that the rule in hand matches within `within`. */
void rule_regions(struct flattener *flattener, const struct region *within, bool called,
		  region_list *regions);

/* Says whether anything is left. */
bool region_narrow(struct flattener *flattener, struct region *region, const struct region *to);
