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
	struct rte_mbuf **packets = (struct rte_mbuf **)burst->handles;
	uint32_t segments = 0;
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
#pragma GCC unroll 4
	for (size_t i = 0; i < count; i++) {
		const struct rte_mbuf *packet = burst->handles[i];
		struct frame frame = {rte_pktmbuf_mtod(packet, const uint8_t *), packet->data_len,
				      packet->pkt_len};

		__builtin_prefetch(frame.bytes);
		segments |= packet->nb_segs;
		bytes += frame.length;
		burst->frames[i] = frame;
	}
	worker->chained = segments > 1;
	for (unsigned i = 0; unlikely(worker->chained) && i < count; i++)
		gather_headers(worker, i);
	burst->count = count;
	burst->in = port;
	burst->out = config->partner;
	traffic_add(&worker->stats.ports[port].rx, count, bytes);
	return true;
}

void store_frames(struct worker *worker, packet_set packets)
{
	FOR_EACH_PACKET(packet, packets) {
		const struct frame *frame = &worker->burst.frames[packet];
		struct rte_mbuf *segment = worker->burst.handles[packet];

		/* Such a frame is at hand in full, and shorter than any buffer. */
		if (worker->inspector.tracker.resized & PACKET(packet)) {
			rte_pktmbuf_linearize(segment);
			segment->pkt_len = segment->data_len = frame->length;
		}
		if (frame->bytes != worker->gathered[packet])
			continue;
		for (uint32_t done = 0; segment && done < frame->readable;
		     segment = segment->next) {
			uint32_t size = MIN(segment->data_len, frame->readable - done);

			memcpy(rte_pktmbuf_mtod(segment, void *), frame->bytes + done, size);
			done += size;
		}
	}
	worker->inspector.tracker.resized &= ~packets;
}
