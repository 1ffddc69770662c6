#include "rules/changes/changes.h"

#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "rules/compile/ports.h"
#include "rules/model/intervals.h"

/* Where a named rule stands. `added` indexes the added rules, and `rule` the policy's. */
struct spot {
	bool found, is_added;
	size_t added, rule;
};

static uint32_t hash_name(const char *name)
{
	return XXH3_64bits(name, strlen(name));
}

static bool has_name(const struct added_rule *added, const char *name, uint32_t hash)
{
	return added->name_hash == hash &&
	       strcmp(policy_string(added->parsed, added_rule_of(added)->name), name) == 0;
}

bool changes_delete(const struct changes *changes, uint32_t rule)
{
	return sorted_hold(changes->deleted.items, changes->deleted.count, rule);
}

/* The policy's rules of that name are named.items[*first] and on. Returns how many. */
static size_t find_named(const struct policy *policy, const char *name, size_t *first)
{
	uint64_t string = intern_find(&policy->strings, name, strlen(name));
	size_t end = policy->named.count;

	for (*first = 0; *first < end;) {
		size_t middle = (*first + end) / 2;

		if (policy->named.items[middle] >> 32 < string)
			*first = middle + 1;
		else
			end = middle;
	}
	while (end < policy->named.count && policy->named.items[end] >> 32 == string)
		end++;
	return end - *first;
}

bool policy_has_rule(const struct policy *policy, const char *name)
{
	return find_named(policy, name, &(size_t){0});
}

/* Several of the policy's rules may share a name. `last` picks the last of them. */
static struct spot find_rule(const struct changes *changes, const char *name, bool last)
{
	size_t first, count = find_named(changes->policy, name, &first);
	uint32_t hash = hash_name(name);

	for (size_t i = 0; i < count; i++) {
		uint32_t rule = changes->policy->named.items[first + (last ? count - 1 - i : i)];

		if (!changes_delete(changes, rule))
			return (struct spot){.found = true, .rule = rule};
	}
	for (size_t i = 0; i < changes->added.count && *name; i++)
		if (has_name(&changes->added.items[i], name, hash))
			return (struct spot){.found = true, .is_added = true, .added = i};
	return (struct spot){0};
}

/* Sets the rule's chain and `before`, and finds its index among the added rules. */
static bool place_rule(const struct changes *changes, const struct edit *edit,
		       struct added_rule *rule, size_t *index, struct error *error)
{
	const struct added_rule *added = changes->added.items;
	bool after = edit->position == POSITION_AFTER, last = edit->position == POSITION_LAST;

	rule->chain = changes->policy->entry;
	rule->before = last ? changes->policy->rules.count : 0;
	*index = last ? changes->added.count : 0;
	if (edit->position == POSITION_FIRST || last)
		return true;
	struct spot anchor = find_rule(changes, edit->anchor, after);

	if (!anchor.found)
		return fail(error, "no rule is named '%s'", edit->anchor);
	if (anchor.is_added) {
		rule->chain = added[anchor.added].chain;
		rule->before = added[anchor.added].before;
		*index = anchor.added + after;
		return true;
	}
	rule->chain = changes->policy->rules.items[anchor.rule].chain;
	rule->before = anchor.rule + after;
	while (*index < changes->added.count && added[*index].before <= anchor.rule)
		++*index;
	return true;
}

static bool check_names(const struct intern *used, const struct intern *known, const char *what,
			struct error *error)
{
	for (uint32_t i = 0; i < used->count; i++)
		if (*(const char *)intern_get(used, i) &&
		    intern_find(known, intern_get(used, i), intern_size(used, i)) == INTERN_NONE)
			return fail(error, "there is no %s '%s'", what,
				    (const char *)intern_get(used, i));
	return true;
}

static bool check_rule(const struct changes *changes, const struct policy *parsed,
		       const struct ruleset_options *options, struct error *error)
{
	const struct policy *policy = changes->policy;
	const char *name = policy_string(parsed, parsed->rules.items->name);
	struct program program = {0};

	if (find_rule(changes, name, false).found)
		return fail(error, "a rule is already named '%s'", name);
	bool ok = check_names(&parsed->set_names, &policy->set_names, "set", error) &&
		  check_names(&parsed->chain_names, &policy->chain_names, "chain", error) &&
		  check_names(&parsed->class_names, &policy->class_names, "class", error) &&
		  (!options->flatten.bound ||
		   (ports_collect(parsed, &options->flatten, &program, error) &&
		    ports_check(parsed, &program, &options->matcher.table, error)));

	program_free(&program);
	return ok;
}

static bool add_rule(struct changes *changes, const struct edit *edit,
		     const struct ruleset_options *options, struct error *error)
{
	struct added_rule rule = {0};
	size_t index;

	rule.parsed = vector_reserve(&changes->added, 1) ? policy_new() : NULL;
	if (!rule.parsed)
		return fail_no_memory(error);
	if (!policy_append_rule(rule.parsed, edit->text, edit->name, 0, changes->policy, error) ||
	    !check_rule(changes, rule.parsed, options, error) ||
	    !place_rule(changes, edit, &rule, &index, error)) {
		policy_free(rule.parsed);
		return false;
	}
	rule.name_hash = hash_name(policy_string(rule.parsed, added_rule_of(&rule)->name));
	rule.number = changes->next_number++;
	struct added_rule *slot = changes->added.items + index;

	memmove(slot + 1, slot, (changes->added.count++ - index) * sizeof *slot);
	*slot = rule;
	return true;
}

static bool delete_rules(struct changes *changes, const char *name, struct error *error)
{
	struct spot spot = find_rule(changes, name, false);
	size_t first, count = find_named(changes->policy, name, &first);

	if (!spot.found)
		return fail(error, "no rule is named '%s'", name);
	if (spot.is_added) {
		struct added_rule *slot = changes->added.items + spot.added;

		policy_free(slot->parsed);
		memmove(slot, slot + 1, (--changes->added.count - spot.added) * sizeof *slot);
		return true;
	}
	if (!vector_reserve(&changes->deleted, count))
		return fail_no_memory(error);
	for (size_t i = first; i < first + count; i++) {
		uint32_t rule = changes->policy->named.items[i];
		size_t at = first_not_below(changes->deleted.items, changes->deleted.count, rule);
		uint32_t *slot = changes->deleted.items + at;

		memmove(slot + 1, slot, (changes->deleted.count++ - at) * sizeof *slot);
		*slot = rule;
	}
	return true;
}

static struct set_patch *find_set_patch(struct changes *changes, uint32_t set)
{
	for (size_t i = 0; i < changes->sets.count; i++)
		if (changes->sets.items[i].set == set)
			return &changes->sets.items[i];
	if (!vector_push(&changes->sets, (struct set_patch){.set = set}))
		return NULL;
	return &changes->sets.items[changes->sets.count - 1];
}

/* The edits are of one kind and one set. */
static bool change_set(struct changes *changes, const struct edit *edits, size_t count,
		       struct error *error)
{
	uint32_t set = intern_find(&changes->policy->set_names, edits->name, strlen(edits->name));
	struct address_set addresses = {0};
	bool adds = edits->kind == EDIT_SET_ADD;
	size_t entries = changes->policy->set_entries + count;

	if (set == INTERN_NONE)
		return fail(error, "there is no set '%s'", edits->name);
	for (size_t i = 0; i < changes->sets.count; i++)
		entries += changes->sets.items[i].added.count[FAMILY_IPV4] +
			   changes->sets.items[i].added.count[FAMILY_IPV6];
	if (adds && entries > MAX_SET_ENTRIES)
		return fail(error, "over the limit of %d entries in sets", MAX_SET_ENTRIES);
	struct set_patch *patch = find_set_patch(changes, set);
	bool ok = patch && vector_push(&changes->touched_sets, set);

	for (const struct edit *edit = edits; edit < edits + count && ok; edit++)
		ok = address_set_add(&addresses, (enum family)edit->addresses.kind,
				     (struct interval){edit->addresses.low, edit->addresses.high});
	address_set_normalise(&addresses);
	ok = ok && address_set_merge(adds ? &patch->added : &patch->removed, &addresses) &&
	     address_set_subtract(adds ? &patch->removed : &patch->added, &addresses);
	address_set_free(&addresses);
	return ok || fail_no_memory(error);
}

/* How many edits from the first on can be applied in one go. */
static size_t run_length(const struct edit *edits, size_t count)
{
	size_t length = 1;

	while (length < count && edits->kind >= EDIT_SET_ADD && edits[length].kind == edits->kind &&
	       edits[length].optional == edits->optional &&
	       !strcmp(edits[length].name, edits->name))
		length++;
	return length;
}

static bool apply(struct changes *changes, const struct edit *edits, size_t count,
		  const struct ruleset_options *options, struct error *error)
{
	const struct weir_options *report = &options->matcher.table;

	if (edits->kind == EDIT_ADD	 ? add_rule(changes, edits, options, error)
	    : edits->kind == EDIT_DELETE ? delete_rules(changes, edits->name, error)
					 : change_set(changes, edits, count, error))
		return true;
	/* An error without text is a lack of memory, which says nothing about the edit. */
	if (!edits->optional || !error->text)
		return false;
	fail(error, "the run-time change to '%s' no longer applies: %.*s",
	     edits->name ? edits->name : edits->text, (int)strcspn(error->text, "\n"), error->text);
	if (report->warn)
		policy_report(changes->policy, (struct place){0}, error_text(error), report->warn,
			      report->user);
	error_clear(error);
	return true;
}

static bool copy_changes(struct changes *changes, const struct changes *previous)
{
	changes->next_number = previous->next_number;
	if (!vector_copy(&changes->deleted, &previous->deleted) ||
	    !vector_copy(&changes->added, &previous->added))
		return false;
	for (size_t i = 0; i < changes->added.count; i++)
		policy_share(changes->added.items[i].parsed);
	for (size_t i = 0; i < previous->sets.count; i++) {
		const struct set_patch *old = &previous->sets.items[i];
		struct set_patch *patch = find_set_patch(changes, old->set);

		if (!patch || !address_set_merge(&patch->added, &old->added) ||
		    !address_set_merge(&patch->removed, &old->removed))
			return false;
	}
	return true;
}

bool changes_make(struct changes *changes, const struct policy *policy,
		  const struct changes *previous, const struct edit *edits, size_t count,
		  const struct ruleset_options *options, struct error *error)
{
	*changes = (struct changes){.policy = policy, .next_number = policy->rules.count};
	if (previous && !copy_changes(changes, previous))
		return fail_no_memory(error);
	for (size_t done = 0, length; done < count; done += length) {
		length = run_length(edits + done, count - done);
		if (!apply(changes, edits + done, length, options, error))
			return false;
	}
	return true;
}

void changes_free(struct changes *changes)
{
	for (size_t i = 0; i < changes->added.count; i++)
		policy_free(changes->added.items[i].parsed);
	for (size_t i = 0; i < changes->sets.count; i++) {
		address_set_free(&changes->sets.items[i].added);
		address_set_free(&changes->sets.items[i].removed);
	}
	free(changes->added.items);
	free(changes->deleted.items);
	free(changes->sets.items);
	free(changes->touched_sets.items);
}

size_t changes_rule_count(const struct changes *changes)
{
	return changes->policy->rules.count - changes->deleted.count + changes->added.count;
}

void changes_order(const struct changes *changes, uint32_t *numbers)
{
	size_t added = 0, deleted = 0, count = changes->policy->rules.count;

	for (uint32_t rule = 0; rule <= count; rule++) {
		for (; added < changes->added.count && changes->added.items[added].before == rule;
		     added++)
			*numbers++ = changes->added.items[added].number;
		if (deleted < changes->deleted.count && changes->deleted.items[deleted] == rule)
			deleted++;
		else if (rule < count)
			*numbers++ = rule;
	}
}
