/*
 * A *way* is where one of Linux's routes leads, in Linux's terms. A full table has a million routes
 * and a handful of ways. Each way is compiled into the `struct route` that workers read, and again
 * whenever a link or a next-hop object changes.
 */
#pragma once

#include "daemon/host/links.h"

#define WAY_HOPS 256

enum hop_kind {
	HOP_ON_LINK,
	HOP_BY_IPV4,
	HOP_BY_IPV6,
	/* MPLS or a tunnel. */
	HOP_ENCAPSULATED,
};

/* These two are compared byte by byte, so they have no padding. */
struct way_hop {
	field_value gateway;
	uint32_t link;
	uint16_t weight, kind;
};

struct way_head {
	field_value source;
	/* The next-hop object, which stands for the hops; or 0. */
	uint32_t object;
	uint32_t mtu, hop_count;
	uint16_t kind, family;
};

struct way_draft {
	struct way_head head;
	struct way_hop hops[WAY_HOPS];
};

struct way {
	/* Its value in the tries. */
	uint32_t index;
	uint32_t users;
	/* False while Linux would pass over a route that goes this way. */
	bool usable;
	struct way_head head;
	struct way_hop hops[];
};

/* One hop, a blackhole, or a group, whose members have an object's number for their `link`. */
struct next_hop_object {
	uint32_t id, count;
	bool group, blackhole;
	struct way_hop hops[];
};

struct ways {
	struct router *router;
	struct links *links;
	/* For tsearch(): of `struct way_head`, and of `struct next_hop_object`. */
	void *tree, *objects;
	/* By index. NULL where there is none. */
	VECTOR(struct way *) list;
	VECTOR(uint32_t) free_indexes;
};

/* Finds or makes the way, for one more user. NULL for lack of memory. */
struct way *ways_hold(struct ways *ways, const struct way_draft *draft);
/* No trie may name the way for this user any more. */
void ways_release(struct ways *ways, struct way *way);
struct way *ways_find(const struct ways *ways, const struct way_draft *draft);
/* Returns whether any way's `usable` has changed. */
bool ways_recompile(struct ways *ways);
/* Collect the router's garbage first. */
void ways_free(struct ways *ways);

/* Takes over a block from malloc(). Recompile after these three. */
bool ways_set_object(struct ways *ways, struct next_hop_object *object);
void ways_remove_object(struct ways *ways, uint32_t id);
void ways_remove_objects(struct ways *ways);
const struct next_hop_object *ways_object(const struct ways *ways, uint32_t id);
