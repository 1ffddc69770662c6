/*
 * A copy of Linux's local and main tables. A prefix may have several routes, and the first that is
 * usable goes into the router's trie.
 */
#pragma once

#include "daemon/host/ways.h"

/* Where a route goes among those of the same prefix and rank. */
enum rib_place {
	RIB_FIRST,
	RIB_LAST,
	RIB_INSTEAD_OF_FIRST,
	/* IPv6 joins the routes that have gateways, and then tells of the whole. */
	RIB_INSTEAD_OF_SIBLINGS,
	/* Behind those that the running dump has listed. */
	RIB_AS_LISTED,
};

struct rib_route {
	struct prefix prefix;
	/* The table and the metric. The lowest comes first. */
	uint64_t rank;
	struct way_draft way;
};

struct rib {
	struct ways ways;
	/* A hash table, whose size is a power of two. */
	struct destination **buckets;
	size_t bucket_count;
	/* Prefixes, by family and by length. */
	size_t counts[FAMILY_COUNT], of_length[FAMILY_COUNT][129];
	/* Routes that found no room. */
	size_t refused;
	bool warned_of_selectors;
	/* The number of the latest dump. A route notes the last in which it was seen. */
	uint32_t dump;
};

/* Each may be repeated to no effect, since a dump and the notices behind it overlap. */
void rib_add(struct rib *rib, const struct rib_route *route, enum rib_place place);
void rib_delete(struct rib *rib, const struct rib_route *route);
/* Deletes the routes that were last seen before dump `oldest`. */
void rib_sweep(struct rib *rib, enum family family, uint32_t oldest);
/* Compiles the ways again, and chooses among each prefix's routes if that is needed. */
void rib_refresh(struct rib *rib);
void rib_free(struct rib *rib);

/* Follows a notice or a part of a dump: RTM_NEWROUTE, RTM_NEWNEXTHOP or their deletions. */
void rib_read(struct rib *rib, const struct nlmsghdr *message);
