/* One of the firewall's ports: from the user's "[NAME=]DEVICE" to a started DPDK device. */
#pragma once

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
	/* As the user wrote it. */
	const char *device;
	enum port_kind kind;
	struct interface interface;
	const char *driver;
	bool attached, started, link_up;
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

/* Needs no EAL. */
bool port_parse(struct port *port, const char *text, unsigned index, struct error *error);
/* Makes the DPDK device, and lowers *queues to the number that it has. */
bool port_attach(struct port *port, unsigned index, unsigned *queues, struct error *error);
/* The bytes of packet that one of its mbufs must hold. */
unsigned port_buffer_bytes(const struct port *port);
bool port_start(struct port *port, const struct port_plan *plan, struct error *error);
void port_close(struct port *port);

bool port_has_link(const struct port *port);
/* Packets that the device lost before a worker could receive them. */
uint64_t port_missed(const struct port *port);
