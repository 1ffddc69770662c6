/* Reads an INI file whose keys are a command's options. */
#pragma once

#include "base/intern.h"
#include "cli/args.h"

/*
 * Settings borrow their strings from `strings`. A relative FILE, PATH or DIR is taken from the
 * folder that holds the configuration.
 */
bool config_read(const char *path, const struct cli_group *groups, struct intern *strings,
		 struct error *error);
