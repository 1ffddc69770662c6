/*
 * Keeps a router the same as Linux, from a thread of its own.
 *
 * Routes and neighbours follow their notices. Everything else is read again at any change, and so
 * are those two after lost notices. The routes also are when a link, an address or a next-hop
 * object goes, since Linux then deletes some without a word. A dump takes nothing out of force
 * while it runs: what it has not listed is swept out at its end.
 *
 * Routes have sockets of their own, so that a full table does not hold up a neighbour.
 */
#pragma once

#include "daemon/host/roster.h"

struct follower_figures {
	uint64_t prefixes[FAMILY_COUNT], refused, neighbours, overruns, policy_rules;
};

/* Reads all that Linux has. */
struct follower *follower_open(struct router *router, const struct roster *roster,
			       struct datapath *datapath, struct error *error);
/* The thread runs on the caller's CPUs, so the caller should have left the workers'. */
bool follower_start(struct follower *follower, struct error *error);
/* No worker may be running. */
void follower_close(struct follower *follower);
/* For any thread. */
struct follower_figures follower_figures(const struct follower *follower);
