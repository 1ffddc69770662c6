/* Run-time changes to sets of tuples. They take effect through a new build of the rules. */
#pragma once

#include "rules/changes/change.h"

struct tuple_change {
	uint32_t set;
	/* A number in `texts`. */
	uint32_t text;
	bool adds;
};

/* Zero-initialise it. */
struct tuple_changes {
	VECTOR(struct tuple_change) list;
	struct intern texts;
};

/*
 * Sets `addresses` from `text`. What is no address may be a tuple, which only its set can tell. It
 * becomes a RANGE_NUMBER that is equal for equal texts.
 */
void change_read_element(struct change *change);

static inline bool change_is_on_tuples(const struct change *change)
{
	return change->kind >= CHANGE_SET_ADD && change->addresses.kind == RANGE_NUMBER;
}

/* Checks the change's text against the columns of the set. */
bool tuple_changes_add(struct tuple_changes *all, const struct policy *policy, uint32_t set,
		       const struct change *change, struct error *error);
bool tuple_changes_copy(struct tuple_changes *copy, const struct tuple_changes *all);
/* To a policy that is a fresh copy, and to the terms in it that stand for those sets. */
bool tuple_changes_apply(const struct tuple_changes *all, struct policy *policy,
			 struct error *error);
void tuple_changes_free(struct tuple_changes *all);

/* Sets `holds` to whether the set has all of the element that `text` gives. */
bool tuples_hold_text(const struct policy *policy, uint32_t set, const char *text, bool *holds,
		      struct error *error);
