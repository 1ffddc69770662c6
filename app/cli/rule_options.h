/* The options of every command that reads rules. */
#pragma once

#include "cli/args.h"
#include "rules/match/ruleset.h"

/* Zero-initialise it, and give it as the settings of the groups below. */
struct rule_settings {
	struct ruleset_options options;
	const char *cache_directory;
};

/* --format --default --match-action --chain --acl --ipset --unsupported --max-memory */
extern const struct cli_option rule_file_options[];
/* --engine */
extern const struct cli_option rule_engine_options[];
/* --isa --cache-dir */
extern const struct cli_option rule_build_options[];

/*
 * Completes `options` after parsing: tables come from engines_build(), the cache is opened, and
 * warnings go to standard error unless `warn` is already set.
 */
bool rule_settings_open(struct rule_settings *settings, struct error *error);
void rule_settings_close(struct rule_settings *settings);

/* policy_load(), with progress and the general warnings on standard error. */
struct policy *rule_settings_read(const struct rule_settings *settings, const char *path,
				  struct error *error);
/* The same, followed by ruleset_compile(). */
struct ruleset *rule_settings_load(const struct rule_settings *settings, const char *path,
				   struct error *error);
