/* The workers' side of shaping. */
#include "dataplane/shaper/queues.h"

/* Declares `port`. */
#define FOR_EACH_OWN_PORT(worker)                                                           \
	for (unsigned port = (worker)->index; port < (worker)->datapath->config.port_count; \
	     port += (worker)->datapath->config.worker_count)

/* NULL until the first shaper is made. Pairs with the store in shaper_new(). */
static struct queues *queues_of(const struct worker *worker)
{
	return __atomic_load_n(&worker->datapath->queues, __ATOMIC_ACQUIRE);
}

void queues_submit(struct worker *worker, unsigned port, unsigned account, struct rte_mbuf *packet)
{
	struct queues *queues = queues_of(worker);

	packet->hash.usr = account;
	if (rte_ring_sp_enqueue(queues->ports[port].rings[worker->index], packet) != 0) {
		counter_add(&queues->overflows[worker->index][account], 1);
		discard(worker, &packet, 1, DROP_QUEUE_FULL);
	}
}

/* A packet whose class a reload has removed was accepted all the same, and leaves at once. */
static void admit(struct worker *worker, unsigned port, unsigned account, struct rte_mbuf *packet)
{
	struct port_queues *own = &queues_of(worker)->ports[port];
	unsigned class_index = own->shaper ? own->shaper->classes[account] : NO_CLASS;

	if (class_index == NO_CLASS) {
		post(worker, port, packet);
	} else if (class_queue_put(&own->shaper->queues[port][class_index], packet)) {
		own->waiting++;
		counter_add(&own->stats[account].waiting, 1);
	} else {
		counter_add(&own->stats[account].dropped, 1);
		counter_add(&worker->stats.drops[DROP_QUEUE_FULL], 1);
	}
}

static void take(struct port_queues *own, struct class_queue *queue, unsigned account,
		 struct outbox *outbox)
{
	class_queue_take(queue, outbox);
	own->waiting -= outbox->count;
	counter_add(&own->stats[account].waiting, -(uint64_t)outbox->count);
}

/* Empties a shaper into the port's present one, or drops its packets, and lets go of it. */
static void leave(struct worker *worker, unsigned port, struct shaper *old, bool keep_packets)
{
	struct port_queues *own = &queues_of(worker)->ports[port];

	for (unsigned i = 0; i < old->class_count; i++) {
		struct class_queue *queue = &old->queues[port][i];
		struct outbox moving;

		class_queue_set_shaping(queue, false);
		while (queue->packets) {
			take(own, queue, old->accounts[i], &moving);
			if (!keep_packets)
				discard_outbox(worker, &moving, DROP_SHUTDOWN);
			for (unsigned j = 0; j < moving.count; j++)
				admit(worker, port, old->accounts[i], moving.packets[j]);
		}
		class_queue_set_shaping(queue, true);
	}
	__atomic_fetch_sub(&old->holders, 1, __ATOMIC_RELEASE);
}

static void sort_by_priority(struct port_queues *own)
{
	const struct shaper *shaper = own->shaper;

	for (unsigned i = 0; i < shaper->class_count; i++) {
		unsigned at = i;

		for (; at && shaper->priorities[own->order[at - 1]] > shaper->priorities[i]; at--)
			own->order[at] = own->order[at - 1];
		own->order[at] = i;
	}
}

/* The published shaper cannot be freed before this worker's next quiescent state. */
static void adopt_published(struct worker *worker, struct queues *queues, unsigned port)
{
	struct port_queues *own = &queues->ports[port];
	struct shaper *old = own->shaper;

	own->shaper = __atomic_load_n(&queues->published, __ATOMIC_ACQUIRE);
	if (own->shaper == old)
		return;
	if (own->shaper) {
		__atomic_fetch_add(&own->shaper->holders, 1, __ATOMIC_RELAXED);
		sort_by_priority(own);
	}
	if (old)
		leave(worker, port, old, true);
}

/* The shaper is loaded after the packets, so it is as new as the snapshot that chose their class.
 */
static bool collect(struct worker *worker, struct queues *queues, unsigned port)
{
	bool any = false;

	for (unsigned i = 0; i < worker->datapath->config.worker_count; i++) {
		void *packets[2 * BURST];
		unsigned count = rte_ring_sc_dequeue_burst(queues->ports[port].rings[i], packets,
							   RTE_DIM(packets), NULL);

		adopt_published(worker, queues, port);
		for (unsigned j = 0; j < count; j++) {
			struct rte_mbuf *packet = packets[j];

			admit(worker, port, packet->hash.usr, packet);
		}
		any |= count > 0;
	}
	return any;
}

/* Classes of one priority take turns at a device that is full. */
static void yield_to_equals(struct port_queues *own, unsigned at)
{
	const struct shaper *shaper = own->shaper;
	uint8_t served = own->order[at];

	for (; at + 1 < shaper->class_count &&
	       shaper->priorities[own->order[at + 1]] == shaper->priorities[served];
	     at++)
		own->order[at] = own->order[at + 1];
	own->order[at] = served;
}

static bool send_due(struct worker *worker, struct port_queues *own, unsigned port)
{
	struct outbox *outbox = &own->outbox;
	bool moved = outbox->count && offer(worker, port, outbox);

	for (unsigned at = 0; own->waiting && !outbox->count && at < own->shaper->class_count;
	     at++) {
		struct class_queue *queue = &own->shaper->queues[port][own->order[at]];
		unsigned account = own->shaper->accounts[own->order[at]];

		if (!queue->packets)
			continue;
		take(own, queue, account, outbox);
		unsigned count = outbox->count;

		if (!count)
			continue;
		traffic_add(&own->stats[account].sent, count, outbox->bytes);
		moved |= offer(worker, port, outbox);
		/* A full outbox means that more may be due, which goes before any lower class. */
		if (outbox->count || count == BURST) {
			yield_to_equals(own, at);
			break;
		}
	}
	return moved;
}

bool queues_serve(struct worker *worker)
{
	struct queues *queues = queues_of(worker);
	bool moved = false;

	if (!queues)
		return false;
	FOR_EACH_OWN_PORT(worker) {
		moved |= collect(worker, queues, port);
		/* Sending must keep up with what every worker can pass in during a round. */
		for (unsigned turns = 2 * worker->datapath->config.worker_count;
		     turns && send_due(worker, &queues->ports[port], port); turns--)
			moved = true;
	}
	transmit(worker);
	return moved;
}

/* A scheduler's clock moves only when it is polled, and loses gaps of more than a few ms. */
void queues_tick(struct worker *worker)
{
	struct queues *queues = queues_of(worker);
	struct outbox none;

	if (!queues)
		return;
	FOR_EACH_OWN_PORT(worker) {
		struct shaper *shaper = queues->ports[port].shaper;

		for (unsigned i = 0; shaper && i < shaper->class_count; i++)
			if (!shaper->queues[port][i].packets)
				class_queue_take(&shaper->queues[port][i], &none);
	}
}

bool queues_waiting(const struct worker *worker)
{
	const struct queues *queues = queues_of(worker);

	if (!queues)
		return false;
	FOR_EACH_OWN_PORT(worker) {
		const struct port_queues *own = &queues->ports[port];

		if (own->waiting || own->outbox.count)
			return true;
		for (unsigned i = 0; i < worker->datapath->config.worker_count; i++)
			if (!rte_ring_empty(own->rings[i]))
				return true;
	}
	return false;
}

void queues_abandon(struct worker *worker)
{
	struct queues *queues = queues_of(worker);

	if (!queues)
		return;
	FOR_EACH_OWN_PORT(worker) {
		struct port_queues *own = &queues->ports[port];

		while (collect(worker, queues, port))
			continue;
		if (own->shaper)
			leave(worker, port, own->shaper, false);
		own->shaper = NULL;
		discard_outbox(worker, &own->outbox, DROP_SHUTDOWN);
	}
	transmit(worker);
}
