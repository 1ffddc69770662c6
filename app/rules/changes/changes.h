/* What a run of changes comes to: how the rules now differ from a policy. */
#pragma once

#include "rules/changes/tuple_changes.h"
#include "rules/match/patch.h"

struct added_rule {
	/* Holds just this rule, with the names that it uses left undefined. */
	struct policy *parsed;
	/* Borrowed from that, or in a summary, where it is NULL, from the change. */
	const char *text, *name;
	uint32_t number;
	/* In the policy: its chain, and the rule that it stands before. */
	uint32_t chain, before;
};

struct changes {
	const struct policy *policy;
	/* In the order that they stand in. */
	VECTOR(struct added_rule) added;
	/* number << 32 | index for each added rule, sorted. */
	VECTOR(uint64_t) numbered;
	/* Sorted indexes of the policy's rules. */
	VECTOR(uint32_t) deleted;
	VECTOR(struct set_patch) sets;
	struct tuple_changes tuples;
	uint32_t next_number;
	/* The sets that the latest changes changed. */
	VECTOR(uint32_t) touched_sets;
};

static inline const struct rule *added_rule_of(const struct added_rule *added)
{
	return added->parsed->rules.items;
}

/* Starts from a copy of `previous`, or from nothing. Call changes_free() whatever it returns. */
bool changes_make(struct changes *changes, const struct policy *policy,
		  const struct changes *previous, const struct change *list, size_t count,
		  const struct ruleset_options *options, struct error *error);
/* The same in far less memory, but good only for changes_merge(), and while the changes last. */
bool changes_summarise(struct changes *changes, const struct policy *policy,
		       const struct change *list, size_t count,
		       const struct ruleset_options *options, struct error *error);
void changes_free(struct changes *changes);
bool changes_delete(const struct changes *changes, uint32_t rule);
/* NULL unless a live added rule has the number. */
const struct added_rule *changes_find_added(const struct changes *changes, uint32_t number);

struct set_change {
	uint32_t set;
	const struct change *change;
};

/* The part of changes_make() that concerns sets. It sorts the changes, which lie in one array. */
bool changes_sum_sets(struct changes *changes, const struct changes *previous,
		      struct set_change *list, size_t count, struct error *error);

size_t changes_rule_count(const struct changes *changes);
/* Writes the numbers of the live rules, in order. */
void changes_order(const struct changes *changes, uint32_t *numbers);

/* Both add a rule to the end of `policy`. `name` may be NULL, and yields to one in the text.
 * `known`, if set, says which sets are dynamic. */
bool policy_append_rule(struct policy *policy, const char *text, const char *name, uint32_t chain,
			const struct policy *known, struct error *error);
bool changes_append_rule(struct policy *policy, const struct added_rule *added, uint32_t chain,
			 struct error *error);
/* Gives `addresses`, which is empty, the content that one of the policy's sets now has. */
bool changes_copy_set(const struct changes *changes, uint32_t set, struct address_set *addresses);
bool changes_set_holds(const struct changes *changes, uint32_t set, enum family family,
		       field_value address);
/* The changed policy as a whole. Its rules are in the order of changes_order(). */
struct policy *changes_merge(const struct changes *changes, const struct ruleset_options *options,
			     struct error *error);
