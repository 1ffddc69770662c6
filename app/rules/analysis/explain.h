/* Tells one packet's verdict, and each line that it matches on the way. */
#pragma once

#include <stdio.h>

#include "rules/compile/flatten.h"
#include "rules/model/walk.h"

/* Each member may be NULL. */
struct explain_world {
	/* Answers a test that has state, and changes nothing. By default nothing has come before.
	 */
	bool (*passes)(void *user, const struct policy *policy, const struct operation *operation,
		       const struct header *header);
	/*
	 * Called before the early hook, and again once the destination is translated. It fills in
	 * what a router knows. A reason to drop the packet, or REASON_HOST, ends the story.
	 */
	const char *(*route)(void *user, enum hook next, struct named_header *packet);
	/* The address that the packet gets from masquerade or redirect. False if there is none. */
	bool (*own_address)(void *user, const char *interface, enum family family,
			    field_value *address);
	void *user;
};

/* The packet has the state that tracking would give it. `world` may be NULL. */
bool explain_packet(FILE *out, const struct policy *policy, const struct named_header *packet,
		    struct flatten_options flatten, const struct explain_world *world,
		    struct error *error);
