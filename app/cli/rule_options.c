#include "cli/rule_options.h"

#include <stdio.h>
#include <strings.h>

#include "base/progress.h"
#include "tools/acl/engines.h"

#define AT(member) offsetof(struct rule_settings, member)

static bool set_format(void *target, const char *value, struct error *error)
{
	return policy_format_exists(value, error) && cli_set_string(target, value, error);
}

static bool set_engine(void *target, const char *value, struct error *error)
{
	return engines_check(value, error) && cli_set_string(target, value, error);
}

static bool set_action(void *target, const char *value, struct error *error)
{
	bool drop = strcasecmp(value, "drop") == 0;

	if (!drop && strcasecmp(value, "forward") != 0)
		return fail(error, "'%s' is neither forward nor drop", value);
	*(enum action_choice *)target = drop ? CHOICE_DROP : CHOICE_FORWARD;
	return true;
}

static bool set_unsupported(void *target, const char *value, struct error *error)
{
	bool strict = strcasecmp(value, "strict") == 0;

	if (!strict && strcasecmp(value, "refuse") != 0)
		return fail(error, "'%s' is neither refuse nor strict", value);
	*(bool *)target = strict;
	return true;
}

const struct cli_option rule_file_options[] = {
	{"format", "FORMAT",
	 "native, classbench, l3fwd, iptables, nftables or cisco (default: detect)", set_format,
	 AT(options.load.format)},
	{"default", "ACTION", "forward or drop what no rule decides, whatever the file says",
	 set_action, AT(options.load.default_action)},
	{"match-action", "ACTION", "what ClassBench's @ lines do: drop (default) or forward",
	 set_action, AT(options.load.match_action)},
	{"chain", "NAME", "the chain to start in (iptables default: FORWARD)", cli_set_string,
	 AT(options.load.chain)},
	{"acl", "NAME", "the access list to take from a Cisco configuration", cli_set_string,
	 AT(options.load.acl)},
	{"ipset", "FILE", "'ipset save' output with the sets that the rules name", cli_set_string,
	 AT(options.load.ipset)},
	{"unsupported", "MODE", "refuse (default), or strict: forward only what passes either way",
	 set_unsupported, AT(options.load.strict)},
	{"max-memory", "SIZE", "limit for one build (default: half of what is available)",
	 cli_set_size, AT(options.matcher.table.max_memory)},
	{0},
};

const struct cli_option rule_engine_options[] = {
	{"engine", "ENGINE", "the classifier, with any options: gfilter:leaf=13 (default: auto)",
	 set_engine, AT(options.matcher.table.engine)},
	{0},
};

const struct cli_option rule_build_options[] = {
	{"isa", "ISA", "use at most scalar, avx2 or avx512 instructions", cli_set_isa,
	 AT(options.matcher.table.isa)},
	{"cache-dir", "DIR", "keep reusable parts of builds in this folder", cli_set_string,
	 AT(cache_directory)},
	{0},
};

static void print_warning(void *user __attribute__((unused)), const char *message)
{
	fprintf(stderr, "%s\n", message);
}

bool rule_settings_open(struct rule_settings *settings, struct error *error)
{
	struct matcher_options *options = &settings->options.matcher;
	struct weir_error problem;

	options->build = engines_build;
	options->build6 = engines_build6;
	settings->options.flatten.max_memory = options->table.max_memory;
	if (!options->table.warn)
		options->table.warn = print_warning;
	if (!settings->cache_directory)
		return true;
	options->table.cache = weir_cache_new(settings->cache_directory, &problem);
	return options->table.cache || fail(error, "--cache-dir: %s", problem.message);
}

void rule_settings_close(struct rule_settings *settings)
{
	if (settings->options.matcher.table.cache)
		weir_cache_free(settings->options.matcher.table.cache);
	settings->options.matcher.table.cache = NULL;
}

struct policy *rule_settings_read(const struct rule_settings *settings, const char *path,
				  struct error *error)
{
	progress_show("reading %s", path);
	struct policy *policy = policy_load(path, &settings->options.load, error);

	progress_end();
	if (policy)
		policy_report_warnings(policy, WARNING_GENERAL, print_warning, NULL);
	return policy;
}

struct ruleset *rule_settings_load(const struct rule_settings *settings, const char *path,
				   struct error *error)
{
	struct policy *policy = rule_settings_read(settings, path, error);

	if (!policy)
		return NULL;
	progress_show("building tables for %zu rules", policy->rules.count);
	struct ruleset *ruleset = ruleset_compile(policy, &settings->options, error);

	progress_end();
	return ruleset;
}
