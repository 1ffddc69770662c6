/* A router that has only the addresses that a user gave, for commands that run without a box. */
#pragma once

#include "dataplane/route/router.h"

/* Reads "NAME=ADDRESS/LENGTH", all but the interface. NAME is the first `*name_length` bytes. */
bool box_address_parse(const char *text, struct box_address *own, size_t *name_length,
		       struct error *error);
struct router *router_of_addresses(const struct box_address *addresses, size_t count,
				   unsigned interface_count, struct error *error);
