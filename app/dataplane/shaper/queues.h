/*
 * Shaping. Each class has an rte_sched scheduler on each port, whose token bucket sets the rate.
 *
 * A scheduler serves one thread, so each port has an owner among the workers. Every worker passes
 * its queued packets to the owner through a ring of its own, and rates hold across workers. The
 * owner serves the classes by priority, and takes nothing more out of them while the device
 * refuses what it has. That is when priority matters.
 *
 * A shaper is the schedulers for one list of classes. A class name keeps its account, a small
 * number, from one shaper to the next. When a new shaper is published, each owner moves its
 * waiting packets over, and lets go of the old one. The control core frees it after that.
 */
#pragma once

#include <rte_sched.h>

#include "dataplane/worker.h"

/* The classes of the running shaper, of those that owners still hold, and of one being built. */
#define QUEUE_ACCOUNTS (8 * SHAPER_MAX_CLASSES)
#define NO_CLASS UINT8_MAX

/* One class on one port. Only the port's owner uses it. */
struct class_queue {
	struct rte_sched_port *scheduler;
	uint32_t packets, max_packets;
	uint64_t bytes, max_bytes;
};

struct shaper {
	struct datapath *datapath;
	struct shaper *next;
	/* The creator, and each owner that uses it. An owner's release pairs with the freeing. */
	unsigned holders;
	unsigned class_count;
	uint16_t accounts[SHAPER_MAX_CLASSES];
	unsigned priorities[SHAPER_MAX_CLASSES];
	uint64_t rates[SHAPER_MAX_CLASSES];
	/* By account. NO_CLASS where the shaper has none of that name. */
	uint8_t classes[QUEUE_ACCOUNTS];
	struct class_queue queues[][SHAPER_MAX_CLASSES];
};

struct port_queues {
	/* One for each worker. A packet in it carries its account in `hash.usr`. */
	struct rte_ring **rings;
	struct shaper *shaper;
	/* The classes, in the order of service. */
	uint8_t order[SHAPER_MAX_CLASSES];
	uint32_t waiting;
	struct outbox outbox;
	/* By account. Only the owner writes them. */
	struct queue_stats stats[QUEUE_ACCOUNTS];
};

struct queues {
	/* That of the newest snapshot. Stored with release before it, and loaded with acquire. */
	struct shaper *published;
	/* For the control core: the shapers not yet freed, and each account's name or NULL. */
	struct shaper *shapers;
	char *names[QUEUE_ACCOUNTS];
	/* What a reused account had counted under its former name. */
	struct queue_stats carried[QUEUE_ACCOUNTS];
	/* By worker and account: packets that found the ring full. */
	uint64_t (*overflows)[QUEUE_ACCOUNTS];
	struct port_queues ports[];
};

void queues_free(struct datapath *datapath);

void queues_submit(struct worker *worker, unsigned port, unsigned account, struct rte_mbuf *packet);
/* These four work on the ports that the worker owns. The first returns whether a packet moved. */
bool queues_serve(struct worker *worker);
void queues_tick(struct worker *worker);
bool queues_waiting(const struct worker *worker);
/* Drops whatever still waits. No worker may submit any more. */
void queues_abandon(struct worker *worker);

/* `max_frame` is the longest frame that the queue will be given. */
bool class_queue_init(struct class_queue *queue, uint64_t bits_per_second, uint32_t max_frame,
		      uint32_t max_packets);
/* Returns false, and frees the packet, if the queue is full. */
bool class_queue_put(struct class_queue *queue, struct rte_mbuf *packet);
/* Fills an empty outbox with the packets that are due. */
void class_queue_take(struct class_queue *queue, struct outbox *outbox);
/* Without shaping, every packet is due. */
void class_queue_set_shaping(struct class_queue *queue, bool shaping);
