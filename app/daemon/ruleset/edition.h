/* One state of the rules: a base, the overlay in front of it, and the snapshot that workers see. */
#pragma once

#include "daemon/ruleset/base.h"
#include "daemon/state/journal.h"
#include "rules/changes/changes.h"

struct edition {
	atomic_uint references;
	struct base *base;
	/* NULL while the base holds every change. */
	struct overlay *overlay;
	/* Its `generation` and `shaper` are set when it is published. */
	struct snapshot snapshot;
};

/* Takes over the reference to the base, even when it fails. */
struct edition *edition_new(struct base *base, struct error *error);
/* `previous` with the changes. The cost is independent of the base. */
struct edition *edition_amend(struct edition *previous, const change_list *list,
			      const struct ruleset_options *options, struct error *error);
struct edition *edition_hold(struct edition *edition);
void edition_release(struct edition *edition);

/* Rule numbers lie below this. edition_rule() returns false for those that were deleted. */
size_t edition_rule_numbers(const struct edition *edition);
bool edition_rule(const struct edition *edition, uint32_t rule, struct rule_view *view);
size_t edition_rule_count(const struct edition *edition);
/* How it differs from its base's policy. It borrows from the edition. */
struct changes edition_changes(const struct edition *edition);

/*
 * Hands the state of unchanged rules from one base to another: the first before `next` is
 * published, the second once no worker holds `old`.
 */
void edition_inherit_limits(struct edition *next, const struct edition *old);
void edition_inherit_counters(struct edition *next, const struct edition *old);
/* For an edition that was in force before: clears the counters that it will inherit again. */
void edition_forget_counters(struct edition *next, const struct edition *old);
