/* The options of `weir run`, from the command line and the configuration file. */
#pragma once

#include "cli/rule_options.h"
#include "daemon/control.h"

struct run_settings {
	struct control_options control;
	struct rule_settings rules;
	const char *config, *eal;
	/* What the members above borrow. */
	struct intern strings;
	VECTOR(char *) eal_words;
};

/* Exits after --help or bad usage. Free the settings even after a failure. */
bool run_settings_parse(struct run_settings *settings, int argc, char **argv, struct error *error);
void run_settings_free(struct run_settings *settings);
