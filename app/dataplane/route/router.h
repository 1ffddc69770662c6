/*
 * What a router knows: its interfaces and addresses, its routes, and its neighbours. It needs no
 * EAL.
 *
 * An *interface* is a port, or a VLAN on one. Ports come first, so a port's index is also that of
 * its interface. A *link* is one of Linux's devices: an interface's TAP, or a macvlan on that.
 *
 * One thread writes, and puts what it replaces into the garbage. A worker may keep what it has
 * read until its next quiescent state. Any other reader holds `lock`, under which garbage is freed.
 */
#pragma once

#include <pthread.h>

#include "base/error.h"
#include "dataplane/route/neighbours.h"
#include "dataplane/route/trie.h"

enum {
	MAX_INTERFACES = 4096,
	/* A link of Linux's that is not Weir's. */
	NO_INTERFACE = UINT16_MAX,
	MAX_ROUTES4 = 1 << 22,
	MAX_ROUTES6 = 1 << 20,
	OWN_FILTER_BITS = 14,
};

enum route_kind {
	ROUTE_NONE,
	ROUTE_UNICAST,
	/* These three are for the box. */
	ROUTE_LOCAL,
	ROUTE_BROADCAST,
	ROUTE_ANYCAST,
	ROUTE_BLACKHOLE,
	ROUTE_UNREACHABLE,
	ROUTE_PROHIBIT,
};

struct hop {
	/* NULL if the destination itself is on the link. */
	struct neighbour *gateway;
	/* The link's own. */
	uint64_t mac;
	uint32_t link;
	/* The weights up to and with this hop. */
	uint32_t bound;
	uint16_t interface, port, vlan, mtu;
};

/* Where packets go. All prefixes that go the same way share one, which never changes. */
struct route {
	uint8_t kind;
	/* At least 1 for ROUTE_UNICAST. */
	uint16_t hop_count;
	/* The address that the box sends from, or 0. */
	field_value source;
	struct hop hops[];
};

struct box_address {
	field_value address;
	/* Its place in the list that it came in. Of two that are as good, the first wins. */
	uint32_t position;
	uint32_t link;
	uint16_t interface;
	uint8_t family, length;
	/* Whether packets that leave the link may have it, and whether others should come first. */
	bool global, secondary;
};

enum rp_filter {
	RP_FILTER_OFF,
	RP_FILTER_STRICT,
	RP_FILTER_LOOSE,
};

struct interface_place {
	/* A VLAN of 0 stands for the port's untagged frames. */
	uint16_t port, vlan;
};

struct router_interface {
	/* Of the TAP, as mac_load() gives it. */
	uint64_t mac;
	uint32_t link, group;
	bool up;
	uint8_t rp_filter;
	/* Its part of the table's addresses, and of the MAC addresses of macvlans. */
	uint32_t first_address, address_count, first_mac, mac_count;
};

/* One block, which is replaced as a whole. */
struct interface_table {
	struct box_address *addresses;
	uint64_t *macs;
	uint32_t count, address_count;
	/* A bit for the hash of each IPv4 address, which spares most sources a lookup. */
	uint8_t own_filter[1 << OWN_FILTER_BITS >> 3];
	struct router_interface items[];
};

/* The writer's stores are releases, and pair with the acquires below. */
struct router {
	struct trie tries[FAMILY_COUNT];
	/* By a trie's value. The first is of ROUTE_NONE. */
	const struct route **routes;
	uint32_t highest_route;
	const struct interface_table *interfaces;
	/* Rises once router_is_local() has turned false for an address. */
	uint32_t address_epoch;
	/* Set if the routes are only those that the addresses imply, so that a miss means nothing.
	 */
	bool partial;
	/* For the choice among hops. */
	struct hash_seed seed;
	struct garbage garbage;
	pthread_mutex_t lock;
	struct neighbours neighbours;
};

/* `most_routes` is for each family, up to its limit. Publish a table of interfaces next. */
struct router *router_new(size_t most_routes, struct error *error);
/* Frees the routes, too. */
void router_free(struct router *router);
/* Frees all the garbage, so no worker may be reading. */
void router_collect_all(struct router *router);

/* The caller fills in the interfaces, the MAC addresses and the addresses. */
struct interface_table *interface_table_new(unsigned count, size_t addresses, size_t macs);
void router_publish_interfaces(struct router *router, struct interface_table *table);
/* Takes over a block from malloc(). NULL leaves the index unused. */
void router_publish_route(struct router *router, uint32_t index, struct route *route);

static inline void router_lose_address(struct router *router)
{
	__atomic_store_n(&router->address_epoch, router->address_epoch + 1, __ATOMIC_RELEASE);
}

static inline const struct interface_table *router_interfaces(const struct router *router)
{
	return __atomic_load_n(&router->interfaces, __ATOMIC_ACQUIRE);
}

static inline uint32_t router_address_epoch(const struct router *router)
{
	return __atomic_load_n(&router->address_epoch, __ATOMIC_ACQUIRE);
}

static inline const struct route *router_route(const struct router *router, uint32_t index)
{
	return __atomic_load_n(&router->routes[index], __ATOMIC_ACQUIRE);
}

static inline const struct route *router_find(const struct router *router, enum family family,
					      field_value address)
{
	return router_route(router, trie_find(&router->tries[family], address));
}

static inline bool route_is_for_box(const struct route *route)
{
	return route->kind >= ROUTE_LOCAL && route->kind <= ROUTE_ANYCAST;
}

static inline uint32_t own_filter_bit(uint32_t address)
{
	return address * 0x9e3779b1U >> (32 - OWN_FILTER_BITS);
}

static inline bool is_link_local6(field_value address)
{
	return address >> 118 == 0xfe80 >> 6;
}

/* The route's first hop by way of the interface, or NULL. */
const struct hop *route_hop_on(const struct route *route, unsigned interface);

bool router_is_local(const struct router *router, enum family family, field_value address);
bool router_interface_has(const struct router *router, unsigned interface, enum family family,
			  field_value address);
/*
 * The address that the box shows to `toward` on an interface, as for masquerade. An interface that
 * has none borrows one. Returns false if the box has none at all.
 */
bool router_address(const struct router *router, unsigned interface, enum family family,
		    field_value toward, field_value *address);
/* The source of a packet that the box sends to `toward`. Returns false if there is no way there. */
bool router_source(const struct router *router, enum family family, field_value toward,
		   field_value *address);
/* The least MTU of the ways to the address, or 0 if there are none. */
unsigned router_mtu(const struct router *router, enum family family, field_value address);
