/*
 * What the parts of policy_flatten() share.
 *
 * A region is a box and a condition. Flattening walks the chains depth first and carries the region
 * of packets that get there. Each rule adds a step for its part of that region. A `return` adds no
 * step. Its region becomes a cut, which is subtracted from the later rules of its chain.
 *
 * The first failure sets `failed` and the error. Every call then yields nothing, so that callers
 * need to check only where they loop.
 */
#pragma once

#include "rules/compile/flatten.h"
#include "rules/model/intervals.h"

/* The condition that no packet meets. */
#define CONDITION_NEVER UINT32_MAX

struct region {
	struct interval box[KEY_FIELDS];
	uint32_t condition;
};

/* It holds until the chain at depth `scope` ends. */
struct cut {
	struct region region;
	unsigned scope;
};

typedef VECTOR(struct region) region_list;
typedef VECTOR(struct cut) cut_list;
typedef VECTOR(uint32_t) number_list;

/* A rule's matches in one family. Its regions are all the combinations of these lists. */
struct shape {
	/* Numbers in `lists`: of intervals for each key field, and of disjoint conditions. */
	uint32_t values[KEY_FIELDS], conditions;
	bool known;
};

struct flattener {
	const struct policy *policy;
	const struct flatten_options *options;
	struct program *program;
	struct error *error;
	bool failed;

	enum family family;
	/* Whether any rule names fragments. If none does, later fragments are never classified. */
	bool fragments;
	/* The rule in hand, and the one in the entry chain that led to it. */
	uint32_t rule, origin;
	size_t max_memory, work;
	size_t step_capacity;

	struct intern lists;
	/* By rule, for the rules of called chains, which may be met many times. */
	struct shape *shapes;
	VECTOR(struct address_set) sets;
	/* Numbers the nameless sets by family and content. */
	struct intern nameless;

	/* Doubts are regions that have left their chain, or have not: see chains.c. */
	cut_list cuts, doubts;
	/* Steps that wait for their `skip_to`, and how many open chains have such a step. */
	number_list skips;
	unsigned gates;

	/* Scratch space. */
	region_list pieces;
	number_list cut_stack;
	interval_list intervals;
	VECTOR(struct test) tests;
};

/* Both return false. */
bool flattener_no_memory(struct flattener *flattener);
bool flattener_refuse(struct flattener *flattener, const char *limit);
/* Counts work, in box comparisons, against the limits. `bytes` is scratch space now in use. */
bool flattener_charge(struct flattener *flattener, size_t work, size_t bytes);

/* Gives the step its region and origin. A gate also joins `skips`. */
void flattener_add_step(struct flattener *flattener, const struct region *region, struct step step);

void flatten_entry_chain(struct flattener *flattener);

/* Adds the ports that a term names, and returns the field that they are values of. */
enum field ports_of_term(struct flattener *flattener, const struct term *term,
			 const struct range *ranges, interval_list *ports);

/* The condition of one test. `values` is normalised, and may be empty or whole. */
uint32_t condition_of(struct flattener *flattener, enum field field, uint32_t set,
		      const struct interval *values, size_t count);
uint32_t condition_equal(struct flattener *flattener, enum field field, uint32_t set,
			 unsigned value);
uint32_t condition_and(struct flattener *flattener, uint32_t a, uint32_t b);
bool conditions_overlap(const struct flattener *flattener, uint32_t a, uint32_t b);
bool condition_implies(const struct flattener *flattener, uint32_t a, uint32_t b);
/* Fills the empty `rest` with disjoint conditions that together mean `condition` and none of the
 * `others`. */
void condition_subtract(struct flattener *flattener, uint32_t condition, const uint32_t *others,
			size_t count, number_list *rest);
field_value condition_field_max(const struct flattener *flattener, enum field field);

/* Adds the disjoint regions that the rule in hand matches within `within`. */
void rule_regions(struct flattener *flattener, const struct region *within, bool called,
		  region_list *regions);

/* Says whether anything is left. */
bool region_narrow(struct flattener *flattener, struct region *region, const struct region *to);
/* Adds the disjoint pieces of `region` that lie in none of the cuts. */
void region_subtract(struct flattener *flattener, const struct region *region,
		     const struct cut *cuts, size_t count, region_list *pieces);
