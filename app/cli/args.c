#include "cli/args.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/progress.h"
#include "base/suggest.h"

enum {
	HELP_COLUMN = 30
};

void cli_usage_error(const struct cli_usage *usage, const char *format, ...)
{
	va_list arguments;

	fprintf(stderr, "weir %s: ", usage->command);
	va_start(arguments, format);
	vfprintf(stderr, format, arguments);
	va_end(arguments);
	fprintf(stderr, "\nTry 'weir %s --help'.\n", usage->command);
	exit(EXIT_USAGE);
}

int cli_report(struct error *error)
{
	progress_end();
	fprintf(stderr, "%s\n", error_text(error));
	error_clear(error);
	return EXIT_FAILURE;
}

static void print_option(const char *name, const char *value_name, const char *help)
{
	int width = printf("  --%s %s", name, value_name ? value_name : "");

	if (width >= HELP_COLUMN) {
		putchar('\n');
		width = 0;
	}
	printf("%*s%s\n", HELP_COLUMN - width, "", help);
}

static _Noreturn void print_help(const struct cli_usage *usage, const struct cli_group *groups)
{
	printf("Usage: weir %s %s\n\n%s\n\nOptions:\n", usage->command, usage->synopsis,
	       usage->description);
	for (; groups->options; groups++)
		for (const struct cli_option *option = groups->options; option->name; option++)
			print_option(option->name, option->value_name, option->help);
	print_option("help", NULL, "show this text");
	exit(EXIT_SUCCESS);
}

/* Names match in full. An abbreviation would break scripts as soon as an option is added. */
static const struct cli_option *find_option(const struct cli_usage *usage,
					    const struct cli_group *groups, const char *name,
					    void **target)
{
	struct suggestion suggestion = {.word = name};

	for (; groups->options; groups++) {
		for (const struct cli_option *option = groups->options; option->name; option++) {
			if (strcmp(option->name, name) == 0) {
				*target = (char *)groups->settings + option->offset;
				return option;
			}
			suggestion_offer(&suggestion, option->name);
		}
	}
	if (suggestion.best)
		cli_usage_error(usage, "unknown option --%s; did you mean --%s?", name,
				suggestion.best);
	cli_usage_error(usage, "unknown option --%s", name);
}

/* Applies the option in words[0]. Returns whether it took words[1] as its value. */
static bool apply_option(const struct cli_usage *usage, const struct cli_group *groups,
			 char **words)
{
	const char *equals = strchr(words[0], '=');
	struct error error = {0};
	char name[64];
	void *target;

	snprintf(name, sizeof name, "%.*s", (int)strcspn(words[0] + 2, "="), words[0] + 2);
	const struct cli_option *option = find_option(usage, groups, name, &target);
	bool takes_next = option->value_name && !equals;
	const char *value = equals ? equals + 1 : takes_next ? words[1] : "yes";

	if (!value)
		cli_usage_error(usage, "--%s needs a value: %s", name, option->value_name);
	if (!option->set(target, value, &error))
		cli_usage_error(usage, "--%s: %s", name, error_text(&error));
	return takes_next;
}

void cli_parse(const struct cli_usage *usage, const struct cli_group *groups, int argc, char **argv,
	       struct cli_words *words)
{
	/* A copy, so that argv stays as it is and can be parsed again. It lives until exit. */
	static char **operands;
	struct cli_words found = {.passed = argv + argc};
	bool options_ended = false;

	free(operands);
	operands = calloc(argc + 1, sizeof *operands);
	if (!operands)
		exit(cli_report(&(struct error){0}));
	found.operands = operands;
	for (int i = 1; i < argc; i++) {
		if (options_ended || argv[i][0] != '-' || !argv[i][1]) {
			operands[found.operand_count++] = argv[i];
		} else if (strcmp(argv[i], "--") == 0 && usage->passes_on) {
			found.passed = argv + i + 1;
			found.passed_count = argc - i - 1;
			break;
		} else if (strcmp(argv[i], "--") == 0) {
			options_ended = true;
		} else if (strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0) {
			print_help(usage, groups);
		} else if (argv[i][1] != '-') {
			cli_usage_error(usage, "unknown option %s", argv[i]);
		} else {
			i += apply_option(usage, groups, argv + i);
		}
	}
	if (found.operand_count < usage->min_operands)
		cli_usage_error(usage, "too few arguments; expected %s", usage->synopsis);
	if (found.operand_count > usage->max_operands)
		cli_usage_error(usage, "unexpected argument '%s'", operands[usage->max_operands]);
	if (words)
		*words = found;
}
