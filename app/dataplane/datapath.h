/*
 * The workers, as the control core sees them. Worker N polls RX queue N of every port, and sends
 * on TX queue N.
 *
 * Life cycle: datapath_new(), datapath_publish(), datapath_run() on each lcore, any number of
 * further datapath_publish() calls, datapath_stop(), wait for the lcores, datapath_free().
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "dataplane/flow/flows.h"
#include "dataplane/snapshot.h"
#include "packet/drop.h"
#include "packet/non_ip.h"

#define DATAPATH_MAX_PORTS 32
#define DATAPATH_BURST BURST
/* Mbufs that the datapath may keep, beyond those in the devices' rings. Size the pools for it. */
#define DATAPATH_MBUFS_PER_WORKER 2048
#define DATAPATH_MBUFS_PER_PORT 8192

struct datapath_port {
	/* The ethdev port. */
	uint16_t device;
	/* Where `forward` sends, as an index into the ports. */
	uint16_t partner;
	/* A frame with more than this behind its Ethernet header and tags is not sent. 0: no limit.
	 */
	uint16_t mtu;
	/* Set if the device cannot send chained mbufs. */
	bool single_segment;
	/* For frames that leave through this port. */
	bool rewrite_src_mac, rewrite_dst_mac;
	uint8_t src_mac[6], dst_mac[6];
};

struct datapath_config {
	struct datapath_port ports[DATAPATH_MAX_PORTS];
	unsigned port_count;
	unsigned worker_count;
	/* The NUMA node of each worker. NULL puts them all on node 0. */
	const int *worker_nodes;
	struct non_ip_policy non_ip;
	/* 0 selects FLOWS_DEFAULT. The table is made when a snapshot first needs it. */
	size_t max_flows;
	struct flow_timeouts timeouts;
	/* Log records a second, over all workers. 0 selects 1000. */
	unsigned log_rate;
	/* The longest that an idle worker sleeps at a time. With 0 it spins. */
	unsigned idle_sleep_microseconds;
};

/* Needs the EAL. */
struct datapath *datapath_new(const struct datapath_config *config, struct error *error);
/* Free the shapers first. */
void datapath_free(struct datapath *datapath);

/* Fails, and changes nothing, if the snapshot needs a flow table that cannot be made. */
bool datapath_publish(struct datapath *datapath, const struct snapshot *snapshot,
		      struct error *error);
/* Starts a grace period. Once it has passed, no worker holds a snapshot replaced before it. */
uint64_t datapath_grace_start(struct datapath *datapath);
/* Does not block. A worker that sleeps or is not running holds no snapshot. */
bool datapath_grace_passed(struct datapath *datapath, uint64_t token);

/* Forwards until datapath_stop(), then sends or counts every packet that the worker still has. */
void datapath_run(struct datapath *datapath, unsigned worker_index);
/* Every worker must have been launched, or none: they wait for each other while they drain. */
void datapath_stop(struct datapath *datapath);
/* See trace.h. With NULL, the last one may be freed after a grace period. */
struct tracer;
void datapath_set_trace(struct datapath *datapath, struct tracer *trace);
/* Links start as up. */
void datapath_set_link(struct datapath *datapath, unsigned port, bool up);
/*
 * After a pause and a grace period, no worker uses the port's device, and its link counts as down.
 * It resumes with the device and frame limits of `path`. Set its link after that.
 */
void datapath_pause_port(struct datapath *datapath, unsigned port);
void datapath_resume_port(struct datapath *datapath, unsigned port,
			  const struct datapath_port *path);

struct port_stats {
	struct traffic rx, tx;
};

/* Resets, ICMP errors and cookies: sent, held back by the rate limit, and short of room. */
struct reply_stats {
	uint64_t sent, limited, lost;
};

/* docs/floods.md explains each. */
struct cookie_stats {
	uint64_t made, accepted, refused, unanswered, forgotten;
};

/* Every member only rises. Once the workers have ended, rx equals tx plus the drops. */
struct datapath_stats {
	struct port_stats ports[DATAPATH_MAX_PORTS];
	/* A router's own packets: `rx` came from the box, and `tx` went to it. */
	struct port_stats host;
	uint64_t drops[DROP_REASON_COUNT];
	struct reply_stats replies;
	struct cookie_stats cookies;
	/* Records lost to the rate limit or to a full ring. */
	uint64_t log_omitted;
	/* TSC cycles in rounds with and without packets. `rounds` rises while a worker is alive. */
	uint64_t busy_cycles, idle_cycles, rounds;
};

/* Any thread may call these at any time. */
void datapath_stats(const struct datapath *datapath, struct datapath_stats *sum);
void datapath_worker_stats(const struct datapath *datapath, unsigned worker_index,
			   struct datapath_stats *stats);

struct log_record {
	/* The `state` in its context is STATE_UNTRACKED if no rule needs it. */
	struct header header;
	/* On the scale of clock_seconds(). */
	double time;
	uint64_t generation;
	uint32_t rule;
	/* Of the frame. */
	uint32_t length;
	/* False for a rule that logs and lets the packet go on. `action` then means nothing. */
	bool decided;
	enum action action;
};

/* No more than this wait for each worker. */
#define DATAPATH_LOG_RECORDS 2048

/* For one thread at a time. Takes a worker's oldest records, and returns their number. */
unsigned datapath_read_log(struct datapath *datapath, unsigned worker_index,
			   struct log_record *records, unsigned most);

/* Before the first snapshot. */
void datapath_set_timeouts(struct datapath *datapath, const struct flow_timeouts *timeouts);
/* Makes the flow table, unless there is one. For the thread that publishes. */
bool datapath_need_flows(struct datapath *datapath, struct error *error);
/* See flows.h. NULL until a snapshot has needed it. */
struct flow_table *datapath_flows(const struct datapath *datapath);

/* The state that goes by name. Free all operations before the datapath. */
struct stores *datapath_stores(const struct datapath *datapath);
