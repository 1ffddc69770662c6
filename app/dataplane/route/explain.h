/* The router's part in explaining a packet, whose interfaces go by name. */
#pragma once

#include "dataplane/route/router.h"
#include "rules/analysis/explain.h"

struct named_router {
	const struct router *router;
	/* Of its interfaces. */
	const char *const *names;
	unsigned count;
	/* Where the last packet was going, which is what masquerade chooses an address by. */
	field_value destination;
};

/* These are an explain_world's `route` and `own_address`, for a struct named_router. */
const char *route_explain(void *user, enum hook next, struct named_header *packet);
bool route_explain_address(void *user, const char *interface, enum family family,
			   field_value *address);
