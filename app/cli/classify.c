/* weir classify: the verdict for each header of a trace, or each packet of a capture. */
#include <stdlib.h>

#include "cli/address_options.h"
#include "cli/commands.h"
#include "cli/non_ip_options.h"
#include "cli/rule_options.h"
#include "rules/formats/values.h"
#include "tools/capture/classify.h"
#include "tools/gen/trace.h"

struct settings {
	const char *rules, *trace, *pcap, *in, *out;
	struct non_ip_policy non_ip;
	struct flow_timeouts timeouts;
	bool nat;
	struct address_settings addresses;
};

static const struct cli_usage usage = {
	.command = "classify",
	.synopsis = "--rules FILE (--trace FILE | --pcap FILE) [OPTIONS]",
	.description =
		"For a trace, prints the index from 0 of each header's rule, or -1.\n"
		"For a capture, prints each packet's action, a tab, and FILE:LINE or a reason.",
};

static const struct cli_option options[] = {
	{"rules", "FILE", "the rule file", cli_set_string, offsetof(struct settings, rules)},
	{"trace", "FILE", "headers, one a line: SRC DST SRC_PORT DST_PORT PROTO", cli_set_string,
	 offsetof(struct settings, trace)},
	{"pcap", "FILE", "a pcap or pcapng capture", cli_set_string,
	 offsetof(struct settings, pcap)},
	{"in", "PORT", "the port that the packets arrive on", cli_set_string,
	 offsetof(struct settings, in)},
	{"out", "PORT", "the port that they leave by", cli_set_string,
	 offsetof(struct settings, out)},
	{"nat", NULL, "add what a translated packet leaves as", cli_set_switch,
	 offsetof(struct settings, nat)},
	{"timeouts", "LIST", "as for weir run", flow_timeouts_set,
	 offsetof(struct settings, timeouts)},
	{0},
};

/* A trace is plain numbers, so its ports count whatever the protocol. */
static bool classify_trace(const struct settings *settings, const struct ruleset *ruleset,
			   struct error *error)
{
	static struct burst burst;
	struct header header = header_usual(FAMILY_IPV4);
	struct trace trace;

	if (!trace_read(&trace, settings->trace, error))
		return false;
	header.family = trace.ipv6 ? FAMILY_IPV6 : FAMILY_IPV4;
	header.context[FIELD_IN] = ruleset_port(ruleset, settings->in);
	header.context[FIELD_OUT] = ruleset_port(ruleset, settings->out);
	header.context[FIELD_STATE] = STATE_NEW;
	while (burst.count < BURST)
		burst_add_header(&burst, &header);
	for (size_t first = 0; first < trace.count; first += BURST) {
		unsigned count = trace.count - first < BURST ? trace.count - first : BURST;

		if (trace.ipv6)
			memcpy(burst.keys6, trace.keys6 + first, count * sizeof *burst.keys6);
		else
			memcpy(burst.keys, trace.keys + first, count * sizeof *burst.keys);
		matcher_classify(ruleset->matcher, HOOK_FORWARD, &burst, first_packets(count), NULL,
				 burst.verdicts);
		for (unsigned i = 0; i < count; i++)
			printf("%d\n", burst.verdicts[i].rule == RULE_DEFAULT
					       ? -1
					       : (int)burst.verdicts[i].rule);
	}
	trace_free(&trace);
	return true;
}

static void print_result(void *user, const struct capture_result *result)
{
	static const char *const words[] = {[ACTION_DROP] = "drop",
					    [ACTION_FORWARD] = "forward",
					    [ACTION_FORWARD_OUT] = "forward",
					    [ACTION_QUEUE] = "queue"};
	const struct policy *policy = user;

	printf("%s\t", words[result->action]);
	if (result->by_rule) {
		struct place place = policy->rules.items[result->rule].place;

		print_escaped(stdout, policy_string(policy, place.file));
		printf(":%u", place.line);
	} else {
		fputs(result->reason, stdout);
	}
	printf(*result->translation ? "\t%s\n" : "%s\n", result->translation);
}

static bool classify_capture(const struct settings *settings, const struct ruleset *ruleset,
			     struct error *error)
{
	struct capture_job job = {.path = settings->pcap,
				  .ruleset = ruleset,
				  .in = ruleset_port(ruleset, settings->in),
				  .out = ruleset_port(ruleset, settings->out),
				  .router = settings->addresses.router,
				  .non_ip = settings->non_ip,
				  .timeouts = settings->timeouts,
				  .shows_nat = settings->nat,
				  .report = print_result,
				  .user = ruleset->policy};

	return capture_classify(&job, error);
}

static void warn_about_ports(const struct settings *settings, const struct ruleset *ruleset)
{
	field_set needs = matcher_needs(ruleset->matcher);

	if (needs & FIELD_BIT(FIELD_IN) && !settings->in)
		fputs("warning: the rules name ingress ports; without --in no such name matches\n",
		      stderr);
	if (needs & FIELD_BIT(FIELD_OUT) && !settings->out)
		fputs("warning: the rules name egress ports; without --out no such name matches\n",
		      stderr);
}

int classify_command(int argc, char **argv)
{
	struct rule_settings rules = {0};
	struct settings settings = {0};
	struct error error = {0};
	const struct cli_group groups[] = {{options, &settings},
					   {address_options, &settings.addresses},
					   {non_ip_options, &settings.non_ip},
					   {rule_file_options, &rules},
					   {rule_engine_options, &rules},
					   {rule_build_options, &rules},
					   {0}};

	cli_parse(&usage, groups, argc, argv, NULL);
	if (!settings.rules)
		cli_usage_error(&usage, "--rules is required");
	if (!settings.trace == !settings.pcap)
		cli_usage_error(&usage, "give either --trace or --pcap");
	if (settings.trace && settings.addresses.texts.count)
		cli_usage_error(&usage,
				"--address needs --pcap; a trace meets only the forward rules");
	bool opened =
		address_settings_open(&settings.addresses, settings.in, settings.out, &error) &&
		rule_settings_open(&rules, &error);

	/* The rules then number the interfaces as the router does. */
	rules.options.flatten.ports = settings.addresses.box.names;
	rules.options.flatten.port_count = settings.addresses.box.count;
	struct ruleset *ruleset =
		opened ? rule_settings_load(&rules, settings.rules, &error) : NULL;

	if (ruleset)
		warn_about_ports(&settings, ruleset);
	bool ok = ruleset &&
		  (settings.trace ? classify_trace : classify_capture)(&settings, ruleset, &error);

	ruleset_free(ruleset);
	rule_settings_close(&rules);
	address_settings_close(&settings.addresses);
	return ok ? EXIT_SUCCESS : cli_report(&error);
}
