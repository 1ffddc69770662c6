#include <stdlib.h>

#include "base/clock.h"
#include "base/progress.h"
#include "cli/commands.h"
#include "cli/rule_options.h"
#include "tools/bench/answers.h"
#include "tools/bench/report.h"

enum {
	GENERATED_HEADERS = 200000,
	/* Branch predictors learn patterns of some tens of thousands of branches. */
	SHORT_TRACE = 50000,
};

struct settings {
	struct rule_settings rules;
	const char *rule_path, *trace_path, *engines, *isas, *traffic;
	unsigned seed;
	bool ipv6, json;
	struct contest contest;
	/* Copies of the three lists, cut at their commas. */
	char *lists[3];
};

static const struct cli_usage usage = {
	.command = "bench",
	.synopsis = "--rules FILE [OPTIONS]",
	.description =
		"Builds engines for a ruleset and times their lookups on one core. Every answer is\n"
		"checked, and each rate is the median of interleaved runs.",
};

#define AT(member) offsetof(struct settings, member)

static const struct cli_option options[] = {
	{"rules", "FILE", "the ruleset", cli_set_string, AT(rule_path)},
	{"trace", "FILE", "headers to look up, instead of generated ones", cli_set_string,
	 AT(trace_path)},
	{"engine", "E,E,...|all", "engines, each with its settings (default auto)", cli_set_string,
	 AT(engines)},
	{"isa", "ISA,...", "scalar, avx2 or avx512 (default: the best)", cli_set_string, AT(isas)},
	{"traffic", "KIND,...", "rules (default), or miss for a flood that matches nothing",
	 cli_set_string, AT(traffic)},
	{"ipv6", NULL, "take the IPv6 rules of a file that has both families", cli_set_switch,
	 AT(ipv6)},
	{"seed", "N", "for generated headers (default 1)", cli_set_unsigned, AT(seed)},
	{"runs", "N", "timed runs of each engine (default 7)", cli_set_unsigned,
	 AT(contest.run_count)},
	{"build-timeout", "SECONDS", "give up on one build after this (default 300)",
	 cli_set_seconds, AT(contest.build_timeout)},
	{"json", NULL, "print an array with one object for each result", cli_set_switch, AT(json)},
	{0},
};

static bool add_isa(struct contest *contest, const char *name, struct error *error)
{
	if (contest->isa_count == MAX_ISAS)
		return fail(error, "an instruction set is named twice");
	return cli_set_isa(&contest->isas[contest->isa_count++], name, error);
}

static bool add_traffic(struct contest *contest, const char *name, struct error *error)
{
	enum traffic_kind traffic;

	if (!traffic_parse(name, &traffic, error))
		return false;
	for (unsigned i = 0; i < contest->trace_count; i++)
		if (contest->traffic[i] == traffic)
			return fail(error, "'%s' is named twice", name);
	contest->traffic[contest->trace_count++] = traffic;
	return true;
}

/* Returns the copy that the items point into. */
static char *parse_list(struct contest *contest, const char *option, const char *list,
			bool (*add)(struct contest *, const char *, struct error *))
{
	char *copy = list ? strdup(list) : NULL;
	struct error error = {0};

	if (list && !copy)
		exit(cli_report(&error));
	for (char *rest = copy; rest;)
		if (!add(contest, strsep(&rest, ","), &error))
			cli_usage_error(&usage, "--%s: %s", option, error_text(&error));
	return copy;
}

static void parse_settings(struct settings *settings, int argc, char **argv)
{
	const struct cli_group groups[] = {
		{options, settings}, {rule_file_options, &settings->rules}, {0}};
	struct contest *contest = &settings->contest;

	cli_parse(&usage, groups, argc, argv, NULL);
	if (!settings->rule_path)
		cli_usage_error(&usage, "--rules is required");
	if (!contest->run_count || contest->run_count > MAX_RUNS)
		cli_usage_error(&usage, "--runs: expected 1 to %d", MAX_RUNS);
	settings->lists[0] = parse_list(contest, "engine", settings->engines, contest_add_engine);
	settings->lists[1] = parse_list(contest, "isa", settings->isas, add_isa);
	settings->lists[2] = parse_list(contest, "traffic", settings->traffic, add_traffic);
	contest->isa_count += !contest->isa_count;
	contest->options.max_memory = settings->rules.options.matcher.table.max_memory;
	if (settings->trace_path && contest->trace_count == 1 &&
	    contest->traffic[0] == TRAFFIC_MISS)
		cli_usage_error(
			&usage,
			"--trace stands for the traffic 'rules', which --traffic leaves out");
}

#define note(...) (progress_end(), fprintf(stderr, "weir bench: " __VA_ARGS__))

static bool read_trace(const struct settings *settings, struct trace *trace, struct error *error)
{
	if (!trace_read(trace, settings->trace_path, error))
		return false;
	if (!trace->count)
		return fail(error, "%s: the trace has no headers", settings->trace_path);
	if (settings->ipv6 && !trace->ipv6)
		return fail(error, "%s: the trace is IPv4, but --ipv6 is given",
			    settings->trace_path);
	if (trace->count < SHORT_TRACE)
		note("%zu headers fit in the caches and the branch predictor, which flatters the rates\n",
		     trace->count);
	return true;
}

static bool load_boxes(struct settings *settings, struct workload *workload,
		       const struct trace *given, struct error *error)
{
	double start = clock_seconds();

	if (!workload_open(workload,
			   rule_settings_read(&settings->rules, settings->rule_path, error),
			   settings->contest.options.max_memory, error))
		return false;
	bool ipv6 = given ? given->ipv6 : settings->ipv6 || workload_prefers_ipv6(workload);

	if (!workload_steps(workload, ipv6).count && workload_steps(workload, !ipv6).count)
		return fail(error, "%s: the headers are IPv%d, and there are no rules for them",
			    settings->rule_path, ipv6 ? 6 : 4);
	if (!workload_select(workload, ipv6, error))
		return false;
	settings->contest.list = workload->list;
	settings->contest.program = workload->rules ? NULL : &workload->program;
	settings->contest.load_seconds = clock_seconds() - start;
	if (given && !workload->rules)
		note("the rules test more than five fields; the trace gives every header the same context\n");
	return true;
}

static bool generate_trace(struct settings *settings, unsigned index, struct error *error)
{
	struct contest *contest = &settings->contest;
	struct headers_request request = {contest->traffic[index], GENERATED_HEADERS,
					  settings->seed, contest->program != NULL};
	struct trace *trace = &contest->traces[index];
	size_t matched = 0;

	if (!headers_generate(&contest->list, &request, trace, error))
		return false;
	for (size_t i = 0; i < trace->count; i++)
		matched += trace->answers[i] != WEIR_NO_MATCH;
	if (request.traffic == TRAFFIC_MISS && matched && !contest->program)
		note("%.0f%% of the flood falls to broad rules, such as a catch-all\n",
		     100.0 * matched / trace->count);
	return true;
}

static bool draw_contexts(struct settings *settings, const struct workload *workload,
			  const struct trace *given, struct error *error)
{
	struct contest *contest = &settings->contest;

	for (unsigned i = 0; i < contest->trace_count; i++) {
		struct trace *trace = &contest->traces[i];

		if (!trace_context_draw(&contest->contexts[i], workload, trace,
					trace != given && contest->traffic[i] == TRAFFIC_RULES,
					settings->seed, error))
			return false;
	}
	return true;
}

static bool prepare(struct settings *settings, struct workload *workload, struct error *error)
{
	struct contest *contest = &settings->contest;
	struct trace *given = settings->trace_path
				      ? &contest->traces[contest->traffic[0] != TRAFFIC_RULES]
				      : NULL;
	size_t disputed = 0;

	if ((given && !read_trace(settings, given, error)) ||
	    !load_boxes(settings, workload, given, error))
		return false;
	progress_show("Finding the right answers");
	if (given && !contest->program && !answers_settle(workload, given, &disputed, error))
		return false;
	if (disputed)
		note("%zu answers in %s are not the first matching rule\n", disputed,
		     settings->trace_path);
	for (unsigned i = 0; i < contest->trace_count; i++)
		if (&contest->traces[i] != given && !generate_trace(settings, i, error))
			return false;
	return !contest->program || draw_contexts(settings, workload, given, error);
}

static bool report(const struct settings *settings, struct error *error)
{
	const struct contest *contest = &settings->contest;
	bool any_built = false;

	if (!settings->json)
		report_table(contest, stdout);
	else if (!report_json(contest, stdout, error))
		return false;
	fflush(stdout);
	for (unsigned i = 0; i < contest->contestant_count; i++) {
		const struct contestant *contestant = &contest->contestants[i];

		any_built |= contestant->chosen != NULL;
		for (unsigned trace = 0; trace < contest->trace_count; trace++)
			if (contestant->timings[trace].mismatches)
				return fail(error,
					    "weir bench: %s did not give the expected answers",
					    contestant->engine);
	}
	return any_built || fail(error, "weir bench: no engine could build: %s",
				 contest->contestants[0].error.message);
}

int bench_command(int argc, char **argv)
{
	struct settings settings = {
		.engines = "auto",
		.traffic = "rules",
		.seed = 1,
		.contest = {.run_count = 7, .run_seconds = 0.04, .build_timeout = 300},
	};
	struct workload workload = {0};
	struct error error = {0};

	parse_settings(&settings, argc, argv);
	bool ok = prepare(&settings, &workload, &error) && contest_run(&settings.contest, &error) &&
		  report(&settings, &error);

	contest_free(&settings.contest);
	workload_free(&workload);
	for (size_t i = 0; i < sizeof settings.lists / sizeof *settings.lists; i++)
		free(settings.lists[i]);
	return ok ? EXIT_SUCCESS : cli_report(&error);
}
