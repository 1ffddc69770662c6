/*
 * How the steps of a list go into keys. layout.h has the idea.
 *
 * An atom is the addresses that lie in the same sets. A profile is a condition and the levels at
 * which a step is seen. A predicate is what a profile asks of one dimension, and a class is the
 * values on which all predicates agree. The calls here fail only for lack of memory.
 */
#pragma once

#include "rules/compile/course.h"
#include "rules/match/layout.h"
#include "rules/match/partition.h"

/* What a step needs of the levels. */
enum want {
	WANT_LEVEL = 1,
	/* A packet can go on behind it, or it would be good if one could. */
	WANT_BEHIND = 2,
	WANT_WISH = 4,
	/* It starts a routine. */
	WANT_START = 8,
};

/* All zero if no step has a level. */
struct levels {
	uint32_t count;
	/* By step. */
	struct resume *resumes;
	struct class_run *seen;
};

/* `wants` has an element for each step and one more. */
void levels_survey(const struct program *program, const struct step_list *list, uint8_t *wants);
bool levels_assign(const struct step_list *list, const uint8_t *wants, struct levels *result);
void levels_free(struct levels *levels);

/* Zero-initialise it and set `family`. */
struct atoms {
	enum family family;
	uint32_t count, unlisted;
	/* The addresses that some set holds, in order. Each value is an atom. */
	VECTOR(struct weir_interval) spans;
	VECTOR(struct weir_interval6) spans6;
	/* By set, and one more: where its atoms start among the runs. */
	size_t *first_runs;
	run_list runs;
};

/* Over the sets that the list's steps test. */
bool atoms_find(struct atoms *atoms, const struct program *program, const struct step_list *list);
bool atoms_add_span(struct atoms *atoms, struct interval addresses, uint32_t value);
size_t atoms_map_size(const struct atoms *atoms);
void atoms_map_init(const struct atoms *atoms, void *memory, enum weir_isa isa);
void atoms_free(struct atoms *atoms);

enum slot {
	SLOT_SRC = FIELD_SRC,
	SLOT_DST = FIELD_DST,
	SLOT_SRC_PORT = FIELD_SRC_PORT,
	SLOT_DST_PORT = FIELD_DST_PORT,
	SLOT_TAG,
	SLOT_CONTEXT,
	SLOT_COUNT,
	SLOT_NONE = SLOT_COUNT,
};

struct slot_place {
	uint8_t word, shift;
	uint32_t max;
};

extern const struct slot_place slot_places[SLOT_COUNT];

struct profile {
	uint32_t condition;
	struct class_run seen;
};

struct predicate {
	/* The classes that meet it, and how many those are. */
	uint32_t first_run, run_count, class_count;
};

struct dimension_plan {
	enum field field;
	uint32_t mask;
	/* The steps that test it. */
	size_t weight;
	/* Lists of tests, or ranges of levels. Number 0 is the empty list. */
	struct intern questions;
	struct predicate *predicates;
	/* By profile. */
	uint32_t *predicate_of;
	/* Where each piece of its values starts, and that piece's class. */
	VECTOR(uint64_t) starts;
	VECTOR(uint32_t) classes;
	/* 0 if finding the classes would take too long. */
	uint32_t class_count;
	run_list runs;
	enum slot slot;
	uint32_t stride;
};

/* What the groups of one list share. */
struct planning {
	const struct program *program;
	const struct step_list *list;
	struct levels levels;
	struct atoms atoms;
	VECTOR(struct plan) plans;
};

/* For one group. */
struct plan {
	const struct planning *planning;
	struct step_numbers steps;
	/* Number 0 asks nothing. */
	struct intern profiles;
	/* By position in `steps`, and by profile. */
	uint32_t *profile_of;
	VECTOR(uint32_t) weights;
	/* The key fields that some step narrows. */
	field_set narrowed;
	/* The most significant digit first. */
	VECTOR(struct dimension_plan) dimensions;
	/* The number of values that the dimensions take in each slot. */
	uint64_t sizes[SLOT_COUNT];
};

/* Fills `plans`, `levels` and `atoms`. Set `program` and `list` first. */
bool plan_list(struct planning *planning, struct error *error);
void planning_free(struct planning *planning);

/* Fills `dimensions`, each up to its runs. */
bool plan_find_dimensions(struct plan *plan);
void dimension_plan_free(struct dimension_plan *dimension);
/* The largest value of a dimension. */
uint64_t dimension_max(const struct planning *planning, const struct dimension_plan *dimension);

/* Gives each dimension a slot, or SLOT_NONE. */
bool plan_place(struct plan *plan);

static inline const struct predicate *plan_predicate(const struct dimension_plan *dimension,
						     uint32_t profile)
{
	uint32_t number = dimension->predicate_of[profile];

	return number ? &dimension->predicates[number] : NULL;
}

bool condition_names_sets(const struct program *program, uint32_t condition);

/* Builds the table of a group, and the codes of its dimensions. */
bool rows_build(const struct plan *plan, const struct matcher_options *options,
		struct step_group *group, struct error *error);
