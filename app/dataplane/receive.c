#include <rte_ethdev.h>
#include <sys/param.h>

#include "dataplane/worker.h"

/*
 * The vector paths of i40e and iavf refill no more descriptors than this in one call, however many
 * packets they return. Asking for more would let a busy ring run dry.
 */
#define DRIVER_BURST 32

static void gather_headers(struct worker *worker, unsigned packet)
{
	struct frame *frame = &worker->burst.frames[packet];
	uint32_t wanted = MIN(frame->length, HEADER_WINDOW);

	worker->chained = true;
	if (frame->readable >= wanted)
		return;
	const void *bytes = rte_pktmbuf_read(worker->burst.handles[packet], 0, wanted,
					     worker->gathered[packet]);

	if (bytes)
		*frame = (struct frame){bytes, wanted, frame->length};
}

bool receive(struct worker *worker, unsigned port)
{
	const struct datapath_port *config = &worker->datapath->config.ports[port];
	struct burst *burst = &worker->burst;
	struct rte_mbuf *packets[BURST];
	uint64_t bytes = 0;

	/* Pairs with datapath_resume_port(). */
	if (unlikely(__atomic_load_n(&worker->datapath->paused[port], __ATOMIC_ACQUIRE)))
		return false;
	unsigned count = rte_eth_rx_burst(config->device, worker->index, packets, DRIVER_BURST);

	if (!count)
		return false;
	if (count == DRIVER_BURST)
		count += rte_eth_rx_burst(config->device, worker->index, packets + count,
					  BURST - DRIVER_BURST);
	worker->chained = false;
	for (unsigned i = 0; i < count; i++) {
		struct rte_mbuf *packet = packets[i];
		const uint8_t *data = rte_pktmbuf_mtod(packet, const uint8_t *);

		__builtin_prefetch(data);
		burst->handles[i] = packet;
		burst->frames[i] = (struct frame){data, packet->data_len, packet->pkt_len};
		bytes += packet->pkt_len;
		if (unlikely(packet->nb_segs > 1))
			gather_headers(worker, i);
	}
	burst->count = count;
	burst->in = port;
	burst->out = config->partner;
	traffic_add(&worker->stats.ports[port].rx, count, bytes);
	return true;
}
