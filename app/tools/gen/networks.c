#include "tools/gen/networks.h"

enum {
	SITES_PER_PROVIDER = 6,
	SUBNETS_PER_SITE = 24,
	HOSTS_PER_SUBNET = 48,
};

/* clang-format off */
static const struct weighted scope_lengths[2][SCOPE_ANY + 1][6] = {
	{
		[SCOPE_HOST] = {{1, 32}},
		[SCOPE_GROUP] = {{3, 31}, {3, 30}, {2, 29}, {3, 28}, {2, 27}},
		[SCOPE_SUBNET] = {{1, 26}, {1, 25}, {8, 24}, {2, 23}, {2, 22}},
		[SCOPE_SITE] = {{2, 21}, {2, 20}, {1, 19}, {1, 18}, {4, 16}},
		[SCOPE_PROVIDER] = {{2, 14}, {3, 12}, {1, 10}, {2, 8}},
		[SCOPE_ANY] = {{1, 0}},
	},
	{
		[SCOPE_HOST] = {{1, 128}},
		[SCOPE_GROUP] = {{3, 127}, {2, 126}, {2, 124}, {2, 120}, {2, 112}},
		[SCOPE_SUBNET] = {{10, 64}, {1, 62}, {2, 60}},
		[SCOPE_SITE] = {{3, 56}, {1, 52}, {6, 48}},
		[SCOPE_PROVIDER] = {{1, 44}, {2, 40}, {1, 36}, {4, 32}, {1, 29}},
		[SCOPE_ANY] = {{1, 0}},
	},
};

/* Shortest first. */
static const struct weighted route_lengths[2][18] = {
	{{3, 8}, {5, 12}, {12, 13}, {25, 14}, {45, 15}, {900, 16}, {130, 17}, {250, 18}, {700, 19},
	 {450, 20}, {400, 21}, {580, 22}, {750, 23}, {5650, 24}, {50, 26}, {30, 30}, {20, 32}},
	{{2, 20}, {5, 24}, {15, 28}, {250, 29}, {1300, 32}, {200, 33}, {200, 34}, {400, 36},
	 {900, 40}, {150, 42}, {1000, 44}, {300, 46}, {300, 47}, {4800, 48}, {100, 56}, {78, 64}},
};

/* The blocks of the regional registries. */
static const struct weighted registries6[] = {
	{2, 0x200}, {4, 0x240}, {4, 0x260}, {3, 0x280}, {6, 0x2a0}, {1, 0x2c0}, {0},
};
/* clang-format on */

static struct drawn_prefix truncated(field_value address, unsigned length)
{
	return (struct drawn_prefix){length ? address & ADDRESS6_MAX << (128 - length) : 0, length};
}

/* Any global unicast address. */
static field_value unicast(bool ipv6, struct draw *draw)
{
	uint64_t top = ipv6 ? (uint64_t)draw_choice(draw, registries6) << 52
			    : (1 + draw_below(draw, 223)) << 56;

	return (field_value)(top | draw_bits(draw) >> (ipv6 ? 12 : 8)) << 64;
}

/* Subnets are numbered upwards from a base, and so are hosts, unless IPv6 makes them random. */
static field_value host_address(const struct population *population, struct draw *draw)
{
	uint64_t site = draw_popular(draw, population->sites);
	uint64_t subnet = draw_popular(draw, SUBNETS_PER_SITE);
	uint64_t host = draw_popular(draw, HOSTS_PER_SUBNET);
	uint64_t site_bits = draw_hash(population->seed, site);
	uint64_t subnet_bits = draw_hash(site_bits, subnet);
	struct draw provider_draw = {
		.seed = draw_hash(~population->seed, site / SITES_PER_PROVIDER)};
	field_value provider = unicast(population->ipv6, &provider_draw);

	subnet = (site_bits >> 16) + subnet * (1 + (site_bits >> 62));
	host = (subnet_bits & 0xff) + host * (1 + (subnet_bits >> 62));
	if (!population->ipv6)
		return truncated(provider, 12).address |
		       (field_value)((site_bits & 0xf) << 16 | (subnet & 0xff) << 8 | (host & 0xff))
			       << 96;
	if (subnet_bits >> 8 & 1)
		host = draw_hash(subnet_bits, host);
	return truncated(provider, 32).address |
	       (field_value)((site_bits & 0xffff) << 16 | (subnet & 0xfff)) << 64 | host;
}

struct drawn_prefix population_draw(const struct population *population, enum scope scope,
				    struct draw *draw)
{
	field_value address = host_address(population, draw);

	return truncated(address, draw_choice(draw, scope_lengths[population->ipv6][scope]));
}

void routes_draw(struct drawn_prefix *routes, size_t count, bool ipv6, struct draw *draw)
{
	size_t total = 0, reached = 0, filled = 0;

	for (const struct weighted *length = route_lengths[ipv6]; length->weight; length++)
		total += length->weight;
	for (const struct weighted *length = route_lengths[ipv6]; length->weight; length++) {
		size_t shorter = filled;

		for (reached += length->weight; filled < count * reached / total; filled++) {
			field_value address = unicast(ipv6, draw);

			if (shorter && draw_below(draw, 2)) {
				const struct drawn_prefix *parent =
					&routes[draw_below(draw, shorter)];

				address =
					parent->address |
					(field_value)(draw_bits(draw) >> 1) << 65 >> parent->length;
			}
			routes[filled] = truncated(address, length->value);
		}
	}
}
