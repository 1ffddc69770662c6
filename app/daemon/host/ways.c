#include "daemon/host/ways.h"

#include <search.h>
#include <stdlib.h>
#include <sys/param.h>

#include "daemon/log.h"

_Static_assert(sizeof(struct way_hop) == 24 && sizeof(struct way_head) == 32 &&
		       offsetof(struct way, hops) == offsetof(struct way, head) + 32,
	       "a head and its hops are compared as one run of bytes");

static size_t way_bytes(const struct way_head *head)
{
	return sizeof *head + head->hop_count * sizeof(struct way_hop);
}

static int compare_ways(const void *a, const void *b)
{
	int heads = memcmp(a, b, sizeof(struct way_head));

	return heads ? heads : memcmp(a, b, way_bytes(a));
}

static int compare_objects(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(uint32_t));
}

const struct next_hop_object *ways_object(const struct ways *ways, uint32_t id)
{
	struct next_hop_object **found = tfind(&id, &ways->objects, compare_objects);

	return found ? *found : NULL;
}

bool ways_set_object(struct ways *ways, struct next_hop_object *object)
{
	ways_remove_object(ways, object->id);
	if (tsearch(object, &ways->objects, compare_objects))
		return true;
	free(object);
	return false;
}

void ways_remove_object(struct ways *ways, uint32_t id)
{
	const struct next_hop_object *object = ways_object(ways, id);

	tdelete(&id, &ways->objects, compare_objects);
	free((void *)object);
}

void ways_remove_objects(struct ways *ways)
{
	tdestroy(ways->objects, free);
	ways->objects = NULL;
}

/* Replaces the draft's object by what it stands for. */
static void expand_object(const struct ways *ways, struct way_draft *draft)
{
	const struct next_hop_object *object = ways_object(ways, draft->head.object);

	for (uint32_t i = 0; object && i < object->count; i++) {
		const struct next_hop_object *member =
			object->group ? ways_object(ways, object->hops[i].link) : object;

		if (!member)
			continue;
		if (member->blackhole)
			draft->head.kind = ROUTE_BLACKHOLE;
		draft->hops[draft->head.hop_count] = member->hops[0];
		draft->hops[draft->head.hop_count++].weight = object->hops[i].weight;
	}
}

/* A hop without a carrier is a last resort, or none if Linux is set to ignore it. */
static void keep_live_hops(const struct ways *ways, struct way_draft *draft)
{
	for (int last_resort = 0; last_resort < 2; last_resort++) {
		uint32_t kept = 0;

		for (uint32_t i = 0; i < draft->head.hop_count; i++) {
			const struct link *link = links_find(ways->links, draft->hops[i].link);

			if (link && link->up &&
			    (link->carrier ||
			     (last_resort && !link->needs_carrier[draft->head.family])))
				draft->hops[kept++] = draft->hops[i];
		}
		if (kept || last_resort) {
			draft->head.hop_count = kept;
			return;
		}
	}
}

static bool compile_hop(struct ways *ways, const struct way_hop *from, uint32_t mtu,
			struct hop *hop)
{
	struct link *link = links_find(ways->links, from->link);
	unsigned link_mtu = links_mtu(ways->links, link);

	*hop = (struct hop){.mac = link->mac,
			    .link = link->index,
			    .interface =
				    from->kind == HOP_ENCAPSULATED ? NO_INTERFACE : link->interface,
			    .mtu = mtu ? MIN(mtu, link_mtu) : link_mtu};
	if (hop->interface == NO_INTERFACE) {
		if (!link->reported && strcmp(link->name, "lo") != 0)
			log_warning("packets that are routed to %s will be dropped: %s", link->name,
				    link->interface == NO_INTERFACE
					    ? "it is not an interface of Weir's"
					    : "Weir cannot follow a route that encapsulates");
		link->reported = true;
		/* No packet then fits, which keeps them all off the workers' short path. */
		hop->mtu = 0;
		return true;
	}
	hop->port = ways->links->roster->places[hop->interface].port;
	hop->vlan = ways->links->roster->places[hop->interface].vlan;
	if (from->kind == HOP_ON_LINK)
		return true;
	hop->gateway = neighbours_get(
		&ways->router->neighbours,
		&(struct neighbour_key){from->gateway, link->index,
					from->kind == HOP_BY_IPV6 ? FAMILY_IPV6 : FAMILY_IPV4});
	if (hop->gateway)
		hop->gateway->routes++;
	return hop->gateway;
}

static void release_gateways(struct ways *ways, const struct route *route)
{
	for (unsigned i = 0; i < route->hop_count; i++) {
		struct neighbour *gateway = route->hops[i].gateway;

		if (gateway && !--gateway->routes)
			neighbours_release(&ways->router->neighbours, gateway);
	}
}

/* Publishes the way's route. Without the memory for that, the way is not usable. */
static bool compile(struct ways *ways, struct way *way, const struct route *old)
{
	struct way_draft draft;
	uint32_t bound = 0;

	memcpy(&draft, (char *)way + offsetof(struct way, head), way_bytes(&way->head));
	if (draft.head.object)
		expand_object(ways, &draft);
	if (draft.head.kind != ROUTE_UNICAST)
		draft.head.hop_count = 0;
	keep_live_hops(ways, &draft);
	struct route *route = malloc(sizeof *route + draft.head.hop_count * sizeof *route->hops);

	way->usable = false;
	if (!route)
		return false;
	*route = (struct route){.kind = draft.head.kind, .source = draft.head.source};
	for (uint32_t i = 0; i < draft.head.hop_count; i++) {
		struct hop *hop = &route->hops[route->hop_count];

		route->hop_count += compile_hop(ways, &draft.hops[i], draft.head.mtu, hop);
		hop->bound = bound += draft.hops[i].weight;
	}
	way->usable = route->kind != ROUTE_UNICAST || route->hop_count;
	if (!way->usable)
		route->kind = ROUTE_NONE;
	router_publish_route(ways->router, way->index, route);
	if (old)
		release_gateways(ways, old);
	return true;
}

bool ways_recompile(struct ways *ways)
{
	bool changed = false;

	for (size_t i = 0; i < ways->list.count; i++) {
		struct way *way = ways->list.items[i];

		if (!way)
			continue;
		bool was_usable = way->usable;

		compile(ways, way, ways->router->routes[i]);
		changed |= way->usable != was_usable;
	}
	return changed;
}

struct way *ways_find(const struct ways *ways, const struct way_draft *draft)
{
	char **found = tfind(draft, &ways->tree, compare_ways);

	return found ? (struct way *)(*found - offsetof(struct way, head)) : NULL;
}

/* Index 0 stands for no route. */
static uint32_t take_index(struct ways *ways)
{
	if (ways->free_indexes.count)
		return ways->free_indexes.items[--ways->free_indexes.count];
	do {
		if (ways->list.count == TRIE_VALUES || !vector_push(&ways->list, NULL))
			return 0;
	} while (ways->list.count < 2);
	return ways->list.count - 1;
}

static void free_index(void *owner, uintptr_t index)
{
	struct ways *ways = owner;

	(void)vector_push(&ways->free_indexes, index);
}

struct way *ways_hold(struct ways *ways, const struct way_draft *draft)
{
	struct way *way = ways_find(ways, draft);

	if (way) {
		way->users++;
		return way;
	}
	way = malloc(offsetof(struct way, head) + way_bytes(&draft->head));
	if (!way)
		return NULL;
	*way = (struct way){.index = take_index(ways), .users = 1};
	memcpy((char *)way + offsetof(struct way, head), draft, way_bytes(&draft->head));
	if (way->index && tsearch(&way->head, &ways->tree, compare_ways)) {
		if (compile(ways, way, NULL))
			return ways->list.items[way->index] = way;
		tdelete(&way->head, &ways->tree, compare_ways);
	}
	if (way->index)
		free_index(ways, way->index);
	free(way);
	return NULL;
}

/* A worker may have just read the index from a trie, so the route stays until that is reused. */
void ways_release(struct ways *ways, struct way *way)
{
	if (--way->users)
		return;
	release_gateways(ways, ways->router->routes[way->index]);
	tdelete(&way->head, &ways->tree, compare_ways);
	ways->list.items[way->index] = NULL;
	garbage_add(&ways->router->garbage, free_index, ways, way->index);
	free(way);
}

static void free_way(void *head)
{
	free((char *)head - offsetof(struct way, head));
}

void ways_free(struct ways *ways)
{
	tdestroy(ways->tree, free_way);
	ways_remove_objects(ways);
	free(ways->list.items);
	free(ways->free_indexes.items);
}
