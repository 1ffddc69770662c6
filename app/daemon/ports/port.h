/* One of the firewall's ports: from the user's "[NAME=]DEVICE" to a started DPDK device. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include "daemon/ports/interface.h"
#include "dataplane/datapath.h"

enum port_kind {
	PORT_PCI,
	PORT_DEVARGS,
	/* A kernel interface, through AF_XDP where that can work and else through AF_PACKET. */
	PORT_XDP,
	PORT_PACKET,
};

struct port {
	char name[32];
	unsigned index;
	/* As the user wrote it, and without its arguments. */
	const char *device;
	char bare_device[64];
	/* What the driver gets in place of `device`, or NULL. */
	char *devargs;
	/* See claim.h. */
	int claim;

	/* Any thread may read these. */
	const char *_Atomic driver;
	atomic_bool link_up;

	/*
	 * Once the workers run, port_watch.c may replace the device at any time. It holds the lock
	 * meanwhile, perhaps for seconds, so the control core may only try it.
	 */
	pthread_mutex_t lock;
	enum port_kind kind;
	struct interface interface;
	/* See interface_hold(). */
	int hold;
	struct packet_sockets *sockets;
	bool attached, started;
	/* AF_XDP only: whether it has had buffers from the workers' pools, and its own since. */
	bool borrowed_buffers;
	struct private_buffers *buffers;
	/* Packets that may be on their way to the workers, or 0 if the device counts all losses. */
	uint64_t in_transit;
	/* Counts at the device's last start, and the highest total so far. */
	uint64_t missed_before, received_before;
	_Atomic uint64_t missed;
	/* Where `received` is counted. NULL until there are workers. */
	const struct datapath *datapath;
	/* What the workers need to know. */
	struct datapath_port path;
};

struct port_plan {
	unsigned queues, descriptors;
	/* 0 keeps each device's own. */
	unsigned mtu;
	/* By queue. */
	struct rte_mempool *const *pools;
	const int *nodes;
};

/* Packet buffers that an AF_XDP queue may hold, whatever ring size is asked for. */
#define PORT_XDP_BUFFERS (3 * 2048)

static inline bool port_is_interface(const struct port *port)
{
	return port->kind == PORT_XDP || port->kind == PORT_PACKET;
}

static inline const char *port_devargs(const struct port *port)
{
	return port->devargs ? port->devargs : port->device;
}

/* These three need no EAL. port_release() undoes the first two, even if they failed. */
bool port_parse(struct port *port, const char *text, unsigned index, struct error *error);
bool port_claim(struct port *port, struct error *error);
void port_release(struct port *port);

/* Makes the DPDK device, and lowers *queues to the number that it has. */
bool port_attach(struct port *port, unsigned *queues, struct error *error);
/* The bytes of packet that one of its mbufs must hold. */
unsigned port_buffer_bytes(const struct port *port);
/* Falls back from AF_XDP to AF_PACKET if it must. */
bool port_start(struct port *port, const struct port_plan *plan, struct error *error);
/* No worker may use the port during these three. A failed reset must be followed by a close. */
bool port_reset(struct port *port, const struct port_plan *plan, struct error *error);
bool port_reopen(struct port *port, const struct port_plan *plan, struct error *error);
void port_close(struct port *port);

/* For a started port, whether its device has vanished. For a closed one, whether it may be back. */
bool port_is_gone(const struct port *port);
bool port_is_present(const struct port *port);
bool port_has_link(const struct port *port);
bool port_set_link(const struct port *port, bool up);

/* Packets that the device lost before a worker could receive them. It never waits or falls. */
uint64_t port_missed(const struct port *port);
/* With the lock held: brings `missed` up to date. */
void port_count_missed(struct port *port);
/* The packets that the workers have had from it. */
uint64_t port_received(const struct port *port);

struct rte_eth_stats;
/* What a driver's counters say was lost, where the workers have had `received` packets. */
uint64_t missed_by_driver(const char *driver, const struct rte_eth_stats *stats, uint64_t received,
			  uint64_t in_transit);
