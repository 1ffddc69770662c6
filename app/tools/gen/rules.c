#include "tools/gen/rules.h"

#include <arpa/inet.h>
#include <endian.h>
#include <stdlib.h>
#include <string.h>

#include "tools/gen/networks.h"

enum {
	/* As in the experiments of "Packet Classification via Improved Space Decomposition
	 * Techniques". */
	ROUTE_COUNT = 74000,
	RULES_PER_SITE = 150,
	/* An administrator writes only so many rules that are broad in both addresses. */
	BROAD_RULES = 200,
};

enum port_kind {
	PORT_ANY,
	PORT_WELL_KNOWN,
	PORT_REGISTERED,
	PORT_RANGE,
	PORT_HIGH,
	PORT_LOW,
};

#define SCOPES(src, dst) (SCOPE_##src << 4 | SCOPE_##dst)

/* clang-format off */
static const struct profile {
	struct weighted scopes[16], protocols[8], src_ports[6], dst_ports[7];
} profiles[] = {
	[RULES_ACL] = {
		.scopes = {{400, SCOPES(HOST, HOST)}, {90, SCOPES(GROUP, HOST)},
			   {70, SCOPES(HOST, GROUP)}, {120, SCOPES(SUBNET, HOST)},
			   {70, SCOPES(HOST, SUBNET)}, {60, SCOPES(SUBNET, SUBNET)},
			   {50, SCOPES(SITE, HOST)}, {30, SCOPES(HOST, PROVIDER)},
			   {20, SCOPES(SITE, SUBNET)}, {50, SCOPES(ANY, HOST)},
			   {15, SCOPES(ANY, SUBNET)}, {15, SCOPES(HOST, ANY)},
			   {7, SCOPES(PROVIDER, PROVIDER)}, {3, SCOPES(ANY, PROVIDER)}},
		.protocols = {{70, IPPROTO_TCP}, {18, IPPROTO_UDP}, {4, IPPROTO_ICMP}, {8, 0}},
		.src_ports = {{1, PORT_ANY}},
		.dst_ports = {{18, PORT_ANY}, {42, PORT_WELL_KNOWN}, {22, PORT_REGISTERED},
			      {12, PORT_RANGE}, {6, PORT_HIGH}},
	},
	[RULES_FIREWALL] = {
		.scopes = {{280, SCOPES(ANY, HOST)}, {50, SCOPES(ANY, GROUP)},
			   {40, SCOPES(ANY, SUBNET)}, {130, SCOPES(HOST, ANY)},
			   {30, SCOPES(GROUP, ANY)}, {30, SCOPES(SUBNET, ANY)},
			   {160, SCOPES(HOST, HOST)}, {80, SCOPES(SUBNET, HOST)},
			   {50, SCOPES(HOST, SUBNET)}, {50, SCOPES(GROUP, GROUP)},
			   {50, SCOPES(PROVIDER, HOST)}, {30, SCOPES(SITE, SUBNET)},
			   {10, SCOPES(PROVIDER, ANY)}, {10, SCOPES(ANY, ANY)}},
		.protocols = {{52, IPPROTO_TCP}, {28, IPPROTO_UDP}, {6, IPPROTO_ICMP},
			      {2, IPPROTO_GRE}, {2, IPPROTO_ESP}, {10, 0}},
		.src_ports = {{70, PORT_ANY}, {18, PORT_HIGH}, {9, PORT_WELL_KNOWN},
			      {2, PORT_RANGE}, {1, PORT_LOW}},
		.dst_ports = {{20, PORT_ANY}, {45, PORT_WELL_KNOWN}, {15, PORT_REGISTERED},
			      {7, PORT_RANGE}, {10, PORT_HIGH}, {3, PORT_LOW}},
	},
};

/* The most used first. */
static const uint16_t services[] = {
	443, 80, 22, 53, 25, 123, 8080, 3389, 161, 445, 389, 3306, 993, 587, 21, 23, 1433, 5432,
	636, 514, 8443, 1521, 88, 110, 143, 135, 139, 137, 179, 500, 4500, 5060, 1812, 2049, 69,
	111, 162, 873, 995, 1194, 5900, 6379, 9200, 11211, 27017,
};
/* clang-format on */

struct port_range {
	uint16_t low, high;
};

/* Has no padding, so it can be hashed and compared as bytes. Protocol 0 stands for any. */
struct drawn_rule {
	struct weir_address6 addresses[2];
	struct port_range ports[2];
	uint16_t lengths[2], proto;
	/* Rules are written in rising order of this. */
	uint16_t rank;
};

struct generator {
	const struct rules_request *request;
	struct draw draw;
	struct population sides[2];
	struct drawn_prefix *routes;
	unsigned broad_count;
	struct drawn_rule *rules;
	/* An open-addressed set of rule numbers from 1, twice as large as the ruleset. */
	uint32_t *seen;
};

static struct port_range draw_ports(struct generator *generator, enum port_kind kind)
{
	struct draw *draw = &generator->draw;
	/* A site's own applications: a fixed pool of ports and of ranges. */
	uint64_t application = draw_hash(generator->request->seed,
					 draw_popular(draw, kind == PORT_RANGE ? 60 : 400));
	uint16_t port = 1024 + application % 40000;

	switch (kind) {
	case PORT_WELL_KNOWN:
		port = services[draw_popular(draw, sizeof(services) / sizeof(*services))];
		return (struct port_range){port, port};
	case PORT_REGISTERED:
		return (struct port_range){port, port};
	case PORT_RANGE:
		return (struct port_range){
			port, port + 1 + (application >> 32) % (application >> 63 ? 20 : 1000)};
	case PORT_HIGH:
		return (struct port_range){1024, UINT16_MAX};
	case PORT_LOW:
		return (struct port_range){0, 1023};
	default:
		return (struct port_range){0, UINT16_MAX};
	}
}

static void set_prefix(struct drawn_rule *rule, int side, struct drawn_prefix prefix)
{
	rule->addresses[side] = address6_pack(prefix.address);
	rule->lengths[side] = prefix.length;
}

/* Returns whether the rule is broad in both addresses. */
static bool draw_policy_rule(struct generator *generator, struct drawn_rule *rule)
{
	const struct profile *profile = &profiles[generator->request->kind];
	struct draw *draw = &generator->draw;
	unsigned pair = draw_choice(draw, profile->scopes);
	enum scope scopes[2] = {pair >> 4, pair & 15};
	bool broad = scopes[0] >= SCOPE_PROVIDER && scopes[1] >= SCOPE_PROVIDER;

	for (int side = 0; side < 2; side++)
		set_prefix(rule, side,
			   population_draw(&generator->sides[side], scopes[side], draw));
	/* A broad rule names a service. Otherwise it would match nearly everything. */
	do
		rule->proto = draw_choice(draw, profile->protocols);
	while (broad && rule->proto != IPPROTO_TCP && rule->proto != IPPROTO_UDP);
	if (rule->proto == IPPROTO_TCP || rule->proto == IPPROTO_UDP) {
		rule->ports[0] = draw_ports(generator, draw_choice(draw, profile->src_ports));
		do
			rule->ports[1] =
				draw_ports(generator, draw_choice(draw, profile->dst_ports));
		while (broad && rule->ports[1].high - rule->ports[1].low > 1000);
	}
	if (rule->proto == IPPROTO_ICMP && generator->request->ipv6)
		rule->proto = IPPROTO_ICMPV6;
	return broad;
}

/* The logarithm of the number of headers that the rule matches. */
static unsigned open_bits(const struct drawn_rule *rule, bool ipv6)
{
	unsigned bits = rule->proto ? 0 : 8;

	for (int side = 0; side < 2; side++)
		bits += (ipv6 ? 128 : 32) - rule->lengths[side] + 31 -
			__builtin_clz(rule->ports[side].high - rule->ports[side].low + 1);
	return bits;
}

static bool is_new(struct generator *generator, uint32_t index)
{
	const struct drawn_rule *rule = &generator->rules[index];
	size_t slots = 2 * (size_t)generator->request->count;
	size_t slot = XXH3_64bits(rule, sizeof(*rule)) % slots;

	for (; generator->seen[slot]; slot = (slot + 1) % slots)
		if (memcmp(&generator->rules[generator->seen[slot] - 1], rule, sizeof(*rule)) == 0)
			return false;
	generator->seen[slot] = index + 1;
	return true;
}

static bool draw_rule(struct generator *generator, uint32_t index)
{
	const struct rules_request *request = generator->request;
	struct drawn_rule *rule = &generator->rules[index];
	bool broad = false;

	*rule = (struct drawn_rule){.ports = {{0, UINT16_MAX}, {0, UINT16_MAX}}};
	if (request->kind != RULES_TWO_FIELD)
		broad = draw_policy_rule(generator, rule);
	else
		for (int side = 0; side < 2; side++)
			set_prefix(rule, side,
				   generator->routes[draw_below(&generator->draw, ROUTE_COUNT)]);
	rule->rank = request->shuffle && !broad ? 0 : open_bits(rule, request->ipv6);
	if ((broad && generator->broad_count == BROAD_RULES) || !is_new(generator, index))
		return false;
	generator->broad_count += broad;
	return true;
}

static int by_rank(const void *left, const void *right, void *context)
{
	const struct drawn_rule *rules = context;
	uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;

	return rules[a].rank != rules[b].rank ? rules[a].rank - rules[b].rank : (a > b) - (a < b);
}

static void write_rule(const struct drawn_rule *rule, bool ipv6, FILE *out)
{
	char text[2][INET6_ADDRSTRLEN];

	for (int side = 0; side < 2; side++) {
		uint64_t halves[2] = {htobe64(rule->addresses[side].upper),
				      htobe64(rule->addresses[side].lower)};

		inet_ntop(ipv6 ? AF_INET6 : AF_INET, halves, text[side], sizeof(text[side]));
	}
	fprintf(out, "@%s/%u\t%s/%u\t%u : %u\t%u : %u\t0x%02x/0x%02X\n", text[0], rule->lengths[0],
		text[1], rule->lengths[1], rule->ports[0].low, rule->ports[0].high,
		rule->ports[1].low, rule->ports[1].high, rule->proto, rule->proto ? 0xff : 0);
}

static void generate(struct generator *generator, FILE *out)
{
	const struct rules_request *request = generator->request;
	/* The set has done its work by the time that the order is needed. */
	uint32_t *order = generator->seen;

	for (int side = 0; side < 2; side++)
		generator->sides[side] = (struct population){
			.seed = draw_bits(&generator->draw),
			.sites = 8 + request->count / RULES_PER_SITE,
			.ipv6 = request->ipv6,
		};
	if (request->kind == RULES_TWO_FIELD)
		routes_draw(generator->routes, ROUTE_COUNT, request->ipv6, &generator->draw);
	for (uint32_t i = 0; i < request->count;)
		i += draw_rule(generator, i);
	for (uint32_t i = 0; i < request->count; i++)
		order[i] = i;
	qsort_r(order, request->count, sizeof(*order), by_rank, generator->rules);
	for (uint32_t i = 0; i < request->count && !ferror(out); i++)
		write_rule(&generator->rules[order[i]], request->ipv6, out);
}

bool rules_generate(const struct rules_request *request, FILE *out, struct error *error)
{
	struct generator generator = {
		.request = request,
		.draw = {.seed = draw_hash(request->kind, request->seed)},
		.routes = calloc(ROUTE_COUNT, sizeof(*generator.routes)),
		.rules = calloc(request->count + 1UL, sizeof(*generator.rules)),
		.seen = calloc(request->count + 1UL, 2 * sizeof(*generator.seen)),
	};
	bool ok = generator.routes && generator.rules && generator.seen;

	if (ok)
		generate(&generator, out);
	free(generator.routes);
	free(generator.rules);
	free(generator.seen);
	return ok || fail_no_memory(error);
}
