#include "daemon/host/rib.h"

#include <stdlib.h>

#include "daemon/log.h"

#define FIRST_BUCKETS 1024

struct candidate {
	struct candidate *next;
	struct way *way;
	uint64_t rank;
	uint32_t seen;
};

struct destination {
	struct destination *next;
	struct candidate *candidates;
	struct prefix prefix;
	/* The prefix's value in the trie, or 0 if it is not there. */
	uint32_t installed;
};

static struct destination **bucket_of(const struct rib *rib, struct prefix prefix)
{
	uint64_t words[] = {prefix.address, prefix.address >> 64, prefix.length, prefix.family};

	return &rib->buckets[hash_words(&rib->ways.router->seed, words, 4) &
			     (rib->bucket_count - 1)];
}

static struct destination *find(const struct rib *rib, struct prefix prefix)
{
	struct destination *at = rib->buckets ? *bucket_of(rib, prefix) : NULL;

	while (at && (at->prefix.address != prefix.address || at->prefix.length != prefix.length ||
		      at->prefix.family != prefix.family))
		at = at->next;
	return at;
}

static void link_in(struct rib *rib, struct destination *destination)
{
	struct destination **bucket = bucket_of(rib, destination->prefix);

	destination->next = *bucket;
	*bucket = destination;
}

static bool make_room(struct rib *rib)
{
	struct destination **old = rib->buckets;
	size_t old_count = rib->bucket_count, count = old ? 4 * old_count : FIRST_BUCKETS;

	if (rib->counts[FAMILY_IPV4] + rib->counts[FAMILY_IPV6] < old_count)
		return true;
	struct destination **buckets = calloc(count, sizeof(struct destination *));

	if (!buckets)
		return old;
	advise_huge_pages(buckets, count * sizeof(struct destination *));
	rib->buckets = buckets;
	rib->bucket_count = count;
	for (size_t i = 0; old && i < old_count; i++) {
		for (struct destination *at = old[i], *next; at; at = next) {
			next = at->next;
			link_in(rib, at);
		}
	}
	free(old);
	return true;
}

static void refuse(struct rib *rib, enum family family, bool at_limit)
{
	if (rib->refused++)
		return;
	if (at_limit)
		log_warning("Linux has more than the limit of %d IPv%d prefixes; Weir keeps those "
			    "that it has, and leaves new ones out",
			    family == FAMILY_IPV6 ? MAX_ROUTES6 : MAX_ROUTES4,
			    family == FAMILY_IPV6 ? 6 : 4);
	else
		log_warning("there is no memory for more routes; Weir leaves new ones out");
}

static struct destination *find_or_add(struct rib *rib, struct prefix prefix)
{
	struct destination *destination = find(rib, prefix);
	bool at_limit = rib->counts[prefix.family] >=
			(prefix.family == FAMILY_IPV6 ? MAX_ROUTES6 : MAX_ROUTES4);

	if (destination)
		return destination;
	if (at_limit || !make_room(rib) || !(destination = malloc(sizeof *destination))) {
		refuse(rib, prefix.family, at_limit);
		return NULL;
	}
	*destination = (struct destination){.prefix = prefix};
	link_in(rib, destination);
	rib->counts[prefix.family]++;
	rib->of_length[prefix.family][prefix.length]++;
	return destination;
}

static void uninstall(struct rib *rib, struct prefix prefix)
{
	struct trie *trie = &rib->ways.router->tries[prefix.family];

	for (unsigned length = prefix.length; length--;) {
		const struct destination *cover =
			rib->of_length[prefix.family][length]
				? find(rib, prefix_of(prefix.family, prefix.address, length))
				: NULL;

		if (cover && cover->installed) {
			trie_remove(trie, prefix, length, cover->installed);
			return;
		}
	}
	trie_remove(trie, prefix, 0, 0);
}

/* Brings the trie up to date, and frees a destination that has no route left. */
static void settle(struct rib *rib, struct destination *destination)
{
	struct router *router = rib->ways.router;
	const struct prefix prefix = destination->prefix;
	const struct candidate *best = destination->candidates;

	while (best && !best->way->usable)
		best = best->next;
	uint32_t value = best ? best->way->index : 0;

	if (value != destination->installed) {
		bool was_local = router->routes[destination->installed]->kind == ROUTE_LOCAL;

		destination->installed = value;
		if (!value) {
			uninstall(rib, prefix);
		} else if (!trie_set(&router->tries[prefix.family], prefix, value)) {
			destination->installed = 0;
			refuse(rib, prefix.family, false);
		}
		if (was_local)
			router_lose_address(router);
	}
	if (destination->candidates)
		return;
	struct destination **link = bucket_of(rib, prefix);

	while (*link != destination)
		link = &(*link)->next;
	*link = destination->next;
	rib->counts[prefix.family]--;
	rib->of_length[prefix.family][prefix.length]--;
	free(destination);
}

static struct candidate *take_out(struct candidate **link)
{
	struct candidate *candidate = *link;

	*link = candidate->next;
	candidate->next = NULL;
	return candidate;
}

/* For a list of those that were taken out, once their destination is settled. */
static void discard(struct rib *rib, struct candidate *candidate)
{
	for (struct candidate *next; candidate; candidate = next) {
		next = candidate->next;
		ways_release(&rib->ways, candidate->way);
		free(candidate);
	}
}

static struct candidate **first_of_rank(struct destination *destination, uint64_t rank)
{
	struct candidate **link = &destination->candidates;

	while (*link && (*link)->rank < rank)
		link = &(*link)->next;
	return link;
}

#define FOR_EACH_OF_RANK(link, destination, wanted)                                               \
	for ((link) = first_of_rank(destination, wanted); *(link) && (*(link))->rank == (wanted); \
	     (link) = &(*(link))->next)

static bool has_gateways(const struct way *way)
{
	return way->head.hop_count && way->hops[0].kind != HOP_ON_LINK;
}

void rib_add(struct rib *rib, const struct rib_route *route, enum rib_place place)
{
	struct destination *destination = find_or_add(rib, route->prefix);
	struct candidate **link, *old = NULL;

	if (!destination)
		return;
	struct candidate *new = malloc(sizeof *new);
	struct way *way = new ? ways_hold(&rib->ways, &route->way) : NULL;

	if (!way) {
		free(new);
		refuse(rib, route->prefix.family, false);
		settle(rib, destination);
		return;
	}
	FOR_EACH_OF_RANK(link, destination, route->rank)
	{
		if ((*link)->way == way) {
			old = take_out(link);
			break;
		}
	}
	FOR_EACH_OF_RANK(link, destination, route->rank)
	{
		bool replaces = place == RIB_INSTEAD_OF_FIRST ||
				(place == RIB_INSTEAD_OF_SIBLINGS && has_gateways((*link)->way));

		if (replaces && !old)
			old = take_out(link);
		if (replaces || place == RIB_FIRST ||
		    (place == RIB_AS_LISTED && (*link)->seen != rib->dump))
			break;
	}
	*new = (struct candidate){*link, way, route->rank, rib->dump};
	*link = new;
	settle(rib, destination);
	discard(rib, old);
}

/* Leaves in `rest` the hops of `way` that `gone` does not have. Returns whether it had any. */
static bool subtract_hops(const struct way *way, const struct way_draft *gone,
			  struct way_draft *rest)
{
	rest->head = way->head;
	rest->head.hop_count = 0;
	for (uint32_t i = 0; i < way->head.hop_count; i++) {
		bool stays = true;

		for (uint32_t j = 0; j < gone->head.hop_count; j++)
			stays &= way->hops[i].link != gone->hops[j].link ||
				 way->hops[i].gateway != gone->hops[j].gateway;
		if (stays)
			rest->hops[rest->head.hop_count++] = way->hops[i];
	}
	return rest->head.hop_count < way->head.hop_count;
}

/* IPv6 deletes the hops of a route one at a time. */
void rib_delete(struct rib *rib, const struct rib_route *route)
{
	struct destination *destination = find(rib, route->prefix);
	const struct way *way = ways_find(&rib->ways, &route->way);
	struct candidate **link;
	struct rib_route rest;

	if (!destination)
		return;
	FOR_EACH_OF_RANK(link, destination, route->rank)
	{
		bool in_part = route->prefix.family == FAMILY_IPV6 &&
			       subtract_hops((*link)->way, &route->way, &rest.way);

		if (in_part && rest.way.head.hop_count) {
			rest.prefix = route->prefix;
			rest.rank = route->rank;
			rib_add(rib, &rest, RIB_INSTEAD_OF_SIBLINGS);
			return;
		}
		if (in_part || (*link)->way == way) {
			struct candidate *old = take_out(link);

			settle(rib, destination);
			discard(rib, old);
			return;
		}
	}
}

#define FOR_EACH_DESTINATION(at, rib)                                               \
	for (size_t bucket = 0; bucket < (rib)->bucket_count; bucket++)             \
		for (struct destination *following = (rib)->buckets[bucket], *(at); \
		     ((at) = following) && (following = (at)->next, true);)

void rib_sweep(struct rib *rib, enum family family, uint32_t oldest)
{
	FOR_EACH_DESTINATION(at, rib)
	{
		struct candidate *gone = NULL;

		for (struct candidate **link = &at->candidates;
		     at->prefix.family == family && *link;) {
			if ((*link)->seen >= oldest) {
				link = &(*link)->next;
				continue;
			}
			struct candidate *old = take_out(link);

			old->next = gone;
			gone = old;
		}
		if (gone)
			settle(rib, at);
		discard(rib, gone);
	}
}

void rib_refresh(struct rib *rib)
{
	if (!ways_recompile(&rib->ways))
		return;
	FOR_EACH_DESTINATION(at, rib)
	settle(rib, at);
}

void rib_free(struct rib *rib)
{
	FOR_EACH_DESTINATION(at, rib)
	{
		while (at->candidates)
			free(take_out(&at->candidates));
		free(at);
	}
	free(rib->buckets);
	ways_free(&rib->ways);
}
