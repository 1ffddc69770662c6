#include <string.h>

#include "base/progress.h"
#include "cli/commands.h"
#include "cli/rule_options.h"
#include "rules/analysis/compare.h"

enum {
	EXIT_SAME,
	EXIT_DIFFERENT,
	EXIT_TROUBLE,
};

struct diff {
	unsigned max_regions, regions;
	bool cut_short;
};

static const struct cli_usage usage = {
	.command = "diff",
	.synopsis = "[OPTIONS] OLD NEW",
	.description = "Lists the traffic to which two rule files give different verdicts.\n"
		       "Exits with 0 if there is none, 1 if there is some, and 2 after an error.",
	.min_operands = 2,
	.max_operands = 2,
};

static const struct cli_option options[] = {
	{"max-regions", "N", "stop after N regions, or never if 0 (default 1000)", cli_set_unsigned,
	 offsetof(struct diff, max_regions)},
	{0},
};

static bool print_difference(void *user, const struct difference *difference)
{
	struct diff *diff = user;

	diff->cut_short = diff->max_regions && diff->regions == diff->max_regions;
	if (diff->cut_short)
		return false;
	progress_end();
	if (diff->regions++)
		putchar('\n');
	difference_print(stdout, difference);
	return !ferror(stdout);
}

/* A converted file has its chain and its sets built in, so --chain and --ipset are not for it. */
static struct policy *read_converted(const char *path, struct load_options load)
{
	const char *chain = load.chain;
	struct error error = {0};

	load.chain = load.ipset = NULL;

	struct policy *policy = policy_load(path, &load, &error);

	error_clear(&error);
	if (policy && !strcmp(policy->format, "native") &&
	    (!chain || intern_find(&policy->chain_names, chain, strlen(chain)) == INTERN_NONE))
		return policy;
	policy_free(policy);
	return NULL;
}

static bool read_both(const struct rule_settings *settings, char **paths,
		      struct policy *policies[VERSIONS], struct error *error)
{
	const struct load_options *load = &settings->options.load;

	policies[OLD] = rule_settings_read(settings, paths[OLD], error);
	if (!policies[OLD] && !load->chain && !load->ipset)
		return false;
	policies[NEW] = rule_settings_read(settings, paths[NEW], error);
	if (!policies[OLD] != !policies[NEW] && (load->chain || load->ipset)) {
		enum version failed = policies[OLD] ? NEW : OLD;

		if (strcmp(policies[!failed]->format, "native") != 0)
			policies[failed] = read_converted(paths[failed], *load);
	}
	return policies[OLD] && policies[NEW];
}

int diff_command(int argc, char **argv)
{
	struct diff diff = {.max_regions = 1000};
	struct rule_settings settings = {0};
	const struct cli_group groups[] = {{options, &diff}, {rule_file_options, &settings}, {0}};
	struct policy *policies[VERSIONS] = {0};
	struct cli_words words;
	struct error error = {0};

	cli_parse(&usage, groups, argc, argv, &words);

	bool ok = read_both(&settings, words.operands, policies, &error);

	progress_show("comparing the rules");
	ok = ok && compare_policies(policies[OLD], policies[NEW],
				    settings.options.matcher.table.max_memory, print_difference,
				    &diff, &error);
	progress_end();
	policy_free(policies[OLD]);
	policy_free(policies[NEW]);
	if (!ok) {
		cli_report(&error);
		return EXIT_TROUBLE;
	}
	error_clear(&error);
	if (diff.cut_short)
		fprintf(stderr, "more than %u regions differ; --max-regions 0 lists them all\n",
			diff.max_regions);
	return diff.regions ? EXIT_DIFFERENT : EXIT_SAME;
}
