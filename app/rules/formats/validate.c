#include "rules/formats/validate.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/suggest.h"
#include "rules/model/reachable.h"

static int compare_numbers(const void *a, const void *b)
{
	uint64_t x = *(const uint64_t *)a, y = *(const uint64_t *)b;

	return (x > y) - (x < y);
}

bool policy_index(struct policy *policy)
{
	struct chain *chains = policy->chains.items;
	uint32_t next = 0;

	free(policy->members);
	policy->members = malloc((policy->rules.count + 1) * sizeof *policy->members);
	if (!policy->members)
		return false;
	policy->named.count = 0;
	for (size_t i = 0; i < policy->chains.count; i++)
		chains[i].member_count = 0;
	for (size_t i = 0; i < policy->rules.count; i++) {
		const struct rule *rule = &policy->rules.items[i];

		chains[rule->chain].member_count++;
		policy->has_unsupported |= rule->unsupported != 0;
		if (rule->name && !vector_push(&policy->named, (uint64_t)rule->name << 32 | i))
			return false;
	}
	for (size_t i = 0; i < policy->chains.count; i++) {
		chains[i].first_member = next;
		next += chains[i].member_count;
		chains[i].member_count = 0;
	}
	for (size_t i = 0; i < policy->rules.count; i++) {
		struct chain *chain = &chains[policy->rules.items[i].chain];

		policy->members[chain->first_member + chain->member_count++] = i;
	}
	if (policy->named.count)
		qsort(policy->named.items, policy->named.count, sizeof(uint64_t), compare_numbers);
	return true;
}

static void fail_undefined(struct reader *reader, struct place place, const char *what,
			   const char *name, const struct intern *names, const char *hint)
{
	struct suggestion suggestion = {.word = name};
	const char *at = NULL;
	char guess[128];

	for (uint32_t i = 0; i < names->count && !reader->stopped; i++)
		if (intern_size(names, i) && strcmp(intern_get(names, i), name) != 0)
			suggestion_offer(&suggestion, intern_get(names, i));
	if (suggestion.best) {
		snprintf(guess, sizeof guess, "did you mean '%s'?", suggestion.best);
		hint = guess;
	}
	for (const char *found = place.text; found && !at && (found = strstr(found, name)); found++)
		if (found > place.text && strchr("@ \t\"", found[-1]) &&
		    strchr(" \t,\"", found[strlen(name)]))
			at = found;
	reader->cursor.place = place;
	reader_fail(reader, at, hint, "%s '%s' is not defined", what, name);
}

static void check_names(struct reader *reader)
{
	const struct policy *policy = reader->policy;

	for (size_t i = 0; i < policy->chains.count; i++) {
		const struct chain *chain = &policy->chains.items[i];

		if (!chain->defined)
			fail_undefined(reader, chain->place, "chain", chain->name,
				       &policy->chain_names, "define it with chain NAME { ... }");
	}
	for (size_t i = 0; i < policy->sets.count; i++) {
		const struct set *set = &policy->sets.items[i];

		if (!set->defined)
			fail_undefined(reader, set->place, "set", set->addresses.name,
				       &policy->set_names, "define it with set NAME { ... }");
	}
	for (size_t i = 0; i < policy->rules.count && policy->classes.count; i++) {
		const struct rule *rule = &policy->rules.items[i];

		if (rule->verb == VERB_QUEUE &&
		    !policy->classes.items[rule->target].bits_per_second)
			fail_undefined(reader, rule->place, "class",
				       policy->classes.items[rule->target].name,
				       &policy->class_names,
				       "define it with class NAME rate 100mbit");
	}
}

struct visit {
	bool open, done;
	/* The longest run of jumps that starts in the chain. */
	uint8_t height;
};

static bool visit_chain(struct reader *reader, struct visit *visits, uint32_t index, unsigned depth)
{
	const struct policy *policy = reader->policy;
	const struct chain *chain = &policy->chains.items[index];

	visits[index].open = true;
	for (uint32_t i = 0; i < chain->member_count; i++) {
		const struct rule *rule =
			&policy->rules.items[policy->members[chain->first_member + i]];

		if (rule->verb != VERB_JUMP && rule->verb != VERB_GOTO)
			continue;
		struct visit *target = &visits[rule->target];

		reader->cursor.place = rule->place;
		if (target->open)
			return reader_fail(reader, NULL,
					   "a chain cannot call itself, even indirectly",
					   "chain loop: this leads back into chain '%s'",
					   policy->chains.items[rule->target].name);
		if (depth + 1 + target->height > MAX_CHAIN_DEPTH)
			return reader_fail(reader, NULL, "merge some of the chains",
					   "chains nest deeper than the limit of %d",
					   MAX_CHAIN_DEPTH);
		if (!target->done && !visit_chain(reader, visits, rule->target, depth + 1))
			return false;
		if (target->height >= visits[index].height)
			visits[index].height = target->height + 1;
	}
	visits[index].open = false;
	visits[index].done = true;
	return true;
}

/* Lists every line, however many: whoever migrates a ruleset needs the whole list. */
static void check_unsupported(struct reader *reader, const uint8_t *hooks)
{
	struct policy *policy = reader->policy;
	struct place last = {0};
	char *text = NULL;
	size_t size, count = 0;
	FILE *out = open_memstream(&text, &size);

	for (size_t i = 0; i < policy->rules.count && out; i++) {
		const struct rule *rule = &policy->rules.items[i];
		struct error line = {0};

		if (!rule->unsupported || !hooks[rule->chain] ||
		    (rule->place.line == last.line && rule->place.file == last.file))
			continue;
		const char *what = policy_string(policy, rule->unsupported);

		last = rule->place;
		if (reader->options->strict ||
		    (policy->router_optional && !(hooks[rule->chain] & ~NAT_HOOKS))) {
			policy_warn(policy, WARNING_GENERAL, rule->place,
				    "unsupported: %s; forwarding only what passes either way",
				    what);
			continue;
		}
		policy_fail(policy, rule->place, &line, NULL, "unsupported: %s", what);
		fprintf(out, "%s\n", error_text(&line));
		error_clear(&line);
		count++;
	}
	if (!out || fclose(out) || !text) {
		reader_no_memory(reader);
	} else if (count) {
		reader->error_count++;
		fail(reader->error,
		     "%shint: --unsupported=strict loads such rules, and forwards only packets that would be forwarded whichever way those matches went",
		     text);
	}
	free(text);
}

static void check_chains(struct reader *reader)
{
	const struct policy *policy = reader->policy;
	struct visit *visits = calloc(policy->chains.count + 1, sizeof *visits);

	uint8_t *hooks = policy_reachable_chains(policy);

	if (!visits || !hooks) {
		reader_no_memory(reader);
	} else if (visit_chain(reader, visits, policy->entry, 0)) {
		check_unsupported(reader, hooks);
		validate_operations(reader, hooks);
	}
	free(hooks);
	for (uint32_t i = 0; visits && i < policy->chains.count && !reader->error_count; i++)
		if (!visits[i].done)
			visit_chain(reader, visits, i, 0);
	free(visits);
}

bool validate_policy(struct reader *reader)
{
	if (!policy_index(reader->policy))
		return reader_no_memory(reader);
	check_names(reader);
	if (!reader->error_count)
		check_chains(reader);
	return !reader->error_count;
}
