/* --address, which stands in for a box where a command runs without one. */
#pragma once

#include "base/intern.h"
#include "cli/args.h"
#include "dataplane/route/explain.h"

struct address_settings {
	cli_list texts;

	/* Its `router` is NULL if no address was given. */
	struct named_router box;
	struct router *router;
	struct intern index;
	VECTOR(const char *) names;
};

extern const struct cli_option address_options[];

/* The interfaces are `in` and `out`, which may be NULL, and those that the addresses name. */
bool address_settings_open(struct address_settings *settings, const char *in, const char *out,
			   struct error *error);
void address_settings_close(struct address_settings *settings);
