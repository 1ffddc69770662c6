#include <rte_ethdev.h>

#include "dataplane/worker.h"
#include "packet/parse.h"
#include "packet/wire.h"

/* Offers in a row that a device may refuse before the rest of an outbox is dropped. */
#define REFUSALS 3
/* Tags that do not count against the MTU. */
#define FREE_TAGS 2

void discard(struct worker *worker, struct rte_mbuf **packets, unsigned count,
	     enum drop_reason reason)
{
	counter_add(&worker->stats.drops[reason], count);
	rte_pktmbuf_free_bulk(packets, count);
}

static uint32_t tag_bytes(const struct rte_mbuf *packet)
{
	const struct frame frame = {rte_pktmbuf_mtod(packet, const uint8_t *), packet->data_len,
				    packet->pkt_len};
	uint32_t offset;
	uint16_t type;

	parse_link(&frame, &type, &offset);
	return RTE_MIN(offset - ETHER_BYTES, (uint32_t)FREE_TAGS * VLAN_BYTES);
}

bool fits_port(const struct datapath *datapath, unsigned port, struct rte_mbuf *packet)
{
	if (packet->pkt_len > datapath->max_frame[port] &&
	    packet->pkt_len > datapath->max_frame[port] + tag_bytes(packet))
		return false;
	return !datapath->config.ports[port].single_segment || rte_pktmbuf_linearize(packet) == 0;
}

static void overwrite(struct outbox *outbox, unsigned offset, const uint8_t *mac)
{
	for (unsigned i = 0; i < outbox->count; i++)
		if (outbox->packets[i]->data_len >= ETHER_BYTES)
			memcpy(rte_pktmbuf_mtod_offset(outbox->packets[i], void *, offset), mac,
			       RTE_ETHER_ADDR_LEN);
}

void discard_outbox(struct worker *worker, struct outbox *outbox, enum drop_reason reason)
{
	discard(worker, outbox->packets, outbox->count, reason);
	outbox->count = 0;
	outbox->bytes = 0;
}

bool offer(struct worker *worker, unsigned port, struct outbox *outbox)
{
	const struct datapath_port *config = &worker->datapath->config.ports[port];

	if (__atomic_load_n(&worker->datapath->link_down[port], __ATOMIC_ACQUIRE)) {
		discard_outbox(worker, outbox, DROP_LINK_DOWN);
		return true;
	}
	if (config->rewrite_dst_mac)
		overwrite(outbox, 0, config->dst_mac);
	if (config->rewrite_src_mac)
		overwrite(outbox, RTE_ETHER_ADDR_LEN, config->src_mac);
	unsigned sent =
		rte_eth_tx_burst(config->device, worker->index, outbox->packets, outbox->count);
	uint64_t bytes_left = 0;

	outbox->count -= sent;
	for (unsigned i = 0; i < outbox->count; i++) {
		outbox->packets[i] = outbox->packets[sent + i];
		bytes_left += outbox->packets[i]->pkt_len;
	}
	traffic_add(&worker->stats.ports[port].tx, sent, outbox->bytes - bytes_left);
	outbox->bytes = bytes_left;
	return sent;
}

static void empty_outbox(struct worker *worker, unsigned port)
{
	struct outbox *outbox = &worker->outboxes[port];

	for (unsigned refusals = 0; outbox->count && refusals < REFUSALS;)
		refusals = offer(worker, port, outbox) ? 0 : refusals + 1;
	if (outbox->count)
		discard_outbox(worker, outbox, DROP_TX_FULL);
}

void post(struct worker *worker, unsigned port, struct rte_mbuf *packet)
{
	struct outbox *outbox = &worker->outboxes[port];

	if (outbox->count == BURST)
		empty_outbox(worker, port);
	outbox->packets[outbox->count++] = packet;
	outbox->bytes += packet->pkt_len;
	worker->filled |= 1U << port;
}

void transmit(struct worker *worker)
{
	if (worker->replies.count)
		reply_flush(worker);
	for (; worker->filled; worker->filled &= worker->filled - 1)
		empty_outbox(worker, __builtin_ctz(worker->filled));
}
