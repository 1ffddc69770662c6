#include "cli/run_options.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "cli/non_ip_options.h"
#include "cli/run_config.h"
#include "daemon/api/protocol.h"
#include "dataplane/flow/flows.h"

static const struct cli_usage usage = {
	.command = "run",
	.synopsis =
		"[--config FILE] --rules FILE --port [NAME=]DEVICE... [OPTIONS] [-- EAL OPTIONS]",
	.description =
		"Forwards packets between pairs of ports, or routes them. DEVICE is a PCI address, a\n"
		"kernel interface, or DPDK devargs such as net_pcap0,rx_pcap=in.pcap,tx_pcap=out.pcap.\n"
		"SIGHUP reloads the rules. SIGINT and SIGTERM stop Weir, which prints its counters.",
	.passes_on = true,
};

static bool add_word(void *target, const char *value, struct error *error)
{
	struct word_list *list = target;

	if (list->count == DATAPATH_MAX_PORTS)
		return fail(error, "there may be at most %d", DATAPATH_MAX_PORTS);
	return cli_set_string(&list->words[list->count++], value, error);
}

RANGE_SETTER(set_workers, 1, MAX_WORKERS)
RANGE_SETTER(set_mtu, 68, 16000)
RANGE_SETTER(set_flows, 1, FLOWS_MAX)
RANGE_SETTER(set_log_rate, 1, 1000000)
RANGE_SETTER(set_sleep, 0, 100000)

static bool set_descriptors(void *target, const char *value, struct error *error)
{
	const unsigned *count = target;

	/* Vector drivers fall back to scalar code with any other size. */
	if (cli_set_between(target, value, 128, 32768, error) && !(*count & (*count - 1)))
		return true;
	return fail(error, "'%s' is not a power of two from 128 to 32768", value);
}

static bool set_log_format(void *target, const char *value, struct error *error)
{
	*(bool *)target = strcasecmp(value, "json") == 0;
	return *(bool *)target || strcasecmp(value, "text") == 0 ||
	       fail(error, "'%s' is neither text nor json", value);
}

#define AT(member) offsetof(struct run_settings, member)
#define FORWARDER(member) AT(control.forwarder.member)

static const struct cli_option config_option[] = {
	{"config", "FILE", "read options from an INI file; the command line overrides them",
	 cli_set_string, AT(config)},
	{0},
};

static const struct cli_option options[] = {
	{"rules", "FILE", "the rule file", cli_set_string, AT(control.rule_file)},
	{"port", "[NAME=]DEVICE", "a port; give it once for each", add_word, FORWARDER(ports)},
	{"workers", "N", "forwarding cores; default 1, or all that the EAL options name",
	 set_workers, FORWARDER(workers)},
	{"idle-sleep", "MICROSECONDS", "let idle workers sleep this long; default 0, they spin",
	 set_sleep, FORWARDER(idle_sleep_microseconds)},
	{"mtu", "BYTES", "default 1500; kernel interfaces keep their own", set_mtu, FORWARDER(mtu)},
	{"descriptors", "N", "the size of each receive and transmit ring; default 1024",
	 set_descriptors, FORWARDER(descriptors)},
	{"next-hop", "PORT=MAC", "readdress the frames that leave PORT to MAC", add_word,
	 FORWARDER(next_hops)},
	{"links-follow", NULL, "take a port down while its partner has no link", cli_set_switch,
	 FORWARDER(links_follow)},
	{"max-flows", "N", "connections to track; default 1000000", set_flows,
	 FORWARDER(max_flows)},
	{"log-file", "FILE", "where 'log' rules write; default standard error", cli_set_string,
	 AT(control.log_file)},
	{"log-format", "text|json", "the form of those lines; default text", set_log_format,
	 AT(control.log_json)},
	{"log-rate", "N", "the most of those lines a second; default 1000", set_log_rate,
	 FORWARDER(log_rate)},
	{"socket", "PATH", "the control socket; default " DEFAULT_SOCKET, cli_set_string,
	 AT(control.socket)},
	{"socket-group", "GROUP", "also let this group use the socket", cli_set_string,
	 AT(control.socket_group)},
	{"state-dir", "DIR", "keep flows and run-time changes here, across restarts",
	 cli_set_string, AT(control.state_directory)},
	{"exit-idle", "SECONDS", "stop once no packet has arrived for this long", cli_set_seconds,
	 AT(control.exit_idle)},
	{"eal", "OPTIONS", "EAL options, as after --", cli_set_string, AT(eal)},
	{0},
};

static bool gather_eal_words(struct run_settings *settings, const struct cli_words *words)
{
	for (const char *at = settings->eal; at && *(at += strspn(at, " \t"));) {
		size_t length = strcspn(at, " \t");
		uint32_t word = intern_add(&settings->strings, at, length);

		if (word == INTERN_NONE ||
		    !vector_push(&settings->eal_words,
				 (char *)intern_get(&settings->strings, word)))
			return false;
		at += length;
	}
	for (int i = 0; i < words->passed_count; i++)
		if (!vector_push(&settings->eal_words, words->passed[i]))
			return false;
	settings->control.forwarder.eal_words = settings->eal_words.items;
	settings->control.forwarder.eal_word_count = settings->eal_words.count;
	return true;
}

enum {
	/* With the zeroed one at the end. */
	MAX_GROUPS = 7 + FEATURES_MAX
};

/* The first group is --config. */
static bool make_groups(struct run_settings *settings, struct cli_group groups[MAX_GROUPS])
{
	if (!feature_states_new(&settings->control.states))
		return false;
	*groups++ = (struct cli_group){config_option, settings};
	*groups++ = (struct cli_group){options, settings};
	for (size_t i = 0; features[i]; i++)
		if (features[i]->options)
			*groups++ = (struct cli_group){features[i]->options,
						       settings->control.states.of[i]};
	*groups++ = (struct cli_group){non_ip_options, &settings->control.forwarder.non_ip};
	*groups++ = (struct cli_group){rule_engine_options, &settings->rules};
	*groups++ = (struct cli_group){rule_file_options, &settings->rules};
	*groups++ = (struct cli_group){rule_build_options, &settings->rules};
	*groups = (struct cli_group){0};
	return true;
}

static void empty_lists(const struct cli_group *group, void *given)
{
	for (const struct cli_option *option = group->options; option->name; option++) {
		void *list = (char *)group->settings + option->offset,
		     *other = (char *)given + option->offset;

		if (option->set == cli_add_to_list && ((cli_list *)other)->count)
			((cli_list *)list)->count = 0;
		if (option->set == add_word && ((struct word_list *)other)->count)
			((struct word_list *)list)->count = 0;
	}
}

/* A list on the command line replaces the file's, and the command line is parsed twice. */
static bool read_config(struct run_settings *settings, struct cli_group groups[MAX_GROUPS],
			int argc, char **argv, struct error *error)
{
	struct run_settings given = *settings;

	*settings = (struct run_settings){0};
	bool read = (make_groups(settings, groups) || fail_no_memory(error)) &&
		    config_read(given.config, groups + 1, &settings->strings, error);

	if (read) {
		empty_lists(&groups[1], &given);
		for (size_t i = 0, group = 2; features[i]; i++)
			if (features[i]->options)
				empty_lists(&groups[group++], given.control.states.of[i]);
		if (given.control.forwarder.non_ip.allowed_count)
			settings->control.forwarder.non_ip.allowed_count = 0;
		cli_parse(&usage, groups, argc, argv, NULL);
	}
	feature_states_free(&given.control.states);
	return read;
}

bool run_settings_parse(struct run_settings *settings, int argc, char **argv, struct error *error)
{
	struct cli_group groups[MAX_GROUPS];
	struct cli_words words;

	if (!make_groups(settings, groups))
		return fail_no_memory(error);
	cli_parse(&usage, groups, argc, argv, &words);
	if (settings->config && !read_config(settings, groups, argc, argv, error))
		return false;
	if (!settings->control.rule_file)
		cli_usage_error(&usage, "--rules is required");
	if (!settings->control.forwarder.ports.count)
		cli_usage_error(&usage, "at least one --port is required");
	return gather_eal_words(settings, &words) || fail_no_memory(error);
}

void run_settings_free(struct run_settings *settings)
{
	feature_states_free(&settings->control.states);
	intern_free(&settings->strings);
	free(settings->eal_words.items);
}
