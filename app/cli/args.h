/* Table-driven options. One table gives a command its parser, its --help and its config keys. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "base/error.h"

enum {
	EXIT_USAGE = 2
};

/* Stores `value` at `target`, or says what a valid value looks like. */
typedef bool cli_setter(void *target, const char *value, struct error *error);

struct cli_option {
	const char *name;
	/* The word for the value in --help. NULL makes a switch, whose setter is given "yes". */
	const char *value_name;
	const char *help;
	cli_setter *set;
	/* Of the target, within the group's settings. */
	size_t offset;
};

/* Both the options and an array of groups end with a zeroed element. */
struct cli_group {
	const struct cli_option *options;
	void *settings;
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

cli_setter cli_set_string; /* const char *, which borrows the value */
cli_setter cli_set_switch; /* bool */
cli_setter cli_set_unsigned; /* unsigned */
cli_setter cli_set_seconds; /* double, above 0 */
cli_setter cli_set_size; /* size_t, above 0, from "512M" and the like */
cli_setter cli_set_isa; /* enum weir_isa */
