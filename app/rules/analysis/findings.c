#include "rules/analysis/findings.h"

#include <stdlib.h>
#include <string.h>

#include "rules/analysis/dead_rules.h"
#include "rules/analysis/spell.h"
#include "rules/formats/iptables/iptables.h"

struct review {
	const struct policy *policy;
	finding_reporter *report;
	void *user;
};

static bool same_place(struct place a, struct place b)
{
	return a.file == b.file && a.line == b.line;
}

static bool report_rule(const struct review *review, const struct rule *rule, struct rule_fate fate)
{
	struct finding finding = {"never-matches", rule->place, .hidden_by = fate.hidden_by};
	char *message = NULL;
	size_t size;
	FILE *out = open_memstream(&message, &size);

	if (!out)
		return false;
	if (fate.fate == FATE_UNKNOWN) {
		finding = (struct finding){"undecided", .place = rule->place};
		fputs("too many rules overlap this one to tell whether it can match", out);
	} else if (fate.fate == FATE_HIDDEN) {
		fputs("this rule can never match: it is hidden by ", out);
		spell_culprits(out, review->policy, &fate.hidden_by);
	} else {
		fprintf(out, "this rule can never match: no packet %smeets all of its conditions",
			fate.fate == FATE_CUT_OFF ? "that gets this far " : "");
	}

	bool ok = !fclose(out) && message;

	finding.message = message;
	if (ok)
		review->report(review->user, &finding);
	free(message);
	return ok;
}

/* ClassBench gives ports to any protocol, in thousands of rules, so one warning serves for all. */
static void report_portless(const struct review *review, struct rule_fate *fates)
{
	const struct policy *policy = review->policy;
	char message[160];
	struct finding finding = {"never-matches", .message = message};
	size_t count = 0;

	for (size_t i = 0; i < policy->rules.count; i++) {
		if (fates[i].fate != FATE_EMPTY)
			continue;
		if (!count++)
			finding.place = policy->rules.items[i].place;
		fates[i].fate = FATE_FINE;
	}
	snprintf(
		message, sizeof message,
		"this rule and %zu more name ports for a protocol without any, so only a trace can match them",
		count - 1);
	if (count)
		review->report(review->user, &finding);
}

/* One line may have become several rules. It is dead only if they all are. */
static bool report_rules(const struct review *review, const struct rule_fate *fates)
{
	const struct policy *policy = review->policy;

	for (size_t i = 0; i < policy->rules.count;) {
		const struct rule *rule = &policy->rules.items[i];
		struct rule_fate line = fates[i];

		while (++i < policy->rules.count &&
		       same_place(policy->rules.items[i].place, rule->place)) {
			if (fates[i].fate > line.fate)
				line.fate = fates[i].fate;
			for (unsigned j = 0; j < fates[i].hidden_by.count; j++)
				culprits_add(&line.hidden_by, fates[i].hidden_by.rules[j]);
			line.hidden_by.more |= fates[i].hidden_by.more;
		}
		/* A rule that shares the default's line is one that the format implies. */
		if (line.fate != FATE_FINE && !same_place(rule->place, policy->default_place) &&
		    !report_rule(review, rule, line))
			return false;
	}
	return true;
}

static void report_unused(const struct review *review, const char *kind, struct place place,
			  const char *name)
{
	char message[256];

	snprintf(message, sizeof message, "%s '%.200s' is never used", strchr(kind, '-') + 1, name);
	review->report(review->user, &(struct finding){kind, place, .message = message});
}

static bool report_sets(const struct review *review)
{
	const struct policy *policy = review->policy;
	bool *used = calloc(policy->sets.count + 1, sizeof *used);

	if (!used)
		return false;
	for (size_t i = 0; i < policy->ranges.count; i++)
		if (policy->ranges.items[i].kind == RANGE_SET)
			used[policy->ranges.items[i].low] = true;
	for (size_t i = 0; i < policy->operations.count; i++)
		if (operation_names_set(&policy->operations.items[i]))
			used[policy->operations.items[i].set] = true;
	for (size_t i = 0; i < policy->sets.count; i++) {
		const struct set *set = &policy->sets.items[i];

		if (!used[i] && set->defined)
			report_unused(review, "unused-set", set->place, set->addresses.name);
	}
	free(used);
	return true;
}

static bool report_chains(const struct review *review)
{
	const struct policy *policy = review->policy;
	bool *used = calloc(policy->chains.count, sizeof *used);
	bool iptables = !strcmp(policy->format, iptables_format.name);

	if (!used)
		return false;
	used[policy->entry] = true;
	for (size_t i = 0; i < policy->bases.count; i++)
		used[policy->bases.items[i].chain] = true;
	for (size_t i = 0; i < policy->rules.count; i++) {
		const struct rule *rule = &policy->rules.items[i];

		if (rule->verb == VERB_JUMP || rule->verb == VERB_GOTO)
			used[rule->target] = true;
	}
	for (size_t i = 1; i < policy->chains.count; i++) {
		const struct chain *chain = &policy->chains.items[i];

		if (!used[i] && !(iptables && iptables_is_built_in(chain->name)))
			report_unused(review, "unused-chain", chain->place, chain->name);
	}
	free(used);
	return true;
}

bool report_findings(const struct policy *policy, size_t max_memory, finding_reporter *report,
		     void *user, struct error *error)
{
	struct review review = {policy, report, user};
	struct rule_fate *fates = find_dead_rules(policy, max_memory, error);

	if (!fates)
		return false;
	if (policy->format == classbench_format.name)
		report_portless(&review, fates);

	bool ok = report_rules(&review, fates) && report_sets(&review) && report_chains(&review);

	free(fates);
	return ok || fail_no_memory(error);
}
