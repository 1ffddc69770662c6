#include "rules/changes/changes.h"

#include <stdlib.h>
#include <string.h>

#include "rules/compile/ports.h"

/*
 * While changes apply, the added rules form a ring around links[0]. Only the order of those that
 * stand before the same rule of the policy matters, so no change has to search for its place.
 */
struct link {
	struct added_rule rule;
	uint32_t previous, next;
};

struct name_use {
	/* The link of the added rule that has the name, or 0. */
	uint32_t link;
	/* Whether these changes have deleted the policy's rules of the name. */
	bool deleted;
};

struct draft {
	struct changes *changes;
	const struct changes *previous;
	bool is_summary;
	VECTOR(struct link) links;
	struct intern names;
	VECTOR(struct name_use) uses;
	VECTOR(struct set_change) set_changes;
};

/* Where a named rule stands: at a link, or if that is 0, at a rule of the policy. */
struct spot {
	bool found;
	uint32_t link, rule;
};

bool changes_delete(const struct changes *changes, uint32_t rule)
{
	return sorted_hold(changes->deleted.items, changes->deleted.count, rule);
}

/* In sorted pairs of key << 32 | value, the first whose key is at least `key`. */
static size_t find_pair(const uint64_t *pairs, size_t count, uint64_t key)
{
	size_t first = 0;

	while (first < count) {
		size_t middle = (first + count) / 2;

		if (pairs[middle] >> 32 < key)
			first = middle + 1;
		else
			count = middle;
	}
	return first;
}

const struct added_rule *changes_find_added(const struct changes *changes, uint32_t number)
{
	const uint64_t *pairs = changes->numbered.items;
	size_t at = find_pair(pairs, changes->numbered.count, number);

	return at < changes->numbered.count && pairs[at] >> 32 == number
		       ? &changes->added.items[(uint32_t)pairs[at]]
		       : NULL;
}

/* The policy's rules of that name are named.items[*first] and on. Returns how many. */
static size_t find_named(const struct policy *policy, const char *name, size_t *first)
{
	uint64_t string = intern_find(&policy->strings, name, strlen(name));

	*first = find_pair(policy->named.items, policy->named.count, string);
	return find_pair(policy->named.items, policy->named.count, string + 1) - *first;
}

bool policy_has_rule(const struct policy *policy, const char *name)
{
	return find_named(policy, name, &(size_t){0});
}

/* NULL when memory runs out. */
static struct name_use *use_name(struct draft *draft, const char *name)
{
	uint32_t number = vector_reserve(&draft->uses, 1)
				  ? intern_add(&draft->names, name, strlen(name))
				  : INTERN_NONE;

	if (number == draft->uses.count)
		draft->uses.items[draft->uses.count++] = (struct name_use){0};
	return number == INTERN_NONE ? NULL : &draft->uses.items[number];
}

/* Several of the policy's rules may share a name, and go together. `last` picks the last of them.
 */
static struct spot find_rule(const struct draft *draft, const char *name, bool last)
{
	const struct policy *policy = draft->changes->policy;
	size_t first, count = find_named(policy, name, &first);
	uint32_t number = intern_find(&draft->names, name, strlen(name));
	struct name_use use =
		number < draft->uses.count ? draft->uses.items[number] : (struct name_use){0};

	if (count && !use.deleted) {
		uint32_t rule = policy->named.items[first + (last ? count - 1 : 0)];

		if (!draft->previous || !changes_delete(draft->previous, rule))
			return (struct spot){.found = true, .rule = rule};
	}
	return (struct spot){.found = use.link && *name, .link = use.link};
}

/* Sets the rule's chain and `before`, and finds the link that it goes behind. */
static bool place_rule(const struct draft *draft, const struct change *change,
		       struct added_rule *rule, uint32_t *behind, struct error *error)
{
	const struct policy *policy = draft->changes->policy;
	const struct link *links = draft->links.items;
	bool after = change->position == POSITION_AFTER, last = change->position == POSITION_LAST;

	rule->chain = policy->entry;
	rule->before = last ? policy->rules.count : 0;
	*behind = last ? links->previous : 0;
	if (change->position == POSITION_FIRST || last)
		return true;
	struct spot anchor = find_rule(draft, change->anchor, after);

	if (!anchor.found)
		return fail(error, "no rule is named '%s'", change->anchor);
	if (anchor.link) {
		rule->chain = links[anchor.link].rule.chain;
		rule->before = links[anchor.link].rule.before;
		*behind = after ? anchor.link : links[anchor.link].previous;
		return true;
	}
	rule->chain = policy->rules.items[anchor.rule].chain;
	rule->before = anchor.rule + after;
	*behind = after ? 0 : links->previous;
	return true;
}

/* Takes over the rule's policy, even when it fails. */
static bool link_rule(struct draft *draft, struct added_rule rule, uint32_t behind)
{
	struct name_use *use = use_name(draft, rule.name);

	if (!use || !vector_reserve(&draft->links, 1)) {
		policy_free(rule.parsed);
		return false;
	}
	struct link *links = draft->links.items;

	use->link = draft->links.count++;
	links[use->link] = (struct link){rule, behind, links[behind].next};
	links[links[behind].next].previous = use->link;
	links[behind].next = use->link;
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

static bool check_rule(const struct draft *draft, const struct policy *parsed,
		       const struct ruleset_options *options, struct error *error)
{
	const struct policy *policy = draft->changes->policy;
	const char *name = policy_string(parsed, parsed->rules.items->name);
	struct program program = {0};

	if (find_rule(draft, name, false).found)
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

static bool add_rule(struct draft *draft, const struct change *change,
		     const struct ruleset_options *options, struct error *error)
{
	struct added_rule rule = {0};
	struct changes *changes = draft->changes;
	uint32_t behind;

	rule.parsed = policy_new();
	if (!rule.parsed)
		return fail_no_memory(error);
	if (!policy_append_rule(rule.parsed, change->text, change->name, 0, changes->policy,
				error) ||
	    !check_rule(draft, rule.parsed, options, error) ||
	    !place_rule(draft, change, &rule, &behind, error)) {
		policy_free(rule.parsed);
		return false;
	}
	rule.number = changes->next_number++;
	rule.text = added_rule_of(&rule)->place.text;
	rule.name = policy_string(rule.parsed, added_rule_of(&rule)->name);
	if (!link_rule(draft, rule, behind))
		return fail_no_memory(error);
	if (draft->is_summary) {
		struct added_rule *linked = &draft->links.items[draft->links.count - 1].rule;

		policy_free(linked->parsed);
		linked->parsed = NULL;
		linked->text = change->text;
		linked->name = change->name;
	}
	return true;
}

static bool delete_rules(struct draft *draft, const char *name, struct error *error)
{
	struct changes *changes = draft->changes;
	struct spot spot = find_rule(draft, name, false);
	size_t first, count = find_named(changes->policy, name, &first);
	struct link *links = draft->links.items, *link = &links[spot.link];

	if (!spot.found)
		return fail(error, "no rule is named '%s'", name);
	struct name_use *use = use_name(draft, name);

	if (!use || !vector_reserve(&changes->deleted, count))
		return fail_no_memory(error);
	if (spot.link) {
		links[link->previous].next = link->next;
		links[link->next].previous = link->previous;
		policy_free(link->rule.parsed);
		link->rule.parsed = NULL;
		use->link = 0;
		return true;
	}
	for (size_t i = first; i < first + count; i++)
		changes->deleted.items[changes->deleted.count++] = changes->policy->named.items[i];
	use->deleted = true;
	return true;
}

static bool note_set_change(struct draft *draft, const struct change *change, struct error *error)
{
	uint32_t set =
		intern_find(&draft->changes->policy->set_names, change->name, strlen(change->name));

	if (set == INTERN_NONE)
		return fail(error, "there is no set '%s'", change->name);
	if (draft->changes->policy->sets.items[set].tuples)
		return tuple_changes_add(&draft->changes->tuples, draft->changes->policy, set,
					 change, error);
	if (change_is_on_tuples(change))
		return parse_addresses(change->text, &(struct range){0}, error);
	return vector_push(&draft->set_changes, (struct set_change){set, change}) ||
	       fail_no_memory(error);
}

/* One that concerns the same set as the change before it `repeats`, and needs no second warning. */
static bool apply(struct draft *draft, const struct change *change, bool repeats,
		  const struct ruleset_options *options, struct error *error)
{
	const struct weir_options *report = &options->matcher.table;

	if (change->kind == CHANGE_ADD	    ? add_rule(draft, change, options, error)
	    : change->kind == CHANGE_DELETE ? delete_rules(draft, change->name, error)
					    : note_set_change(draft, change, error))
		return true;
	/* An error without text is a lack of memory, which says nothing about the change. */
	if (!change->optional || !error->text)
		return false;
	fail(error, "the run-time change to '%s' no longer applies: %.*s",
	     change->name ? change->name : change->text, (int)strcspn(error->text, "\n"),
	     error->text);
	if (report->warn && !repeats)
		policy_report(draft->changes->policy, (struct place){0}, error_text(error),
			      report->warn, report->user);
	error_clear(error);
	return true;
}

static bool begin(struct draft *draft)
{
	const struct changes *previous = draft->previous;
	struct changes *changes = draft->changes;

	if (!vector_push(&draft->links, (struct link){0}))
		return false;
	if (!previous)
		return true;
	changes->next_number = previous->next_number;
	for (size_t i = 0; i < previous->added.count; i++) {
		policy_share(previous->added.items[i].parsed);
		if (!link_rule(draft, previous->added.items[i], draft->links.items->previous))
			return false;
	}
	return vector_copy(&changes->deleted, &previous->deleted) &&
	       tuple_changes_copy(&changes->tuples, &previous->tuples);
}

static int compare_pairs(const void *left, const void *right)
{
	uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;

	return (a > b) - (a < b);
}

static int compare_rules(const void *left, const void *right)
{
	uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;

	return (a > b) - (a < b);
}

/* Moves the added rules from the ring into their order. `numbered` first serves to sort them. */
static bool finish(struct draft *draft)
{
	struct changes *changes = draft->changes;
	struct link *links = draft->links.items;
	uint32_t *ring = calloc(draft->links.count, sizeof *ring), count = 0;

	if (!ring || !vector_reserve(&changes->added, draft->links.count) ||
	    !vector_reserve(&changes->numbered, draft->links.count)) {
		free(ring);
		return false;
	}
	uint64_t *pairs = changes->numbered.items;

	for (uint32_t link = links->next; link; link = links[link].next, count++) {
		ring[count] = link;
		pairs[count] = (uint64_t)links[link].rule.before << 32 | count;
	}
	qsort(pairs, count, sizeof *pairs, compare_pairs);
	for (uint32_t i = 0; i < count; i++) {
		struct added_rule *rule = &links[ring[(uint32_t)pairs[i]]].rule;

		changes->added.items[i] = *rule;
		pairs[i] = (uint64_t)rule->number << 32 | i;
		rule->parsed = NULL;
	}
	qsort(pairs, count, sizeof *pairs, compare_pairs);
	changes->added.count = changes->numbered.count = count;
	if (changes->deleted.count)
		qsort(changes->deleted.items, changes->deleted.count, sizeof(uint32_t),
		      compare_rules);
	free(ring);
	return true;
}

static bool make(struct draft draft, const struct policy *policy, const struct change *list,
		 size_t count, const struct ruleset_options *options, struct error *error)
{
	struct changes *changes = draft.changes;

	*changes = (struct changes){.policy = policy, .next_number = policy->rules.count};
	bool ok = begin(&draft) || fail_no_memory(error);

	for (const struct change *change = list; ok && change < list + count; change++)
		ok = apply(&draft, change,
			   change > list && change->kind >= CHANGE_SET_ADD &&
				   !strcmp(change->name, change[-1].name ? change[-1].name : ""),
			   options, error);
	ok = ok && (finish(&draft) || fail_no_memory(error)) &&
	     changes_sum_sets(changes, draft.previous, draft.set_changes.items,
			      draft.set_changes.count, error);
	for (size_t i = 0; i < draft.links.count; i++)
		policy_free(draft.links.items[i].rule.parsed);
	intern_free(&draft.names);
	free(draft.links.items);
	free(draft.uses.items);
	free(draft.set_changes.items);
	return ok;
}

bool changes_make(struct changes *changes, const struct policy *policy,
		  const struct changes *previous, const struct change *list, size_t count,
		  const struct ruleset_options *options, struct error *error)
{
	return make((struct draft){.changes = changes, .previous = previous}, policy, list, count,
		    options, error);
}

bool changes_summarise(struct changes *changes, const struct policy *policy,
		       const struct change *list, size_t count,
		       const struct ruleset_options *options, struct error *error)
{
	return make((struct draft){.changes = changes, .is_summary = true}, policy, list, count,
		    options, error);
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
	free(changes->numbered.items);
	free(changes->deleted.items);
	free(changes->sets.items);
	free(changes->touched_sets.items);
	tuple_changes_free(&changes->tuples);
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
