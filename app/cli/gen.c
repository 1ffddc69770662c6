#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/progress.h"
#include "cli/commands.h"
#include "cli/rule_options.h"
#include "packet/frame.h"
#include "tools/gen/pcap.h"
#include "tools/gen/rules.h"

enum {
	MAX_HEADERS = 100000000
};

struct settings {
	struct rule_settings rules;
	const char *rule_path, *output;
	unsigned count, seed, frame_size;
	enum rules_kind kind;
	enum traffic_kind traffic;
	bool ipv6, shuffle;
};

static bool set_kind(void *target, const char *value, struct error *error)
{
	static const char *const names[] = {"acl", "fw", "two-field"};

	for (enum rules_kind kind = RULES_ACL; kind <= RULES_TWO_FIELD; kind++) {
		*(enum rules_kind *)target = kind;
		if (strcmp(value, names[kind]) == 0)
			return true;
	}
	return fail(error, "expected acl, fw or two-field, not '%s'", value);
}

static bool set_traffic(void *target, const char *value, struct error *error)
{
	return traffic_parse(value, target, error);
}

static bool set_frame_size(void *target, const char *value, struct error *error)
{
	unsigned *size = target;

	*size = FRAME_SIZE_IMIX;
	if (strcmp(value, "imix") == 0 || (cli_set_unsigned(size, value, error) &&
					   *size >= MIN_FRAME_BYTES && *size <= MAX_FRAME_BYTES))
		return true;
	return fail(error, "expected imix or %d to %d bytes, not '%s'", MIN_FRAME_BYTES,
		    MAX_FRAME_BYTES, value);
}

#define AT(member) offsetof(struct settings, member)

static const struct cli_option common_options[] = {
	{"count", "N", "how many to write", cli_set_unsigned, AT(count)},
	{"seed", "N", "the same seed gives the same output (default 1)", cli_set_unsigned,
	 AT(seed)},
	{"output", "FILE", "write there instead of to standard output", cli_set_string, AT(output)},
	{0},
};

static const struct cli_option rules_options[] = {
	{"kind", "KIND", "acl (default), fw or two-field", set_kind, AT(kind)},
	{"ipv6", NULL, "write IPv6 rules", cli_set_switch, AT(ipv6)},
	{"shuffle", NULL, "do not put the most specific rules first", cli_set_switch, AT(shuffle)},
	{0},
};

static const struct cli_option traffic_options[] = {
	{"rules", "FILE", "the rules to exercise", cli_set_string, AT(rule_path)},
	{"traffic", "KIND", "rules (default), or miss for a flood that matches nothing",
	 set_traffic, AT(traffic)},
	{0},
};

static const struct cli_option trace_options[] = {
	{"ipv6", NULL, "take the IPv6 rules of a file that has both families", cli_set_switch,
	 AT(ipv6)},
	{0},
};

static const struct cli_option pcap_options[] = {
	{"size", "BYTES|imix", "frame size with its 4 check bytes (default 64)", set_frame_size,
	 AT(frame_size)},
	{0},
};

static struct headers_request headers_request(const struct settings *settings)
{
	return (struct headers_request){
		.traffic = settings->traffic, .count = settings->count, .seed = settings->seed};
}

static bool write_rules(const struct settings *settings, struct workload *workload, FILE *out,
			struct error *error)
{
	(void)workload;
	return rules_generate(&(struct rules_request){settings->kind, settings->count,
						      settings->seed, settings->ipv6,
						      settings->shuffle},
			      out, error);
}

static bool write_trace(const struct settings *settings, struct workload *workload, FILE *out,
			struct error *error)
{
	bool ipv6 = settings->ipv6 || workload_prefers_ipv6(workload);
	struct box_list steps = workload_steps(workload, ipv6);
	struct headers_request request = headers_request(settings);
	struct trace trace;

	if (!workload_select(workload, ipv6, error) ||
	    !headers_generate(&steps, &request, &trace, error))
		return false;
	progress_end();
	if (!workload->rules) {
		fputs("weir gen: the trace has no answers, as the rules test more than five fields\n",
		      stderr);
		free(trace.answers);
		trace.answers = NULL;
	}
	for (size_t i = 0; trace.answers && i < trace.count; i++)
		trace.answers[i] = workload_rule(workload, trace.answers[i]);
	trace_write(&trace, out);
	trace_free(&trace);
	return true;
}

static bool write_pcap(const struct settings *settings, struct workload *workload, FILE *out,
		       struct error *error)
{
	struct headers_request request = headers_request(settings);

	if (isatty(fileno(out)))
		return fail(error,
			    "weir gen: a capture is binary; give --output FILE or redirect it");
	return pcap_generate(workload, &request, settings->frame_size, out, error);
}

static const struct product {
	const char *name;
	struct cli_usage usage;
	const struct cli_option *options;
	bool reads_rules;
	unsigned default_count, max_count;
	bool (*write)(const struct settings *, struct workload *, FILE *, struct error *);
} products[] = {
	{"rules",
	 {.command = "gen rules",
	  .synopsis = "[OPTIONS]",
	  .description =
		  "Writes a synthetic ruleset in the ClassBench format, of 1000 rules by default."},
	 rules_options,
	 false,
	 1000,
	 WEIR_MAX_BOXES,
	 write_rules},
	{"trace",
	 {.command = "gen trace",
	  .synopsis = "--rules FILE [OPTIONS]",
	  .description =
		  "Writes headers, 200000 by default, each with the index of its first matching rule."},
	 trace_options,
	 true,
	 200000,
	 MAX_HEADERS,
	 write_trace},
	{"pcap",
	 {.command = "gen pcap",
	  .synopsis = "--rules FILE [OPTIONS]",
	  .description = "Writes a capture that exercises the rules, of 10000 packets by default."},
	 pcap_options,
	 true,
	 10000,
	 MAX_HEADERS,
	 write_pcap},
};

/* The output is opened last, so that bad rules leave an existing file alone. */
static bool produce(const struct product *product, const struct settings *settings,
		    struct workload *workload, struct error *error)
{
	if (product->reads_rules &&
	    !workload_open(workload,
			   rule_settings_read(&settings->rules, settings->rule_path, error),
			   settings->rules.options.matcher.table.max_memory, error))
		return false;
	FILE *out = settings->output && strcmp(settings->output, "-") != 0
			    ? fopen(settings->output, "we")
			    : stdout;

	if (!out)
		return fail(error, "%s: %s", settings->output, strerror(errno));
	if (!isatty(fileno(out)))
		progress_show("Generating");
	bool ok = product->write(settings, workload, out, error);

	progress_end();
	if (out != stdout && (ferror(out) | fclose(out)) && ok)
		return fail(error, "%s: %s", settings->output, strerror(errno));
	return ok;
}

static int run_product(const struct product *product, int argc, char **argv)
{
	struct settings settings = {
		.count = product->default_count, .seed = 1, .frame_size = MIN_FRAME_BYTES};
	const struct cli_group groups[] = {
		{product->options, &settings},
		{common_options, &settings},
		{product->reads_rules ? traffic_options : NULL, &settings},
		{rule_file_options, &settings.rules},
		{0},
	};
	struct workload workload = {0};
	struct error error = {0};

	cli_parse(&product->usage, groups, argc, argv, NULL);
	if (product->reads_rules && !settings.rule_path)
		cli_usage_error(&product->usage, "--rules is required");
	if (settings.count > product->max_count)
		cli_usage_error(&product->usage, "--count: the limit is %u", product->max_count);
	bool ok = produce(product, &settings, &workload, &error);

	workload_free(&workload);
	return ok ? EXIT_SUCCESS : cli_report(&error);
}

int gen_command(int argc, char **argv)
{
	static const struct cli_usage usage = {
		.command = "gen",
		.synopsis = "rules|trace|pcap [OPTIONS]",
		.description =
			"Generates test data from a seed.\n\n"
			"  rules     an access list, a firewall or a two-field ruleset\n"
			"  trace     headers for a ruleset, with the right answers\n"
			"  pcap      packets for a ruleset, for Pktgen-DPDK or any replayer\n\n"
			"'weir gen rules --help' and so on list the options of each.",
		.min_operands = 1,
		.max_operands = 1,
	};

	for (size_t i = 0; argc > 1 && i < sizeof products / sizeof *products; i++)
		if (strcmp(argv[1], products[i].name) == 0)
			return run_product(&products[i], argc - 1, argv + 1);
	cli_parse(&usage, &(struct cli_group){0}, argc > 2 ? 2 : argc, argv, NULL);
	cli_usage_error(&usage, "expected rules, trace or pcap, not '%s'", argv[1]);
}
