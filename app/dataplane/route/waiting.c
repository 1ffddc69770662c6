/*
 * Packets whose neighbour is not known yet. A scan of an empty subnet must not take all the places,
 * so the last third is for packets to gateways, and from sources that have few waiting.
 */
#include "dataplane/route/routing.h"

/* As long as Linux's three solicitations take. */
#define PATIENCE (3 * SECOND)

enum {
	/* The fragments of the largest datagram fit. */
	MOST_FOR_NEIGHBOUR = 64,
	FEW_FROM_SOURCE = 4,
};

void waiting_add(struct worker *worker, const struct departure *departure,
		 const struct neighbour_key *neighbour, const uint8_t *head)
{
	const struct neighbours *table = &worker->routing->stage.router->neighbours;
	struct waiting_room *room = &worker->routing->room;
	struct waiter *waiter = TAILQ_FIRST(&room->vacant);
	/* Behind masquerade, only the saved head tells the sources apart. */
	const uint8_t *frame = head ? head : rte_pktmbuf_mtod(departure->packet, const uint8_t *);
	const struct neighbour_key source = {.address =
						     ip_address(frame + departure->network, false)};
	unsigned source_bucket = neighbours_hash(table, &source) % FAIRNESS_BUCKETS;
	unsigned neighbour_bucket = neighbours_hash(table, neighbour) % FAIRNESS_BUCKETS;
	bool crowded = room->count >= room->capacity / 3 * 2;
	bool modest = departure->hop.gateway
			      ? room->by_neighbour[neighbour_bucket] < FEW_FROM_SOURCE
			      : room->by_source[source_bucket] < FEW_FROM_SOURCE &&
					room->count < room->capacity / 12 * 11;

	if (!waiter || room->by_neighbour[neighbour_bucket] >= MOST_FOR_NEIGHBOUR ||
	    (crowded && !modest) ||
	    rte_ring_sp_enqueue_elem(room->requests, (void *)neighbour, sizeof *neighbour) != 0) {
		departure_drop(worker, departure, DROP_NO_NEIGHBOUR);
		return;
	}
	TAILQ_REMOVE(&room->vacant, waiter, link);
	*waiter = (struct waiter){.departure = *departure,
				  .neighbour = *neighbour,
				  .deadline = worker->burst.now + PATIENCE,
				  .neighbour_bucket = neighbour_bucket,
				  .source_bucket = source_bucket,
				  .has_head = head};
	if (head)
		memcpy(waiter->head, head, sizeof waiter->head);
	TAILQ_INSERT_TAIL(&room->waiting, waiter, link);
	room->by_neighbour[neighbour_bucket]++;
	room->by_source[source_bucket]++;
	room->count++;
}

static void vacate(struct waiting_room *room, struct waiter *waiter)
{
	TAILQ_REMOVE(&room->waiting, waiter, link);
	TAILQ_INSERT_HEAD(&room->vacant, waiter, link);
	room->by_neighbour[waiter->neighbour_bucket]--;
	room->by_source[waiter->source_bucket]--;
	room->count--;
}

bool waiting_release(struct worker *worker)
{
	const struct neighbours *table = &worker->routing->stage.router->neighbours;
	struct waiting_room *room = &worker->routing->room;
	uint32_t answers = __atomic_load_n(&table->answers, __ATOMIC_ACQUIRE);
	unsigned count = room->count;

	if (answers == room->answers)
		return false;
	room->answers = answers;
	for (struct waiter *waiter = TAILQ_FIRST(&room->waiting), *next; waiter; waiter = next) {
		struct neighbour *neighbour = neighbours_find(table, &waiter->neighbour);
		uint64_t mac = neighbour ? neighbour_use(neighbour) : 0;

		next = TAILQ_NEXT(waiter, link);
		if (mac) {
			depart(worker, &waiter->departure, mac);
			vacate(room, waiter);
		}
	}
	return room->count < count;
}

void waiting_expire(struct worker *worker, uint64_t now)
{
	struct waiting_room *room = &worker->routing->room;

	for (struct waiter *waiter;
	     (waiter = TAILQ_FIRST(&room->waiting)) && waiter->deadline <= now;) {
		struct rte_mbuf *packet = waiter->departure.packet;

		if (waiter->has_head && now != UINT64_MAX) {
			memcpy(rte_pktmbuf_mtod(packet, void *), waiter->head,
			       RTE_MIN(packet->data_len, sizeof waiter->head));
			send_complaint(worker, packet, waiter->departure.in, COMPLAINT_NO_NEIGHBOUR,
				       0);
		}
		departure_drop(worker, &waiter->departure,
			       now == UINT64_MAX ? DROP_SHUTDOWN : DROP_NO_NEIGHBOUR);
		vacate(room, waiter);
	}
}
