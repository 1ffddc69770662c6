#include <jansson.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "base/progress.h"
#include "cli/commands.h"
#include "cli/rule_options.h"
#include "rules/analysis/findings.h"
#include "rules/analysis/spell.h"
#include "rules/formats/values.h"
#include "rules/model/tuples.h"

struct check {
	bool json;
	const struct policy *policy;
	size_t warning_count;
	/* One more than the rule that was last reported as slow. */
	uint32_t last_slow;
	json_t *warnings, *sets;
	bool out_of_memory;
};

static const struct cli_usage usage = {
	.command = "check",
	.synopsis = "[OPTIONS] FILE",
	.description =
		"Loads a rule file and builds its tables, as run would. Reports errors, rules that\n"
		"can never match, unused sets and chains, and the size of sets and tables.",
	.min_operands = 1,
	.max_operands = 1,
};

static const struct cli_option options[] = {
	{"json", NULL, "print the result as JSON", cli_set_switch, offsetof(struct check, json)},
	{0},
};

/* A file's name need not be UTF-8, and JSON must be. */
static json_t *json_text(const char *text)
{
	json_t *string = json_string(text);
	char *ascii = string ? NULL : strdup(text);

	for (char *c = ascii; c && *c; c++)
		if (*c & 0x80)
			*c = '?';
	if (ascii)
		string = json_string(ascii);
	free(ascii);
	return string;
}

static json_t *json_place(const struct policy *policy, struct place place)
{
	char text[PATH_MAX + 16];

	if (!place.line)
		return json_null();
	snprintf(text, sizeof text, "%s:%u", policy_string(policy, place.file), place.line);
	return json_text(text);
}

static void add_json_finding(struct check *check, const struct finding *finding)
{
	const struct policy *policy = check->policy;
	json_t *hidden_by = json_array();

	for (unsigned i = 0; i < finding->hidden_by.count; i++) {
		struct place place = policy->rules.items[finding->hidden_by.rules[i]].place;

		check->out_of_memory |=
			json_array_append_new(hidden_by, json_place(policy, place)) < 0;
	}

	json_t *warning = json_pack("{sosssoso}", "source", json_place(policy, finding->place),
				    "kind", finding->kind, "message", json_text(finding->message),
				    "hidden_by", hidden_by);

	check->out_of_memory |= json_array_append_new(check->warnings, warning) < 0;
}

static void report(void *user, const struct finding *finding)
{
	struct check *check = user;

	check->warning_count++;
	if (check->json) {
		add_json_finding(check, finding);
		return;
	}
	progress_end();
	spell_place(stderr, check->policy, finding->place);
	fputs(finding->place.file ? ": warning: " : "warning: ", stderr);
	print_escaped(stderr, finding->message);
	fputc('\n', stderr);
}

static void report_build(void *user, const char *message)
{
	report(user, &(struct finding){"build", .message = message});
}

static void report_reading(struct check *check)
{
	const struct policy *policy = check->policy;
	size_t unshown = policy->warning_count[WARNING_GENERAL] +
			 policy->warning_count[WARNING_STYLE] - policy->warnings.count;
	char message[64];

	for (size_t i = 0; i < policy->warnings.count; i++) {
		const struct warning *warning = &policy->warnings.items[i];

		/* A line that becomes two rules is read twice. */
		if (!i || warning->message != warning[-1].message ||
		    warning->place.text != warning[-1].place.text)
			report(check, &(struct finding){"input", warning->place,
							.message = warning->message});
	}
	snprintf(message, sizeof message, "%zu more warnings are not shown", unshown);
	if (unshown)
		report(check, &(struct finding){"input", .message = message});
}

static bool print_json(json_t *object, struct error *error)
{
	if (!object)
		return fail_no_memory(error);
	json_dumpf(object, stdout, JSON_INDENT(2));
	putchar('\n');
	json_decref(object);
	return true;
}

static const char *plural(size_t count, const char *ending)
{
	return count == 1 ? "" : ending;
}

/* Ranges are what is left once neighbours are joined. IPv6 addresses are too many to count. */
static void report_set(struct check *check, const struct address_set *set)
{
	size_t ranges = set->count[FAMILY_IPV4], ranges6 = set->count[FAMILY_IPV6];
	size_t addresses = 0;

	for (size_t i = 0; i < ranges; i++)
		addresses += (size_t)set->ipv4[i].high - set->ipv4[i].low + 1;
	if (check->json) {
		check->out_of_memory |=
			json_array_append_new(check->sets,
					      json_pack("{sosIsIsI}", "name", json_text(set->name),
							"ipv4_addresses", (json_int_t)addresses,
							"ipv4_ranges", (json_int_t)ranges,
							"ipv6_ranges", (json_int_t)ranges6)) < 0;
		return;
	}
	fputs("set ", stdout);
	print_escaped(stdout, set->name);
	printf(": %zu IPv4 address%s in %zu range%s, %zu IPv6 range%s\n", addresses,
	       plural(addresses, "es"), ranges, plural(ranges, "s"), ranges6, plural(ranges6, "s"));
}

static void report_tuples(struct check *check, const char *name, size_t count)
{
	if (check->json) {
		check->out_of_memory |=
			json_array_append_new(check->sets,
					      json_pack("{sosI}", "name", json_text(name),
							"elements", (json_int_t)count)) < 0;
		return;
	}
	fputs("set ", stdout);
	print_escaped(stdout, name);
	printf(": %zu element%s\n", count, plural(count, "s"));
}

static void report_sets(struct check *check)
{
	for (size_t i = 0; i < check->policy->sets.count; i++) {
		const struct set *set = &check->policy->sets.items[i];

		if (set->tuples)
			report_tuples(check, set->addresses.name, tuples_count(set->tuples));
		else
			report_set(check, &set->addresses);
	}
}

static bool print_summary(struct check *check, const char *path, const struct ruleset *ruleset,
			  struct error *error)
{
	size_t rules = check->policy->rules.count, boxes = matcher_boxes(ruleset->matcher);
	size_t bytes = matcher_bytes(ruleset->matcher);
	const char *engine = matcher_engine(ruleset->matcher);

	if (check->json)
		report_sets(check);
	if (check->out_of_memory)
		return fail_no_memory(error);
	if (check->json)
		return print_json(json_pack("{sssIsIsIsssOsO}", "format", check->policy->format,
					    "rules", (json_int_t)rules, "boxes", (json_int_t)boxes,
					    "table_bytes", (json_int_t)bytes, "engine", engine,
					    "warnings", check->warnings, "sets", check->sets),
				  error);
	print_escaped(stdout, path);
	printf(": %zu %s rule%s, %zu box%s, %.1f %s of memory (%s), %zu warning%s\n", rules,
	       check->policy->format, plural(rules, "s"), boxes, plural(boxes, "es"),
	       (double)bytes / (bytes < 1 << 20 ? 1 << 10 : 1 << 20),
	       bytes < 1 << 20 ? "KiB" : "MiB", engine, check->warning_count,
	       plural(check->warning_count, "s"));
	report_sets(check);
	return true;
}

static void report_slow(void *user, uint32_t rule)
{
	struct check *check = user;

	if (rule >= check->policy->rules.count || rule + 1 == check->last_slow)
		return;
	check->last_slow = rule + 1;
	report(check,
	       &(struct finding){
		       "slow", check->policy->rules.items[rule].place,
		       .message =
			       "a match of this rule fits no table, so a packet that meets its other matches costs one more lookup"});
}

static bool check_file(struct check *check, const char *path, struct ruleset_options *settings,
		       struct error *error)
{
	progress_show("reading %s", path);

	struct policy *policy = policy_load(path, &settings->load, error);

	if (!policy)
		return false;
	check->policy = policy;
	report_reading(check);
	progress_show("building tables for %zu rules", policy->rules.count);

	struct ruleset *ruleset = ruleset_compile(policy, settings, error);

	if (!ruleset)
		return false;
	matcher_slow_rules(ruleset->matcher, report_slow, check);
	progress_show("looking for rules that can never match");

	bool ok = report_findings(policy, settings->matcher.table.max_memory, report, check, error);

	progress_end();
	ok = ok && print_summary(check, path, ruleset, error);
	ruleset_free(ruleset);
	return ok;
}

int check_command(int argc, char **argv)
{
	struct check check = {0};
	struct rule_settings settings = {
		.options.matcher.table = {.warn = report_build, .user = &check}};
	const struct cli_group groups[] = {{options, &check},
					   {rule_file_options, &settings},
					   {rule_engine_options, &settings},
					   {rule_build_options, &settings},
					   {0}};
	struct cli_words words;
	struct error error = {0};

	cli_parse(&usage, groups, argc, argv, &words);
	setvbuf(stderr, NULL, _IOLBF, 0);
	check.warnings = json_array();
	check.sets = json_array();

	bool ok = rule_settings_open(&settings, &error) &&
		  check_file(&check, words.operands[0], &settings.options, &error);

	progress_end();
	rule_settings_close(&settings);
	json_decref(check.warnings);
	json_decref(check.sets);
	if (!ok && check.json)
		print_json(json_pack("{so}", "error", json_text(error_text(&error))), &error);
	return ok ? EXIT_SUCCESS : cli_report(&error);
}
