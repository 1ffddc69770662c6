/*
 * How one family's conditions go into the key. layout.h has the idea.
 *
 * An atom is a piece of a dimension that no test divides: an interval of values, or a combination
 * of sets. A predicate is what a condition asks of one dimension. A class is the atoms on which all
 * predicates agree. The calls here fail only for lack of memory.
 */
#pragma once

#include "rules/match/layout.h"
#include "rules/match/membership.h"

enum placement {
	PLACE_TAG,
	PLACE_CONTEXT,
	/* The key has no room, so the steps that test it are checked one packet at a time. */
	PLACE_NOWHERE,
};

struct class_run {
	uint32_t first, last;
};

struct predicate {
	/* The classes that meet it, and how many those are. */
	uint32_t first_run, run_count, class_count;
	/* For sets placed nowhere: addresses that include all that meet it, and whether no others.
	 */
	uint32_t first_span, span_count;
	bool exact;
};

struct dimension_plan {
	enum field field;
	/* The steps that test it. */
	size_t weight;
	/* Lists of tests. Number 0 is the empty list. */
	struct intern tests;
	struct predicate *predicates;
	/* By condition. */
	uint32_t *predicate_of;

	VECTOR(uint64_t) starts;
	size_t atom_count;
	uint32_t *class_of;
	/* 0 if finding the classes would take too long. */
	uint32_t class_count;
	VECTOR(struct class_run) runs;
	VECTOR(struct interval) spans;

	enum placement placement;
	uint32_t stride;
};

struct plan {
	const struct program *program;
	enum family family;
	/* By condition, how many steps have it. */
	uint32_t *weights;
	struct membership membership;
	/* Only those that some step tests, the most significant digit first. */
	struct dimension_plan dimensions[DIMENSION_COUNT];
	unsigned dimension_count;
	/* The number of values that the dimensions take in `tag` and in `context`. */
	uint32_t sizes[PLACE_NOWHERE];
	/* The number of each kind of pass. It equals the one before if it has nothing more to hide.
	 */
	unsigned passes[PASS_KINDS];
};

/* Set `program` and `family` first. */
bool plan_make(struct plan *plan);
void plan_free(struct plan *plan);

/* Fills a dimension in, up to its runs. */
bool plan_find_predicates(struct plan *plan, struct dimension_plan *dimension);
bool plan_find_classes(const struct plan *plan, struct dimension_plan *dimension);
/* Gives each predicate of a set dimension at most `limit` spans. */
bool plan_find_spans(const struct plan *plan, struct dimension_plan *dimension, unsigned limit);

static inline const struct predicate *plan_predicate(const struct dimension_plan *dimension,
						     uint32_t condition)
{
	uint32_t number = dimension->predicate_of[condition];

	return number ? &dimension->predicates[number] : NULL;
}

bool condition_names_sets(const struct program *program, uint32_t condition);

/* Builds the table, its verdicts and its passes. */
bool rows_build(const struct plan *plan, const struct matcher_options *options,
		struct family_table *table, struct error *error);
