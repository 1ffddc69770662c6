/*
 * A ruleset with its chains flattened away: for each family, one list of steps in which the first
 * match wins. The matcher is built from it, and analysis works on it.
 *
 * A step matches a packet that lies in its box and meets its condition. A condition is a list of
 * tests, all of which must hold, on the context and on set membership. The steps that one visit
 * to a rule yields are disjoint, so a packet meets at most one of them.
 *
 * Fields are plain numbers here, and independent of each other. Real packets fill only a part of
 * that space: FIELD_PORTLESS is 1 exactly for later fragments and protocols without ports, and
 * both ports are then 0.
 */
#pragma once

#include <stddef.h>

#include "base/intern.h"
#include "packet/header.h"
#include "rules/model/verdict.h"

#define NO_LIMIT UINT32_MAX
/* The condition without tests. */
#define CONDITION_ALWAYS 0

/* Inclusive. Every list of intervals is sorted, and its members neither overlap nor touch. */
struct interval {
	field_value low, high;
};

struct interval4 {
	uint32_t low, high;
};

struct address_set {
	/* NULL for a long list that a rule spelt out. */
	const char *name;
	struct interval4 *ipv4;
	struct interval *ipv6;
	size_t count[FAMILY_COUNT], capacity[FAMILY_COUNT];
};

/* A condition's tests are sorted by field, then set, and no pair of those comes twice. */
struct test {
	uint32_t field;
	/* For FIELD_SRC_SET and FIELD_DST_SET, an index into `sets`. Else 0. */
	uint32_t set;
	/* For program_values(). Neither empty nor the whole field. */
	uint32_t values;
};

enum step_kind {
	/* Gives the verdict. Over its limit, the packet goes on to the next step. */
	STEP_DECIDE,
	/* Logs the packet if it is within the limit. The packet goes on either way. */
	STEP_LOG,
	/* A jump with a limit: over the limit, the packet goes on at `skip_to`. */
	STEP_ENTER,
	/* A return that depends on a limit: within it, the packet goes on at `skip_to`. */
	STEP_LEAVE,
};

struct step {
	/* `rule` is set for every kind. VERDICT_LOG on ENTER and LEAVE logs within the limit. */
	struct verdict verdict;
	uint32_t condition;
	uint32_t limit;
	uint32_t skip_to : 24, kind : 2;
	/* Asks the matcher to make its deletion at run time cheap, however much it overlaps. */
	bool removable : 1;
	/* The rule of the entry chain that this step descends from. */
	uint32_t origin;
};

_Static_assert(WEIR_MAX_BOXES < 1 << 24, "skip_to holds any step");

struct step_list {
	/* One for each step. `tag` and `context` are left open. */
	union {
		struct weir_box *boxes;
		struct weir_box6 *boxes6;
	};
	struct step *steps;
	size_t count;
	/* For a packet that no step decides. */
	struct verdict fallback;
};

struct program {
	struct step_list lists[FAMILY_COUNT];
	/* Equal contents have equal numbers. */
	struct intern conditions, values;
	/* The addresses of those with a name are borrowed from the policy. */
	struct address_set *sets;
	size_t set_count;
	/* Port names, by the value of FIELD_IN and FIELD_OUT and by ACTION_FORWARD_OUT's target. */
	struct intern ports;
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

/* The box of a step, in the form that both families share. */
void program_box(const struct program *program, enum family family, size_t step,
		 struct interval box[KEY_FIELDS]);
/* What a matching step does to a packet that is, or is not, within its limit. */
static inline bool step_decides(const struct step *step, bool admitted)
{
	return admitted && step->kind == STEP_DECIDE;
}

static inline bool step_logs(const struct step *step, bool admitted)
{
	return admitted && step->kind != STEP_DECIDE && step->verdict.flags & VERDICT_LOG;
}

static inline bool step_skips(const struct step *step, bool admitted)
{
	return step->kind == (admitted ? STEP_LEAVE : STEP_ENTER);
}

bool program_box_holds(const struct program *program, size_t step, const struct header *header);
bool program_test_allows(const struct program *program, const struct test *test, field_value value);
bool program_condition_holds(const struct program *program, uint32_t condition,
			     const struct header *header);
bool program_step_matches(const struct program *program, size_t step, const struct header *header);
/* The first step that descends from `rule` or from a later one. */
uint32_t first_step_from(const struct step_list *list, uint32_t rule);
void program_free(struct program *program);

/* Between the two forms of a box. `tag` and `context` are left open. */
struct weir_box box_pack(const struct interval box[KEY_FIELDS]);
struct weir_box6 box_pack6(const struct interval box[KEY_FIELDS]);
void box_unpack(const struct weir_box *packed, struct interval box[KEY_FIELDS]);
void box_unpack6(const struct weir_box6 *packed, struct interval box[KEY_FIELDS]);

/* Its low bound is above its high bound if the two do not overlap. */
static inline struct interval interval_common(struct interval a, struct interval b)
{
	return (struct interval){a.low > b.low ? a.low : b.low, a.high < b.high ? a.high : b.high};
}

void address_set_free(struct address_set *set);
/* The first interval that does not end below `value`, or `count`. */
size_t intervals_find(const struct interval *intervals, size_t count, field_value value);
bool intervals_hold(const struct interval *intervals, size_t count, field_value value);
bool address_set_holds(const struct address_set *set, enum family family, field_value address);

static inline struct interval address_set_at(const struct address_set *set, enum family family,
					     size_t index)
{
	if (family == FAMILY_IPV6)
		return set->ipv6[index];
	return (struct interval){set->ipv4[index].low, set->ipv4[index].high};
}
