/* Parses a command line by tables of options. */
#pragma once

#include "base/options.h"

enum {
	EXIT_USAGE = 2
};

struct cli_usage {
	const char *command;
	const char *synopsis;
	const char *description;
	int min_operands, max_operands;
	/* Whether the words after "--" go to `passed` instead of being operands. */
	bool passes_on;
};

struct cli_words {
	char **operands;
	int operand_count;
	char **passed;
	int passed_count;
};

/* Exits with 0 after --help, and with EXIT_USAGE after a mistake. `words` may be NULL. */
void cli_parse(const struct cli_usage *usage, const struct cli_group *groups, int argc, char **argv,
	       struct cli_words *words);

_Noreturn void cli_usage_error(const struct cli_usage *usage, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

/* Prints the error as it stands, clears it, and returns EXIT_FAILURE. */
int cli_report(struct error *error);
