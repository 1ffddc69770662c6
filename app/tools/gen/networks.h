/* Models of where addresses lie. */
#pragma once

#include <stdbool.h>

#include "tools/gen/draw.h"

/* The address starts at the top bit in both families. */
struct drawn_prefix {
	field_value address;
	unsigned length;
};

enum scope {
	SCOPE_HOST,
	/* A few neighbouring hosts. */
	SCOPE_GROUP,
	SCOPE_SUBNET,
	SCOPE_SITE,
	SCOPE_PROVIDER,
	SCOPE_ANY,
};

/*
 * The hosts on one side of a policy: providers hold sites, sites subnets, and subnets hosts. Some
 * of each are far more popular than others. Every prefix surrounds a host, so prefixes nest.
 */
struct population {
	uint64_t seed;
	unsigned sites;
	bool ipv6;
};

struct drawn_prefix population_draw(const struct population *population, enum scope scope,
				    struct draw *draw);

/* Fills a routing table with a backbone's mix of lengths. Long routes often lie in short ones. */
void routes_draw(struct drawn_prefix *routes, size_t count, bool ipv6, struct draw *draw);
