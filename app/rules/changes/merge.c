/* Makes a policy of its own out of a policy and changes to it. */
#include <stdlib.h>
#include <string.h>

#include "rules/changes/changes.h"
#include "rules/formats/native/native.h"
#include "rules/formats/validate.h"
#include "rules/model/intervals.h"
#include "rules/model/text.h"
#include "rules/model/tuples.h"

bool policy_append_rule(struct policy *policy, const char *text, const char *name, uint32_t chain,
			const struct policy *known, struct error *error)
{
	struct reader reader = {.policy = policy, .error = error};

	if (!reader_open_bytes(&reader, "runtime", text, strlen(text)))
		return false;
	if (!reader_next_line(&reader))
		return fail(error, "the rule is empty");
	if (!native_read_rule(&reader, chain))
		return false;
	if (reader_next_line(&reader))
		return reader_fail(&reader, NULL, "add one rule at a time", "a rule has one line");
	struct rule *rule = &policy->rules.items[policy->rules.count - 1];

	rule->added_at_run_time = true;
	if (known && !policy_adopt_sets(policy, known, error))
		return false;
	return rule->name || !name ||
	       reader_string(&reader, (struct word){name, strlen(name), false}, &rule->name);
}

bool change_rule_name(const char *text, char **name, struct error *error)
{
	struct policy *policy = policy_new();

	*name = NULL;
	if (!policy)
		return fail_no_memory(error);
	bool ok = policy_append_rule(policy, text, NULL, 0, NULL, error);

	if (ok && policy->rules.items->name) {
		*name = strdup(policy_string(policy, policy->rules.items->name));
		ok = *name || fail_no_memory(error);
	}
	policy_free(policy);
	return ok;
}

bool change_rule_warnings(const char *text, void (*warn)(void *user, const char *message),
			  void *user, struct error *error)
{
	struct policy *policy = policy_new();

	if (!policy)
		return fail_no_memory(error);
	bool ok = policy_append_rule(policy, text, NULL, 0, NULL, error);

	for (enum warning_kind kind = 0; ok && kind < WARNING_KINDS; kind++)
		policy_report_warnings(policy, kind, warn, user);
	policy_free(policy);
	return ok;
}

static bool copy_definitions(struct policy *copy, const struct policy *policy)
{
	if (!intern_copy(&copy->strings, &policy->strings) ||
	    !intern_copy(&copy->chain_names, &policy->chain_names) ||
	    !intern_copy(&copy->set_names, &policy->set_names) ||
	    !intern_copy(&copy->class_names, &policy->class_names) ||
	    !vector_copy(&copy->chains, &policy->chains) ||
	    !vector_copy(&copy->classes, &policy->classes))
		return false;
	for (size_t i = 0; i < copy->chains.count; i++)
		copy->chains.items[i].name = intern_get(&copy->chain_names, i);
	for (size_t i = 0; i < copy->classes.count; i++)
		copy->classes.items[i].name = intern_get(&copy->class_names, i);
	return true;
}

/* Everything but the rules, the sets and the warnings. */
static bool copy_surroundings(struct policy *copy, const struct policy *policy)
{
	copy->format = policy->format;
	copy->entry = policy->entry;
	memcpy(copy->default_action, policy->default_action, sizeof copy->default_action);
	copy->default_place = policy->default_place;
	copy->foreign_ports = policy->foreign_ports;
	copy->entry_priority = policy->entry_priority;
	copy->router_optional = policy->router_optional;

	if (!vector_copy(&copy->texts, &policy->texts))
		return false;
	for (size_t i = 0; i < copy->texts.count; i++)
		text_share(copy->texts.items[i]);
	return copy_definitions(copy, policy) && vector_copy(&copy->terms, &policy->terms) &&
	       vector_copy(&copy->ranges, &policy->ranges) &&
	       vector_copy(&copy->bases, &policy->bases) &&
	       vector_copy(&copy->operations, &policy->operations) &&
	       vector_copy(&copy->boxes, &policy->boxes) &&
	       vector_copy(&copy->boxes6, &policy->boxes6);
}

static bool merge_rules(struct policy *merged, const struct changes *changes, struct error *error)
{
	size_t count = changes_rule_count(changes);
	uint32_t *numbers = calloc(count + 1, sizeof *numbers);
	const struct added_rule *added = changes->added.items;
	const struct policy *policy = changes->policy;
	bool ok = true;

	if (!numbers || !vector_reserve(&merged->rules, count)) {
		free(numbers);
		return fail_no_memory(error);
	}
	changes_order(changes, numbers);
	for (size_t i = 0; i < count && ok; i++) {
		if (!added || numbers[i] < policy->rules.count) {
			ok = vector_push(&merged->rules, policy->rules.items[numbers[i]]) ||
			     fail_no_memory(error);
			continue;
		}
		ok = changes_append_rule(merged, added, added->chain, error);
		added++;
	}
	free(numbers);
	return ok;
}

bool changes_append_rule(struct policy *policy, const struct added_rule *added, uint32_t chain,
			 struct error *error)
{
	return policy_append_rule(policy, added->text, added->name, chain, added->parsed, error);
}

bool changes_copy_set(const struct changes *changes, uint32_t set, struct address_set *addresses)
{
	bool ok = address_set_merge(addresses, &changes->policy->sets.items[set].addresses);

	for (size_t i = 0; i < changes->sets.count && ok; i++)
		if (changes->sets.items[i].set == set)
			ok = address_set_merge(addresses, &changes->sets.items[i].added) &&
			     address_set_subtract(addresses, &changes->sets.items[i].removed);
	return ok;
}

bool changes_set_holds(const struct changes *changes, uint32_t set, enum family family,
		       field_value address)
{
	for (size_t i = 0; i < changes->sets.count; i++) {
		const struct set_patch *patch = &changes->sets.items[i];

		if (patch->set == set && address_set_holds(&patch->added, family, address))
			return true;
		if (patch->set == set && address_set_holds(&patch->removed, family, address))
			return false;
	}
	return address_set_holds(&changes->policy->sets.items[set].addresses, family, address);
}

static bool merge_sets(struct policy *merged, const struct changes *changes)
{
	for (size_t i = 0; i < changes->policy->sets.count; i++) {
		struct set set = changes->policy->sets.items[i];

		set.addresses = (struct address_set){.name = intern_get(&merged->set_names, i)};
		if (!vector_push(&merged->sets, set))
			return false;
		tuples_share(set.tuples);
		struct address_set *addresses = &merged->sets.items[i].addresses;

		if (!changes_copy_set(changes, i, addresses))
			return false;
		merged->set_entries +=
			addresses->count[FAMILY_IPV4] + addresses->count[FAMILY_IPV6];
	}
	return true;
}

struct policy *changes_merge(const struct changes *changes, const struct ruleset_options *options,
			     struct error *error)
{
	struct policy *merged = policy_new();
	struct reader reader = {.policy = merged, .options = &options->load, .error = error};

	if (!merged || !copy_surroundings(merged, changes->policy) || !merge_sets(merged, changes))
		fail_no_memory(error);
	else if (tuple_changes_apply(&changes->tuples, merged, error) &&
		 merge_rules(merged, changes, error) && validate_policy(&reader))
		return merged;
	policy_free(merged);
	return NULL;
}

struct policy *policy_change(struct policy *source, const struct change *list, size_t count,
			     const struct ruleset_options *options, struct error *error)
{
	struct policy *changed = NULL;
	struct changes changes;

	if (!count)
		return policy_share(source);
	if (changes_summarise(&changes, source, list, count, options, error))
		changed = changes_merge(&changes, options, error);
	changes_free(&changes);
	return changed;
}

struct policy *policy_replace_set(const struct policy *source, const char *name,
				  const struct address_set *addresses,
				  const struct ruleset_options *options, struct error *error)
{
	struct policy *copy = changes_merge(&(struct changes){.policy = source}, options, error);

	if (!copy)
		return NULL;
	struct address_set *own =
		&copy->sets.items[intern_find(&copy->set_names, name, strlen(name))].addresses;

	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		copy->set_entries += addresses->count[family] - own->count[family];
		own->count[family] = 0;
	}
	if (copy->set_entries > MAX_SET_ENTRIES)
		fail(error, "over the limit of %d entries in sets", MAX_SET_ENTRIES);
	else if (address_set_merge(own, addresses) || fail_no_memory(error))
		return copy;
	policy_free(copy);
	return NULL;
}
