#include "dataplane/route/offline.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>

enum {
	INDEX_LOCAL = 1,
	INDEX_BROADCAST,
	/* Then one for the subnet of each address. */
	INDEX_SUBNETS,
	ROUTES_OF_ADDRESS = 3,
};

bool box_address_parse(const char *text, struct box_address *own, size_t *name_length,
		       struct error *error)
{
	const char *equals = strchr(text, '='), *slash = strrchr(text, '/');
	char address[INET6_ADDRSTRLEN + 1];
	uint8_t bytes[16];

	if (!equals || equals == text || !slash || slash < equals)
		return fail(error, "'%s' is not NAME=ADDRESS/LENGTH", text);
	snprintf(address, sizeof address, "%.*s", (int)(slash - equals - 1), equals + 1);
	enum family family = strchr(address, ':') ? FAMILY_IPV6 : FAMILY_IPV4;
	size_t digits = strspn(slash + 1, "0123456789");
	unsigned long length = strtoul(slash + 1, NULL, 10);

	if (inet_pton(family == FAMILY_IPV6 ? AF_INET6 : AF_INET, address, bytes) != 1)
		return fail(error, "'%s' is not an IP address", address);
	if (!digits || slash[1 + digits] || length > family_bits(family))
		return fail(error, "'%s' is not a length from 0 to %u", slash + 1,
			    family_bits(family));
	*own = (struct box_address){.address = address_of_bytes(bytes, family_bits(family) / 8),
				    .family = family,
				    .length = length};
	own->global = !is_link_local6(own->address);
	*name_length = equals - text;
	return true;
}

static bool publish(struct router *router, uint32_t index, enum route_kind kind, unsigned interface)
{
	struct route *route = malloc(sizeof *route + sizeof *route->hops);

	if (!route)
		return false;
	*route = (struct route){.kind = kind, .hop_count = kind == ROUTE_UNICAST};
	route->hops[0] = (struct hop){.interface = interface, .bound = 1};
	router_publish_route(router, index, route);
	return true;
}

static bool set(struct router *router, const struct box_address *own, field_value address,
		unsigned length, uint32_t index)
{
	return trie_set(&router->tries[own->family], prefix_of(own->family, address, length),
			index);
}

static bool add_routes(struct router *router, const struct box_address *addresses, size_t count)
{
	bool added = publish(router, INDEX_LOCAL, ROUTE_LOCAL, NO_INTERFACE) &&
		     publish(router, INDEX_BROADCAST, ROUTE_BROADCAST, NO_INTERFACE);

	/* Of two subnets that are the same, the first counts. */
	for (size_t i = count; added && i--;) {
		const struct box_address *own = &addresses[i];

		added = publish(router, INDEX_SUBNETS + i, ROUTE_UNICAST, own->interface) &&
			set(router, own, own->address, own->length, INDEX_SUBNETS + i) &&
			(own->family == FAMILY_IPV6 || own->length > 30 ||
			 set(router, own, own->address | UINT32_MAX >> own->length, 32,
			     INDEX_BROADCAST));
	}
	for (size_t i = 0; added && i < count; i++)
		added = set(router, &addresses[i], addresses[i].address,
			    family_bits(addresses[i].family), INDEX_LOCAL);
	return added;
}

struct router *router_of_addresses(const struct box_address *addresses, size_t count,
				   unsigned interface_count, struct error *error)
{
	struct router *router = router_new(ROUTES_OF_ADDRESS * count, error);

	if (!router)
		return NULL;
	struct interface_table *table = interface_table_new(interface_count, count, 0);

	if (table) {
		memcpy(table->addresses, addresses, count * sizeof *addresses);
		router->partial = true;
		router_publish_interfaces(router, table);
		if (add_routes(router, addresses, count))
			return router;
	}
	router_free(router);
	fail_no_memory(error);
	return NULL;
}
