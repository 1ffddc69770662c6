/* Options as tables. One table gives a command its parser, its --help and its config keys. */
#pragma once

#include "base/error.h"
#include "base/vector.h"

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

/* The values of an option that may be given many times. It borrows them. */
typedef VECTOR(const char *) cli_list;

cli_setter cli_set_string; /* const char *, which borrows the value */
cli_setter cli_add_to_list; /* cli_list */
cli_setter cli_set_switch; /* bool */
cli_setter cli_set_unsigned; /* unsigned */
cli_setter cli_set_seconds; /* double, above 0 */
cli_setter cli_set_size; /* size_t, above 0, from "512M" and the like */
cli_setter cli_set_isa; /* enum weir_isa */

bool cli_set_between(unsigned *target, const char *value, unsigned low, unsigned high,
		     struct error *error);

/* Defines a setter for an unsigned within bounds. */
#define RANGE_SETTER(name, low, high)                                          \
	static bool name(void *target, const char *value, struct error *error) \
	{                                                                      \
		return cli_set_between(target, value, low, high, error);       \
	}
