/* Gives the port names in rules their numbers. */
#include "rules/compile/ports.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "rules/compile/flattener.h"
#include "rules/model/tuples.h"

typedef bool name_visitor(void *user, const struct policy *policy, const struct rule *rule,
			  uint32_t name, bool sends);

static bool visit_port_names(const struct policy *policy, name_visitor *visit, void *user)
{
	for (size_t i = 0; i < policy->sets.count; i++) {
		const struct tuples *tuples = policy->sets.items[i].tuples;
		struct rule rule = {.place = policy->sets.items[i].place};

		for (size_t j = 0; tuples && j < tuples->values.count; j++)
			if (tuples->values.items[j].kind == RANGE_PORT_NAME &&
			    !visit(user, policy, &rule, tuples->values.items[j].low, false))
				return false;
	}
	for (size_t i = 0; i < policy->rules.count; i++) {
		const struct rule *rule = &policy->rules.items[i];

		if (rule->verb == VERB_FORWARD_OUT &&
		    !visit(user, policy, rule, rule->target, true))
			return false;
		for (size_t j = 0; j < rule->term_count; j++) {
			const struct term *term = &policy->terms.items[rule->first_term + j];

			if (term->field != FIELD_IN && term->field != FIELD_OUT)
				continue;
			for (size_t k = 0; k < term->range_count; k++)
				if (!visit(user, policy, rule,
					   policy->ranges.items[term->first_range + k].low, false))
					return false;
		}
	}
	return true;
}

static bool note_name(void *names, const struct policy *policy,
		      const struct rule *rule __attribute__((unused)), uint32_t name,
		      bool sends __attribute__((unused)))
{
	return intern_add(names, policy_string(policy, name),
			  intern_size(&policy->strings, name)) != INTERN_NONE;
}

static int compare_names(const void *a, const void *b)
{
	return strcmp(((const struct intern_entry *)a)->data,
		      ((const struct intern_entry *)b)->data);
}

static bool add_mentioned(const struct policy *policy, const struct policy *peer,
			  struct intern *ports)
{
	struct intern names = {0};
	bool ok = intern_add(&names, "", 0) != INTERN_NONE &&
		  visit_port_names(policy, note_name, &names) &&
		  (!peer || visit_port_names(peer, note_name, &names));

	if (ok)
		qsort(names.entries, names.count, sizeof *names.entries, compare_names);
	ok = ok && intern_copy(ports, &names);
	intern_free(&names);
	return ok;
}

bool ports_collect(const struct policy *policy, const struct flatten_options *options,
		   struct program *program, struct error *error)
{
	struct intern *ports = &program->ports;

	for (size_t i = 0; i < options->port_count; i++) {
		uint32_t number = intern_add(ports, options->ports[i], strlen(options->ports[i]));

		if (number == INTERN_NONE)
			return fail_no_memory(error);
		if (number != i && options->bound)
			return fail(error, "two ports are named '%s'", options->ports[i]);
	}
	if ((!options->bound || !ports->count) && !add_mentioned(policy, options->peer, ports))
		return fail_no_memory(error);
	return ports->count <= UINT16_MAX ||
	       fail(error, "the rules are over the limit of %u port names", UINT16_MAX);
}

uint32_t ports_find(const struct program *program, bool bound, const char *name)
{
	uint32_t port = intern_find(&program->ports, name, strlen(name));
	size_t digits = strspn(name, "0123456789");

	if (port == INTERN_NONE && bound && digits && digits < 6 && !name[digits])
		port = strtoul(name, NULL, 10);
	return port < program->ports.count ? port : NO_INDEX;
}

static bool is_pattern(const char *name)
{
	return *name && name[strlen(name) - 1] == '+';
}

void ports_of_term(struct flattener *flattener, const struct term *term, const struct range *ranges,
		   interval_list *ports)
{
	const struct program *program = flattener->program;
	bool bound = flattener->options->bound;
	uint32_t count = program->ports.count;

	for (size_t i = 0; i < term->range_count; i++) {
		const char *name =
			policy_string(flattener->policy, ranges[term->first_range + i].low);
		bool pattern = is_pattern(name);
		uint32_t port = pattern ? 0 : ports_find(program, bound, name);

		for (; port < count; port = pattern ? port + 1 : count) {
			if ((!pattern ||
			     port_name_matches(name, intern_get(&program->ports, port))) &&
			    !vector_push(ports, (struct interval){port, port}))
				flattener_no_memory(flattener);
		}
	}
}

struct port_check {
	const struct program *program;
	const struct weir_options *report;
	struct intern warned;
	struct error *error;
};

static bool check_name(void *user, const struct policy *policy, const struct rule *rule,
		       uint32_t string, bool sends)
{
	struct port_check *check = user;
	const struct intern *ports = &check->program->ports;
	const char *name = policy_string(policy, string);
	char text[512] = "the ports are";

	if ((!sends && is_pattern(name)) || ports_find(check->program, true, name) != NO_INDEX)
		return true;
	if (sends || !policy->foreign_ports) {
		for (size_t i = 0, length = strlen(text); i < ports->count && length < 400; i++)
			length += snprintf(text + length, sizeof text - length, "%s %.64s",
					   i ? "," : "", (const char *)intern_get(ports, i));
		return policy_fail(policy, rule->place, check->error, text, "there is no port '%s'",
				   name);
	}
	uint32_t known = check->warned.count;

	if (intern_add(&check->warned, &string, sizeof string) >= known && check->report->warn) {
		snprintf(text, sizeof text, "there is no port '%s', so no packet matches that name",
			 name);
		policy_report(policy, rule->place, text, check->report->warn, check->report->user);
	}
	return true;
}

bool ports_check(const struct policy *policy, const struct program *program,
		 const struct weir_options *report, struct error *error)
{
	struct port_check check = {.program = program, .report = report, .error = error};
	bool ok = visit_port_names(policy, check_name, &check);

	intern_free(&check.warned);
	return ok;
}

uint16_t ports_standing_for(const struct intern *ports, const char *name)
{
	uint32_t best = intern_find(ports, name ? name : "", name ? strlen(name) : 0);

	if (best != INTERN_NONE)
		return best;
	best = intern_find(ports, "", 0);
	if (best == INTERN_NONE)
		return 0;
	/* The longest pattern that fits also fits every shorter one that the name does. */
	for (uint32_t i = 0; i < ports->count; i++)
		if (intern_size(ports, i) > intern_size(ports, best) &&
		    port_name_matches(intern_get(ports, i), name))
			best = i;
	return best;
}
