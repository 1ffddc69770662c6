/*
 * The thread that looks after the ports while workers run. It follows links, and attaches again to
 * a device that was reset, removed or deleted. Drivers may take seconds over that, which is why the
 * control core does not do it. The workers skip a port for as long as it is being mended.
 */
#pragma once

#include "daemon/ports/memif_relay.h"
#include "daemon/ports/port.h"

struct port_watch {
	struct port *ports;
	unsigned port_count;
	struct port_plan plan;
	struct datapath *datapath;
	/* A port that loses its link takes its partner down. */
	bool links_follow;
	struct memif_relay relay;

	/* By port. Times are on the scale of clock_seconds(). */
	struct port_care {
		struct port_watch *watch;
		/* Bits that DPDK's interrupt thread sets. */
		unsigned events;
		double retry_time, retry_delay;
		/* Weir took the link down, or let it up and gives it until then to come. */
		bool held;
		double settled_time;
	} care[DATAPATH_MAX_PORTS];
	int wake;
	pthread_t thread;
	bool running, stopping;
};

/* The ports must have started. It takes a first look at their links before it returns. */
bool port_watch_start(struct port_watch *watch, struct error *error);
/* Lets every held link up again. Does nothing if the watch is not running. */
void port_watch_stop(struct port_watch *watch);
