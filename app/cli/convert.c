#include "rules/analysis/convert.h"

#include <stdlib.h>

#include "cli/commands.h"
#include "cli/rule_options.h"

static const struct cli_usage usage = {
	.command = "convert",
	.synopsis = "[OPTIONS] FILE",
	.description = "Writes the rules of a file of any format in the native language.",
	.min_operands = 1,
	.max_operands = 1,
};

int convert_command(int argc, char **argv)
{
	struct rule_settings settings = {0};
	const struct cli_group groups[] = {{rule_file_options, &settings}, {0}};
	struct cli_words words;
	struct error error = {0};

	cli_parse(&usage, groups, argc, argv, &words);

	struct policy *policy = rule_settings_read(&settings, words.operands[0], &error);
	bool ok = policy && convert_policy(stdout, policy, &error);

	policy_free(policy);
	return ok ? EXIT_SUCCESS : cli_report(&error);
}
