#include "dataplane/route/routing.h"

#include <rte_malloc.h>
#include <stdlib.h>

/* However many workers there are, a datagram's fragments must be able to wait together. */
#define LEAST_WAITING_PLACES 64

static bool set_up_worker(struct routing *routing, struct worker *worker)
{
	struct worker_routing *own = rte_zmalloc("routing", sizeof *own, RTE_CACHE_LINE_SIZE);

	if (!own)
		return false;
	struct waiting_room *room = &own->room;

	routing->workers[worker->index] = own;
	own->shared = routing;
	own->stage.router = routing->router;
	TAILQ_INIT(&room->waiting);
	TAILQ_INIT(&room->vacant);
	room->capacity =
		RTE_MAX(WAITING_PLACES / routing->worker_count, (unsigned)LEAST_WAITING_PLACES);
	for (unsigned i = 0; i < room->capacity; i++)
		TAILQ_INSERT_TAIL(&room->vacant, &room->places[i], link);
	for (enum host_class kind = 0; kind < HOST_CLASSES; kind++)
		if (!(own->gates[kind].ring = private_ring_new(sizeof(void *), HOST_RING_SIZE)))
			return false;
	room->requests = private_ring_new(sizeof(struct neighbour_key), HOST_RING_SIZE);
	return room->requests;
}

struct routing *routing_new(struct datapath *datapath, const struct router *router,
			    const struct interface_place *places, unsigned interface_count,
			    unsigned host_rate, struct error *error)
{
	unsigned workers = datapath->config.worker_count;
	struct routing *routing =
		calloc(1, sizeof *routing + workers * sizeof(struct worker_routing *));
	bool made =
		routing && (routing->from_host = private_ring_new(sizeof(void *), HOST_RING_SIZE));

	if (made) {
		routing->router = router;
		routing->places = places;
		routing->host_interval = SECOND / host_rate;
		routing->worker_count = workers;
	}
	for (unsigned i = 0; made && i < workers; i++)
		made = set_up_worker(routing, datapath->workers[i]);
	if (!made) {
		routing_free(routing);
		fail(error, "not enough memory to route with %u workers", workers);
		return NULL;
	}
	memset(routing->interfaces, 0xff, sizeof routing->interfaces);
	for (unsigned i = 0; i < interface_count; i++)
		routing->interfaces[places[i].port][places[i].vlan] = i;
	for (unsigned i = 0; i < workers; i++) {
		struct worker *worker = datapath->workers[i];

		worker->routing = routing->workers[i];
		worker->inspector.router = router;
		worker->inspector.route = &worker->routing->stage;
	}
	return routing;
}

static void free_ring(struct rte_ring *ring)
{
	for (void *packet; ring && rte_ring_sc_dequeue(ring, &packet) == 0;)
		rte_pktmbuf_free(packet);
	rte_free(ring);
}

void routing_free(struct routing *routing)
{
	if (!routing)
		return;
	for (unsigned i = 0; i < routing->worker_count && routing->workers[i]; i++) {
		for (enum host_class kind = 0; kind < HOST_CLASSES; kind++)
			free_ring(routing->workers[i]->gates[kind].ring);
		rte_free(routing->workers[i]->room.requests);
		rte_free(routing->workers[i]);
	}
	free_ring(routing->from_host);
	free(routing);
}

bool route_serve(struct worker *worker)
{
	bool moved = worker->index == 0 && gate_serve_host(worker);

	if (worker->routing->room.count) {
		moved |= waiting_release(worker);
		waiting_expire(worker, worker->burst.now);
	}
	transmit(worker);
	return moved;
}
