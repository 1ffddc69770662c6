/* Reads a rule file of any format into a policy. */
#pragma once

#include "rules/model/model.h"

enum action_choice {
	CHOICE_UNSET,
	CHOICE_DROP,
	CHOICE_FORWARD,
};

struct reader;
struct word;

/* Zero selects the default of each member. */
struct load_options {
	/* Default: detect it. */
	const char *format;
	/* Overrides the file's own default, for both families. */
	enum action_choice default_action;
	/* What ClassBench's '@' lines do. Default: drop. */
	enum action_choice match_action;
	/* The iptables or native chain to start in, and the Cisco access list to read. */
	const char *chain, *acl;
	/* A file of `ipset save` output, for the sets that the rules name. */
	const char *ipset;
	/* --unsupported=strict. Otherwise a reachable rule with an unsupported match is an error.
	 */
	bool strict;
	/* Stand in for text_read_file(), and for read_set_columns() on `set NAME file PATH`. */
	bool (*read_file)(void *user, const char *path, char **bytes, size_t *size,
			  struct error *error);
	bool (*read_feed)(struct reader *reader, const char *path, uint32_t set,
			  struct word column);
	void *user;
};

/* Warnings are left in the policy. Chain loops and undefined names are errors. */
struct policy *policy_load(const char *path, const struct load_options *options,
			   struct error *error);
/* The same for bytes in memory. `name` stands for the path. */
struct policy *policy_load_bytes(const char *name, const void *bytes, size_t size,
				 const struct load_options *options, struct error *error);

/* Fails with the list of formats unless `name` is one. */
bool policy_format_exists(const char *name, struct error *error);
