/* The state of the datapath and of each worker, and the stages that need the EAL. */
#pragma once

#include <rte_mbuf.h>
#include <rte_rcu_qsbr.h>
#include <rte_ring.h>

#include "base/counter.h"
#include "dataplane/datapath.h"
#include "dataplane/inspect.h"
#include "dataplane/meter/limiter.h"
#include "dataplane/meter/sampler.h"
#include "dataplane/reply/reply.h"
#include "dataplane/reply/synproxy.h"
#include "dataplane/stages.h"

/* Packets on their way out through one port. */
struct outbox {
	unsigned count;
	uint64_t bytes;
	struct rte_mbuf *packets[BURST];
};

struct worker {
	struct datapath *datapath;
	unsigned index;
	unsigned node;
	/* Valid from the start of a round until the worker reports a quiescent state. */
	const struct snapshot *snapshot;
	struct traffic *rule_counters;
	struct rte_ring *log;
	/* NULL in the wire. */
	struct worker_routing *routing;
	/* The clock is read at each tick, and the TSC fills in between. Times are in nanoseconds.
	 */
	uint64_t tick_time, tick_cycles, round_cycles, last_busy_time;
	/* One bit for each outbox that holds packets. */
	uint32_t filled;
	/* Whether the burst has a chained mbuf. */
	bool chained;

	_Alignas(64) struct datapath_stats stats;
	struct sampler samplers[SAMPLE_KINDS];
	struct outbox outboxes[DATAPATH_MAX_PORTS];
	struct reply_outbox replies;
	struct burst burst;
	struct inspector inspector;
	struct proxy proxy;
	/* The headers of chained packets whose first segment is short. */
	uint8_t gathered[BURST][HEADER_WINDOW];
};

struct datapath {
	struct datapath_config config;
	/* The longest untagged frame that each port sends. */
	_Atomic uint32_t max_frame[DATAPATH_MAX_PORTS];
	/* Nanoseconds in a TSC cycle, times 2^32. */
	uint64_t cycle_time;
	struct rte_rcu_qsbr *rcu;
	struct worker **workers;
	struct stores *stores;

	/* The control core stores these with release, and workers load them with acquire. */
	const struct snapshot *snapshot;
	struct flow_table *flows;
	struct tracer *trace;
	struct queues *queues;
	bool link_down[DATAPATH_MAX_PORTS], paused[DATAPATH_MAX_PORTS];
	bool stopping;

	/* Workers that will receive no more. */
	unsigned finished;
	struct limiter log_limiter;
	struct allowance allowance;
	struct cookie_jar jar;
};

/* A round polls every port once, with one snapshot. It ends in a quiescent state. */
void start_round(struct worker *worker);
void end_round(struct worker *worker, bool busy);
/* Sends or counts every packet that the worker still has. */
void drain(struct worker *worker);

/* Fills the worker's burst from a port. Returns false if no packet came. */
bool receive(struct worker *worker, unsigned port);
/* Brings mbufs up to date with frames that were gathered or resized, and may have been changed. */
void store_frames(struct worker *worker, packet_set packets);

/* Carries out the verdicts of a span of the burst. */
void act(struct worker *worker, packet_set span);
fragment_release act_on_released;

void log_packet(struct worker *worker, unsigned packet, uint32_t rule,
		const struct verdict *verdict);

/* Whether the port's device can take the packet. It may join the packet's segments. */
bool fits_port(const struct datapath *datapath, unsigned port, struct rte_mbuf *packet);
/* Puts a packet into the port's outbox. */
void post(struct worker *worker, unsigned port, struct rte_mbuf *packet);
/* Empties the outboxes. What a device does not take is dropped. */
void transmit(struct worker *worker);
/* Offers packets to a device once, and keeps what it refuses. Returns whether any have left. */
bool offer(struct worker *worker, unsigned port, struct outbox *outbox);
void discard_outbox(struct worker *worker, struct outbox *outbox, enum drop_reason reason);
void discard(struct worker *worker, struct rte_mbuf **packets, unsigned count,
	     enum drop_reason reason);

/* A ring for one producer and one consumer, in memory that rte_free() releases. */
struct rte_ring *private_ring_new(unsigned element_size, unsigned count);
