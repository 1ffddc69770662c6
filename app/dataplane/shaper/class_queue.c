/* One rte_sched port with a single pipe, whose token bucket is the only limit that binds. */
#include <sys/param.h>

#include "dataplane/shaper/queues.h"

enum {
	PROFILE_SHAPED,
	PROFILE_OPEN,
	PROFILE_COUNT
};

enum {
	/* The strict-priority traffic class that carries the packets. */
	TRAFFIC_CLASS = 0,
	/* A queue holds a tenth of a second, and a bucket a hundredth. */
	QUEUES_PER_SECOND = 10,
	BUCKETS_PER_SECOND = 100,
	LEAST_QUEUE_BYTES = 128 << 10,
	/* rte_sched counts time in 256ths of a TSC cycle. */
	TIME_SHIFT = 8,
	LEAST_CLOCK_RATE = 1000000,
};

/* So large that the subport, and the credits of traffic classes, never hold a packet back. */
#define ENDLESS_BYTES ((uint64_t)1 << 40)
#define ENDLESS_MILLISECONDS 10000000

/*
 * The scheduler's clock counts bytes at the port's rate, and sending also moves it on, so the port
 * must be faster than the class. At twice its rate, a burst is up to twice the bucket. A byte takes
 * a whole number of time units, so that none is lost.
 */
static uint64_t clock_rate(uint64_t rate)
{
	uint64_t units = rte_get_tsc_hz() << TIME_SHIFT;

	return units / MAX(units / MAX(2 * rate, LEAST_CLOCK_RATE), 1);
}

static struct rte_sched_pipe_params pipe_profile(uint64_t rate, uint64_t bucket)
{
	return (struct rte_sched_pipe_params){
		.tb_rate = rate,
		.tb_size = bucket,
		.tc_rate = {[TRAFFIC_CLASS] = rate, [RTE_SCHED_TRAFFIC_CLASS_BE] = rate},
		.tc_period = ENDLESS_MILLISECONDS,
		.tc_ov_weight = 1,
		.wrr_weights = {1, 1, 1, 1},
	};
}

static struct rte_sched_port *new_port(uint64_t rate, uint32_t max_frame)
{
	struct rte_sched_subport_profile_params open = {
		.tb_rate = rate, .tb_size = ENDLESS_BYTES, .tc_period = ENDLESS_MILLISECONDS};
	struct rte_sched_port_params port = {
		.name = "class",
		.socket = MAX((int)rte_socket_id(), 0),
		.rate = rate,
		.mtu = max_frame,
		.n_subports_per_port = 1,
		.subport_profiles = &open,
		.n_subport_profiles = 1,
		.n_max_subport_profiles = 1,
		.n_pipes_per_subport = 1,
	};

	for (unsigned i = 0; i < RTE_SCHED_TRAFFIC_CLASSES_PER_PIPE; i++)
		open.tc_rate[i] = rate;
	return rte_sched_port_config(&port);
}

bool class_queue_init(struct class_queue *queue, uint64_t bits_per_second, uint32_t max_frame,
		      uint32_t max_packets)
{
	uint64_t rate = bits_per_second / 8, port_rate = clock_rate(rate);
	struct rte_sched_pipe_params profiles[PROFILE_COUNT] = {
		[PROFILE_SHAPED] =
			pipe_profile(rate, MAX(rate / BUCKETS_PER_SECOND, 2 * max_frame)),
		[PROFILE_OPEN] = pipe_profile(port_rate, ENDLESS_BYTES),
	};
	struct rte_sched_subport_params subport = {
		.n_pipes_per_subport_enabled = 1,
		.qsize = {[TRAFFIC_CLASS] = rte_align32pow2(max_packets),
			  [RTE_SCHED_TRAFFIC_CLASS_BE] = 1},
		.pipe_profiles = profiles,
		.n_pipe_profiles = PROFILE_COUNT,
		.n_max_pipe_profiles = PROFILE_COUNT,
	};
	struct rte_sched_port *scheduler = new_port(port_rate, max_frame);

	/* A failing call frees the whole scheduler. */
	if (!scheduler || rte_sched_subport_config(scheduler, 0, &subport, 0) != 0 ||
	    rte_sched_pipe_config(scheduler, 0, 0, PROFILE_SHAPED) != 0)
		return false;
	*queue =
		(struct class_queue){.scheduler = scheduler,
				     .max_packets = max_packets,
				     .max_bytes = MAX(rate / QUEUES_PER_SECOND, LEAST_QUEUE_BYTES)};
	return true;
}

bool class_queue_put(struct class_queue *queue, struct rte_mbuf *packet)
{
	uint32_t length = packet->pkt_len;

	if (queue->packets == queue->max_packets || queue->bytes + length > queue->max_bytes) {
		rte_pktmbuf_free(packet);
		return false;
	}
	rte_sched_port_pkt_write(queue->scheduler, packet, 0, 0, TRAFFIC_CLASS, 0, RTE_COLOR_GREEN);
	if (rte_sched_port_enqueue(queue->scheduler, &packet, 1) != 1)
		return false;
	queue->packets++;
	queue->bytes += length;
	return true;
}

void class_queue_take(struct class_queue *queue, struct outbox *outbox)
{
	outbox->count = rte_sched_port_dequeue(queue->scheduler, outbox->packets, BURST);
	outbox->bytes = 0;
	for (unsigned i = 0; i < outbox->count; i++)
		outbox->bytes += outbox->packets[i]->pkt_len;
	queue->packets -= outbox->count;
	queue->bytes -= outbox->bytes;
}

void class_queue_set_shaping(struct class_queue *queue, bool shaping)
{
	rte_sched_pipe_config(queue->scheduler, 0, 0, shaping ? PROFILE_SHAPED : PROFILE_OPEN);
}
