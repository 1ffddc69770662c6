#include "dataplane/route/router.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <sys/param.h>

#define ROUTES_BYTES (TRIE_VALUES * sizeof(struct route *))

static const struct route no_route = {.kind = ROUTE_NONE};

struct router *router_new(size_t most_routes, struct error *error)
{
	struct router *router = calloc(1, sizeof *router);

	if (!router) {
		fail_no_memory(error);
		return NULL;
	}
	void *routes = mmap(NULL, ROUTES_BYTES, PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	pthread_mutex_init(&router->lock, NULL);
	arc4random_buf(&router->seed, sizeof router->seed);
	arc4random_buf(&router->neighbours.seed, sizeof router->neighbours.seed);
	router->neighbours.garbage = &router->garbage;
	router->routes = routes == MAP_FAILED ? NULL : routes;
	if (router->routes &&
	    trie_init(&router->tries[FAMILY_IPV4], FAMILY_IPV4, MIN(most_routes, MAX_ROUTES4),
		      &router->garbage) &&
	    trie_init(&router->tries[FAMILY_IPV6], FAMILY_IPV6, MIN(most_routes, MAX_ROUTES6),
		      &router->garbage)) {
		router->routes[0] = &no_route;
		return router;
	}
	fail(error, "cannot reserve memory for the routes: %m");
	router_free(router);
	return NULL;
}

void router_collect_all(struct router *router)
{
	while (garbage_seal(&router->garbage))
		garbage_collect(&router->garbage);
}

void router_free(struct router *router)
{
	if (!router)
		return;
	router_collect_all(router);
	free(router->garbage.scraps.items);
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		trie_free(&router->tries[family]);
	for (uint32_t i = 1; i <= router->highest_route; i++)
		free((void *)router->routes[i]);
	if (router->routes)
		munmap(router->routes, ROUTES_BYTES);
	neighbours_free(&router->neighbours);
	free((void *)router->interfaces);
	free(router);
}

struct interface_table *interface_table_new(unsigned count, size_t addresses, size_t macs)
{
	struct interface_table *table = calloc(1, sizeof *table + count * sizeof *table->items +
							  addresses * sizeof *table->addresses +
							  macs * sizeof *table->macs);

	if (!table)
		return NULL;
	table->count = count;
	table->address_count = addresses;
	table->addresses = (struct box_address *)(table->items + count);
	table->macs = (uint64_t *)(table->addresses + addresses);
	return table;
}

static int compare_addresses(const void *left, const void *right)
{
	const struct box_address *a = left, *b = right;

	return a->interface != b->interface ? a->interface - b->interface : (int)(a->position - b->position);
}

void router_publish_interfaces(struct router *router, struct interface_table *table)
{
	for (uint32_t i = 0; i < table->address_count; i++)
		table->addresses[i].position = i;
	qsort(table->addresses, table->address_count, sizeof *table->addresses, compare_addresses);
	for (uint32_t i = 0; i < table->address_count; i++) {
		const struct box_address *own = &table->addresses[i];
		uint32_t bit = own_filter_bit(own->address);

		if (own->family == FAMILY_IPV4)
			table->own_filter[bit / 8] |= 1 << bit % 8;
		if (own->interface != NO_INTERFACE && !table->items[own->interface].address_count++)
			table->items[own->interface].first_address = i;
	}
	garbage_add_block(&router->garbage, router->interfaces);
	__atomic_store_n(&router->interfaces, table, __ATOMIC_RELEASE);
}

void router_publish_route(struct router *router, uint32_t index, struct route *route)
{
	garbage_add_block(&router->garbage, router->routes[index]);
	__atomic_store_n(&router->routes[index], route, __ATOMIC_RELEASE);
	router->highest_route = MAX(router->highest_route, index);
}

const struct hop *route_hop_on(const struct route *route, unsigned interface)
{
	for (unsigned i = 0; i < route->hop_count; i++)
		if (route->hops[i].interface == interface)
			return &route->hops[i];
	return NULL;
}

bool router_is_local(const struct router *router, enum family family, field_value address)
{
	return router_find(router, family, address)->kind == ROUTE_LOCAL;
}

bool router_interface_has(const struct router *router, unsigned interface, enum family family,
			  field_value address)
{
	const struct interface_table *table = router_interfaces(router);

	if (interface >= table->count)
		return false;
	const struct box_address *own = table->addresses + table->items[interface].first_address;

	for (uint32_t i = 0; i < table->items[interface].address_count; i++)
		if (own[i].address == address && own[i].family == family)
			return true;
	return false;
}

static unsigned common_bits(field_value a, field_value b)
{
	uint64_t upper = (a ^ b) >> 64, lower = a ^ b;

	return upper ? __builtin_clzll(upper) : lower ? 64 + __builtin_clzll(lower) : 128;
}

/* Higher is better, and 0 will not do. IPv4 asks for the subnet, and IPv6 for the longest match. */
static unsigned address_rank(const struct box_address *own, enum family family, field_value toward,
			     uint32_t link)
{
	if (own->family != family)
		return 0;
	if (family == FAMILY_IPV6 && is_link_local6(toward) ? !is_link_local6(own->address)
							    : !own->global)
		return 0;
	unsigned common = common_bits(own->address, toward) - (128 - family_bits(family));
	unsigned nearness =
		family == FAMILY_IPV6 ? MIN(common, own->length) : common >= own->length;

	return 1 + nearness + ((own->link == link) << 8) + (!own->secondary << 9);
}

static bool best_address(const struct box_address *own, size_t count, enum family family,
			 field_value toward, uint32_t link, field_value *address)
{
	unsigned best = 0;

	for (size_t i = 0; i < count; i++) {
		unsigned rank = address_rank(&own[i], family, toward, link);

		if (rank > best) {
			best = rank;
			*address = own[i].address;
		}
	}
	return best;
}

bool router_address(const struct router *router, unsigned interface, enum family family,
		    field_value toward, field_value *address)
{
	const struct interface_table *table = router_interfaces(router);

	if (interface >= table->count)
		return false;
	const struct router_interface *on = &table->items[interface];
	const struct hop *hop = route_hop_on(router_find(router, family, toward), interface);
	uint32_t link = hop ? hop->link : on->link;

	if (family == FAMILY_IPV4 && hop && hop->gateway && hop->gateway->key.family == family)
		toward = hop->gateway->key.address;
	return best_address(table->addresses + on->first_address, on->address_count, family, toward,
			    link, address) ||
	       (!router->partial &&
		best_address(table->addresses, table->address_count, family, toward, 0, address));
}

bool router_source(const struct router *router, enum family family, field_value toward,
		   field_value *address)
{
	const struct route *route = router_find(router, family, toward);

	*address = route->source;
	return route->kind == ROUTE_UNICAST &&
	       (route->source ||
		router_address(router, route->hops[0].interface, family, toward, address));
}

unsigned router_mtu(const struct router *router, enum family family, field_value address)
{
	const struct route *route = router_find(router, family, address);
	unsigned least = 0;

	for (unsigned i = 0; route->kind == ROUTE_UNICAST && i < route->hop_count; i++)
		if (!least || route->hops[i].mtu < least)
			least = route->hops[i].mtu;
	return least;
}
