/*
 * A ruleset with its chains flattened away: for each hook and family, one list of steps. The
 * matcher is built from it, and analysis works on it.
 *
 * A step matches a packet that lies in its box and meets its condition. A condition is a list of
 * tests, all of which must hold, on the context and on set membership. A packet takes the first
 * step that it matches. That step decides, or sends it on to the first that it matches from some
 * later place. The steps that one visit to a rule yields are disjoint.
 *
 * Fields are plain numbers here, and independent of each other. Real packets fill only a part of
 * that space: FIELD_PORTLESS is 1 exactly for later fragments and protocols without ports, and
 * both ports are then 0.
 */
#pragma once

#include <stddef.h>

#include "base/intern.h"
#include "packet/header.h"
#include "packet/verdict.h"
#include "rules/model/actions.h"
#include "rules/model/intervals.h"

/* The condition without tests. */
#define CONDITION_ALWAYS 0
/* The empty toll. */
#define NO_TOLL 0
/* How deeply routines may call each other. */
#define MAX_CALLS 6

/* A condition's tests are sorted by field, then subject, and no pair of those comes twice. */
struct test {
	uint32_t field;
	/*
	 * For an address, an index into `sets`, and the value is 1 if that holds it. For a mark,
	 * the mask that the value is under, or 0.
	 */
	uint32_t subject;
	/* For program_values(). Neither empty nor the whole field. */
	uint32_t values;
};

static inline bool tests_set(const struct test *test)
{
	return test->field <= FIELD_DST;
}

/* What a step does if its operations pass. If they fail, the packet goes on behind it. */
enum step_kind {
	/* Gives the verdict. */
	STEP_DECIDE,
	/* Goes on behind the step. */
	STEP_NOTE,
	/* The same, but where its operations fail the packet goes on at `skip_to`. */
	STEP_ENTER,
	/* Goes on at `skip_to`. */
	STEP_LEAVE,
	/*
	 * Goes on at `routine`. A routine is a large chain with many callers, which is laid out
	 * only once, behind the list's own steps.
	 */
	STEP_CALL,
	/* Ends a routine, and goes on behind its call. */
	STEP_BACK,
	/* Ends all routines, and goes on at the `skip_to` of the first call. */
	STEP_UNWIND,
};

struct step {
	/* `rule` is set for every kind. VERDICT_LOG logs a packet whose operations pass. */
	struct verdict verdict;
	uint32_t condition;
	/* The rule of the base chain that this step descends from. */
	uint32_t origin : 24;
	/* An operation of its rule has a table with keys, which is worth fetching early. */
	bool keyed : 1;
	/*
	 * The rules that a packet has met on its way here, and that are counted now: from `toll` up
	 * to `toll_end`. A call counts its own rule, and keeps its toll for a routine that decides.
	 */
	uint32_t toll;
	union {
		uint32_t toll_end, routine;
	};
	uint32_t skip_to : 24, kind : 3;
	/* Its rule has operations: some can fail, change a field, or depend on earlier packets. */
	bool operates : 1, guarded : 1, changes : 1, ordered : 1;
	/* Asks the matcher to make its deletion at run time cheap, however much it overlaps. */
	bool removable : 1;
};

_Static_assert(WEIR_MAX_BOXES < 1 << 24, "skip_to holds any step");

/* A jump costs a packet no step of its own. It is counted when the packet leaves the chain. */
struct toll {
	uint32_t rule, next;
	/* As in a step. */
	uint32_t origin;
};

static inline bool step_skips(const struct step *step)
{
	return step->kind != STEP_DECIDE && step->kind != STEP_NOTE && step->skip_to;
}

struct step_list {
	enum family family;
	/* One for each step. `tag` and `context` are left open. */
	union {
		struct weir_box *boxes;
		struct weir_box6 *boxes6;
	};
	/* One more, at `count`, decides for a packet that matches nothing. */
	struct step *steps;
	size_t count;
	/* The steps before the routines, and among them those of the policy's entry. */
	size_t own_count, entry_first, entry_end;
	/* Whether the entry is the last base chain, so that its `forward` is final. */
	bool entry_decides;
	/* The fields that its operations may change. */
	field_set changes;
};

struct program {
	struct step_list lists[HOOK_COUNT][FAMILY_COUNT];
	/* Equal contents have equal numbers. */
	struct intern conditions, values;
	VECTOR(struct toll) tolls;
	/* The addresses of those with a name are borrowed from the policy. */
	struct address_set *sets;
	size_t set_count;
	/* Port names, by the value of FIELD_IN and FIELD_OUT and by ACTION_FORWARD_OUT's target. */
	struct intern ports;
	/* The fields that operations need. */
	field_set needs;
	/* Whether it has a meaning for later fragments. */
	bool fragments;
};

static inline const struct test *program_tests(const struct program *program, uint32_t condition,
					       size_t *count)
{
	*count = intern_size(&program->conditions, condition) / sizeof(struct test);
	return intern_get(&program->conditions, condition);
}

static inline const struct interval *program_values(const struct program *program, uint32_t values,
						    size_t *count)
{
	*count = intern_size(&program->values, values) / sizeof(struct interval);
	return intern_get(&program->values, values);
}

/* The largest value that a test on the field can see. */
field_value program_test_max(const struct program *program, enum field field);

/* The box of a step, in the form that both families share. */
void step_box(const struct step_list *list, size_t step, struct interval box[KEY_FIELDS]);

bool step_box_holds(const struct step_list *list, size_t step, const struct header *header);
bool program_test_allows(const struct program *program, const struct test *test, field_value value);
bool program_test_holds(const struct program *program, const struct test *test,
			const struct header *header);
bool program_condition_holds(const struct program *program, uint32_t condition,
			     const struct header *header);
bool program_step_matches(const struct program *program, const struct step_list *list, size_t step,
			  const struct header *header);

/* The first step that descends from `rule` of the entry, or from a later one. */
uint32_t first_step_from(const struct step_list *list, uint32_t rule);

void program_free(struct program *program);
