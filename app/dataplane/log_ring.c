/* Log records on their way from the workers to the control core. */
#include <rte_malloc.h>

#include "dataplane/worker.h"

struct rte_ring *private_ring_new(unsigned element_size, unsigned count)
{
	ssize_t bytes = rte_ring_get_memsize_elem(element_size, count);
	struct rte_ring *ring = bytes < 0 ? NULL : rte_zmalloc("ring", bytes, RTE_CACHE_LINE_SIZE);

	if (ring && rte_ring_init(ring, "private", count, RING_F_SP_ENQ | RING_F_SC_DEQ) != 0) {
		rte_free(ring);
		return NULL;
	}
	return ring;
}

/* `verdict` is NULL for a rule that lets the packet go on. */
void log_packet(struct worker *worker, unsigned packet, uint32_t rule,
		const struct verdict *verdict)
{
	const struct burst *burst = worker->inspector.burst;

	if (!limiter_admit(&worker->datapath->log_limiter, burst->now)) {
		counter_add(&worker->stats.log_omitted, 1);
		return;
	}
	struct log_record record = {
		.time = (double)burst->now / SECOND,
		.generation = worker->snapshot->generation,
		.rule = rule,
		.length = burst->frames[packet].length,
		.decided = verdict != NULL,
		.action = verdict ? verdict->action : ACTION_DROP,
	};

	burst_get_header(burst, packet, &record.header);
	if (rte_ring_sp_enqueue_elem(worker->log, &record, sizeof record) != 0)
		counter_add(&worker->stats.log_omitted, 1);
}

unsigned datapath_read_log(struct datapath *datapath, unsigned worker_index,
			   struct log_record *records, unsigned most)
{
	return rte_ring_sc_dequeue_burst_elem(datapath->workers[worker_index]->log, records,
					      sizeof *records, most, NULL);
}
