/* The EAL, ports, mbuf pools and worker lcores: all that moves packets, apart from the rules. */
#pragma once

#include "daemon/ports/port_watch.h"

#define MAX_WORKERS 127

struct word_list {
	const char *words[DATAPATH_MAX_PORTS];
	unsigned count;
};

/* Zero selects the default of each member. */
struct forwarder_options {
	/* "[NAME=]DEVICE", and "PORT=MAC". */
	struct word_list ports, next_hops;
	unsigned workers, mtu, descriptors, max_flows, log_rate, idle_sleep_microseconds;
	/* A port that loses its link takes its partner down. */
	bool links_follow;
	struct non_ip_policy non_ip;
	char **eal_words;
	unsigned eal_word_count;
};

struct forwarder {
	struct port ports[DATAPATH_MAX_PORTS];
	const char *port_names[DATAPATH_MAX_PORTS];
	unsigned port_count;
	/* What features keep beyond the datapath's own. Raise it before forwarder_open(). */
	unsigned more_mbufs_per_worker;

	struct worker_place {
		struct forwarder *forwarder;
		unsigned lcore;
	} workers[MAX_WORKERS];
	/* By worker. Those on one node share a pool. */
	int nodes[MAX_WORKERS];
	struct rte_mempool *pools[MAX_WORKERS];
	unsigned worker_count;

	struct datapath *datapath;
	struct port_watch watch;
	bool running;
};

/* The steps in order. The first needs no EAL. forwarder_close() may follow any, even a failed one.
 */
bool forwarder_name_ports(struct forwarder *forwarder, const struct forwarder_options *options,
			  struct error *error);
bool forwarder_open(struct forwarder *forwarder, const struct forwarder_options *options,
		    struct error *error);
/* A snapshot must have been published. */
void forwarder_launch(struct forwarder *forwarder);
/*
 * The first returns once no worker holds a replaced snapshot, and the second once all have drained
 * and ended. Both give up on a stuck worker, and nothing that it reads may be freed after that.
 */
bool forwarder_wait_for_grace(struct forwarder *forwarder, struct error *error);
bool forwarder_drain(struct forwarder *forwarder, struct error *error);
/* Drains without a time limit. */
void forwarder_stop(struct forwarder *forwarder);
void forwarder_close(struct forwarder *forwarder);
