/* Real workers in threads, between two ports that the test feeds, throttles and reads. */
#pragma once

#include "dataplane/datapath.h"
#include "dataplane/shaper/queues.h"
#include "unit.h"

#define RIG_WORKERS 3
#define RIG_MAX_SENT 20000

/* What left port 1. */
struct sent {
	uint16_t port;
	uint32_t serial;
	double time;
};

struct rig {
	struct datapath *datapath;
	const struct snapshot *snapshot;
	/* Packets that port 1 will still take. Tests change it through rig_allow(). */
	unsigned allowance;
	unsigned sent_count;
	struct sent sent[RIG_MAX_SENT];
};

extern struct rig rig;

/* A cmocka group fixture. */
int rig_set_up(void **state);
/* `exit` describes port 1, and may be NULL. */
void rig_start(const char *rules, const struct datapath_port *exit);
void rig_reload(const char *rules);
/* Checks that every packet is in one counter and back in the pool, and returns the counters. */
struct datapath_stats rig_stop(void);

/* Gives a worker a UDP packet on port 0, in mbufs of at most `segment` bytes. */
void rig_feed(unsigned worker, uint16_t port, uint32_t serial, unsigned length, unsigned segment);
/* The same for the first or the last of two fragments. */
void rig_feed_fragment(uint16_t port, bool first);
void rig_allow(unsigned packets);
unsigned rig_sent(void);
struct datapath_stats rig_stats(void);

#define WAIT_FOR(condition)                                         \
	for (unsigned patience = 60000; !(condition); usleep(1000)) \
		if (!patience--)                                    \
	fail_msg("timed out waiting for %s", #condition)
