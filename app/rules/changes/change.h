/*
 * A change to the rules at run time. changes.h sums up a list of them, and overlay.h puts that sum
 * in front of tables that are already built.
 */
#pragma once

#include "rules/formats/native/packet_text.h"
#include "rules/match/ruleset.h"

enum change_kind {
	CHANGE_ADD,
	CHANGE_DELETE,
	CHANGE_SET_ADD,
	CHANGE_SET_REMOVE,
};

enum change_position {
	POSITION_FIRST,
	POSITION_LAST,
	POSITION_BEFORE,
	POSITION_AFTER,
};

/* Nothing keeps a pointer into a change. */
struct change {
	enum change_kind kind;
	/* ADD: the name for a rule whose text gives none. DELETE: every rule so named. Else a set.
	 */
	const char *name;
	/* ADD: one native rule, for the entry chain or the anchor's chain. Its name must be new.
	 * For a set, the addresses as they were written. */
	const char *text;
	enum change_position position;
	const char *anchor;
	struct range addresses;
	/* If it does not apply, warn through the options and go on. */
	bool optional;

	/* The rest is for the journal that keeps it. Its end in seconds of the wall clock, or 0. */
	double expires;
	bool expired;
	/* Only gives its addresses the membership that the file and the journal say. */
	bool restores;
	/* It goes unless the trial is confirmed, and is not on the disk. */
	bool on_trial;
	/* It kept the rules from building at the start, and is left out. */
	bool skipped;
};

/* Sets `name` to the one that the rule's text gives, from malloc(), or to NULL. */
bool change_rule_name(const char *text, char **name, struct error *error);
/* Passes on what `weir check` would say of the rule's text. */
bool change_rule_warnings(const char *text, void (*warn)(void *user, const char *message),
			  void *user, struct error *error);
bool policy_has_rule(const struct policy *policy, const char *name);

/*
 * A policy with the changes applied in order. With none, it is `source` with one more owner.
 * Other threads may go on reading `source`, and either may be freed first.
 */
struct policy *policy_change(struct policy *source, const struct change *list, size_t count,
			     const struct ruleset_options *options, struct error *error);
/* A copy of `source` in which the set has these addresses. */
struct policy *policy_replace_set(const struct policy *source, const char *name,
				  const struct address_set *addresses,
				  const struct ruleset_options *options, struct error *error);
