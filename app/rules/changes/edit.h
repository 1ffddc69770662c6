/* Changes to the rules at run time. */
#pragma once

#include "rules/formats/native/packet_text.h"
#include "rules/match/ruleset.h"

enum edit_kind {
	EDIT_ADD,
	EDIT_DELETE,
	EDIT_SET_ADD,
	EDIT_SET_REMOVE,
};

enum edit_position {
	POSITION_FIRST,
	POSITION_LAST,
	POSITION_BEFORE,
	POSITION_AFTER,
};

/* Nothing keeps a pointer into an edit. */
struct edit {
	enum edit_kind kind;
	/* ADD: the name for a rule whose text gives none. DELETE: every rule so named. Else a set.
	 */
	const char *name;
	/* ADD: one native rule, for the entry chain or the anchor's chain. Its name must be new. */
	const char *text;
	enum edit_position position;
	const char *anchor;
	struct range addresses;
	/* If it does not apply, warn through the options and go on. */
	bool optional;
};

/* Sets `name` to the one that the rule's text gives, from malloc(), or to NULL. */
bool edit_rule_name(const char *text, char **name, struct error *error);
/* Passes on what `weir check` would say of the rule's text. */
bool edit_rule_warnings(const char *text, void (*warn)(void *user, const char *message), void *user,
			struct error *error);
bool policy_has_rule(const struct policy *policy, const char *name);

/*
 * A policy with the edits applied in order. With none, it is `source` with one more owner.
 * Other threads may go on reading `source`, and either may be freed first.
 */
struct policy *policy_edit(struct policy *source, const struct edit *edits, size_t count,
			   const struct ruleset_options *options, struct error *error);
/* A copy of `source` in which the set has these addresses. */
struct policy *policy_replace_set(const struct policy *source, const char *name,
				  const struct address_set *addresses,
				  const struct ruleset_options *options, struct error *error);
