/*
 * Changes that take effect in front of a ruleset, at a cost that depends on the changes alone.
 *
 * A few changes reach too far for that: adding or deleting a rule that jumps or returns, adding one
 * to a called chain, and deleting one that uncovers thousands. An overlay that holds such a change
 * builds whole tables of its own. It then takes as long as a build, and asks to be folded in.
 */
#pragma once

#include "rules/changes/change.h"

struct overlay;

/*
 * `previous`, which may be NULL, with the changes applied in order: all of them or none. An overlay
 * is immutable. It borrows `base`, but nothing from `previous`.
 */
struct overlay *overlay_apply(const struct ruleset *base, const struct overlay *previous,
			      const struct change *list, size_t count,
			      const struct ruleset_options *options, struct error *error);
void overlay_free(struct overlay *overlay);

/* Puts it in front of base->matcher or a copy of that. Free the result before either. */
struct matcher *overlay_matcher(const struct overlay *overlay, const struct matcher *base,
				struct error *error);

/* Added rules are numbered on from the base's, and no number is used twice. */
size_t overlay_rule_numbers(const struct overlay *overlay);
const struct changes *overlay_changes(const struct overlay *overlay);

/* The added and deleted rules and the changed address ranges. OVERLAY_WHOLE if costly. */
size_t overlay_weight(const struct overlay *overlay);

#define OVERLAY_WHOLE ((size_t)UINT32_MAX)

/* Strings that are not set are empty. */
struct rule_view {
	const char *file, *name, *text, *log_prefix;
	uint32_t line;
	const struct policy *policy;
	const struct rule *rule;
};

/* The calls below take NULL for no overlay. This one returns false for a deleted rule. */
bool overlay_rule(const struct ruleset *base, const struct overlay *overlay, uint32_t number,
		  struct rule_view *view);
size_t overlay_rule_count(const struct ruleset *base, const struct overlay *overlay);
/* Writes the overlay_rule_count() numbers of the live rules, in order. */
void overlay_order(const struct ruleset *base, const struct overlay *overlay, uint32_t *numbers);
