/*
 * The dynamic sets and `recent` lists that a policy names, and the operations on them. A set lasts
 * across reloads by its name. If its size or the entries in the file change, a new set takes over
 * what was added to the old one.
 */
#pragma once

#include "dataplane/meter/dynamic_set.h"
#include "dataplane/operations.h"

extern const struct operator_row member_operator, add_operator, remove_operator, recent_operator;

/* One policy's hold on a set. */
struct set_hold {
	struct dynamic_set *set;
	const char *name;
	/* In seconds, for an entry that does not say. 0 is for ever. */
	uint32_t timeout;
};

typedef VECTOR(struct set_hold) set_holds;

/* Adds a hold on each set of the policy. Release them also after a failure. */
bool sets_hold_all(const struct opening *opening, set_holds *holds, struct error *error);
bool set_hold_for(const struct opening *opening, const struct operation *operation,
		  struct set_hold *hold, struct error *error);
/* Sets and `recent` lists have separate names. NULL if there is none. */
const struct set_hold *set_hold_find(const set_holds *holds, const char *name, bool recent);
/* A second hold on the same set, which any thread may release. */
struct set_hold set_hold_again(const struct set_hold *hold);
void set_release(struct set_hold *hold);

/* A `recent` list goes by source unless it says otherwise. */
static inline const struct selector *set_selector(const struct operation *operation)
{
	static const struct selector by_source = {.count = 1, .fields = {FIELD_SRC}};

	return operation && operation->per.count ? &operation->per : &by_source;
}

static inline uint64_t set_end(uint64_t now, uint32_t timeout)
{
	return timeout ? now + timeout * SECOND : SET_FOREVER;
}
