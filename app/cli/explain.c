/* weir explain: one packet's verdict, and its path through the chains. */
#include <stdlib.h>

#include "cli/address_options.h"
#include "cli/commands.h"
#include "cli/rule_options.h"
#include "dataplane/flow/flow_peek.h"
#include "rules/analysis/explain.h"
#include "rules/formats/native/packet_text.h"

struct settings {
	const char *rules, *in, *out;
};

static const struct cli_usage usage = {
	.command = "explain",
	.synopsis = "--rules FILE [OPTIONS] 'PROTO SRC[:PORT] > DST[:PORT] [DETAIL...]'",
	.description =
		"Shows one packet's verdict, and each line that it matches on the way.\n"
		"The details are: in PORT, out PORT, vlan N, state STATE, flags FLAGS, type TYPE,\n"
		"mac ADDRESS, fragment, and any other field that a rule can match, with one value.\n"
		"Write an IPv6 address with a port as [2001:db8::1]:443.",
	.min_operands = 1,
	.max_operands = 32,
};

static const struct cli_option options[] = {
	{"rules", "FILE", "the rule file", cli_set_string, offsetof(struct settings, rules)},
	{"in", "PORT", "the port that the packet arrives on", cli_set_string,
	 offsetof(struct settings, in)},
	{"out", "PORT", "the port that it leaves by", cli_set_string,
	 offsetof(struct settings, out)},
	{0},
};

static void read_packet(const struct cli_words *words, const struct settings *settings,
			struct named_header *packet)
{
	struct error error = {0};
	char text[1024] = "";
	size_t length = 0;

	for (int i = 0; i < words->operand_count && length < sizeof text; i++)
		length += snprintf(text + length, sizeof text - length, "%s%s", i ? " " : "",
				   words->operands[i]);
	if (settings->in && length < sizeof text)
		length += snprintf(text + length, sizeof text - length, " in %s", settings->in);
	if (settings->out && length < sizeof text)
		length += snprintf(text + length, sizeof text - length, " out %s", settings->out);
	if (length >= sizeof text)
		cli_usage_error(&usage, "the packet's description is too long");
	if (!parse_header(text, packet, &error))
		exit(cli_report(&error));
}

int explain_command(int argc, char **argv)
{
	struct rule_settings rules = {0};
	struct settings settings = {0};
	struct address_settings addresses = {0};
	const struct explain_world box = {.route = route_explain,
					  .own_address = route_explain_address,
					  .user = &addresses.box};
	const struct cli_group groups[] = {{options, &settings},
					   {address_options, &addresses},
					   {rule_file_options, &rules},
					   {0}};
	struct named_header packet;
	struct error error = {0};
	struct cli_words words;

	cli_parse(&usage, groups, argc, argv, &words);
	if (!settings.rules)
		cli_usage_error(&usage, "--rules is required");
	read_packet(&words, &settings, &packet);
	if (!(packet.given & FIELD_BIT(FIELD_STATE)))
		flow_peek(NULL, &packet.header, 0, NULL);
	struct policy *policy = address_settings_open(&addresses, NULL, NULL, &error) &&
						rule_settings_open(&rules, &error)
					? rule_settings_read(&rules, settings.rules, &error)
					: NULL;
	bool ok = policy && explain_packet(stdout, policy, &packet, rules.options.flatten,
					   addresses.router ? &box : NULL, &error);

	policy_free(policy);
	rule_settings_close(&rules);
	address_settings_close(&addresses);
	return ok ? EXIT_SUCCESS : cli_report(&error);
}
