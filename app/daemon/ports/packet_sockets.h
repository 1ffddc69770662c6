/*
 * A kernel interface through AF_PACKET, as the callbacks of a null device.
 *
 * DPDK's own driver cannot serve a firewall. It always has the kernel reassemble IPv4 fragments,
 * whose result is too large to send on, and move packets between queues, which reorders flows.
 */
#pragma once

#include <rte_mempool.h>

#include "base/error.h"

struct packet_sockets;

/* Each received frame takes `frame_bytes` of a ring, with the kernel's header. */
struct packet_sockets *packet_sockets_open(unsigned interface_index, unsigned queues,
					   unsigned frame_bytes, struct error *error);
/* The null device's queues must be set up. `pools` has one pool for each. */
bool packet_sockets_join(struct packet_sockets *sockets, uint16_t device,
			 struct rte_mempool *const *pools, struct error *error);
/* No worker may be using the device. Call it before the device is closed. */
void packet_sockets_close(struct packet_sockets *sockets);
/* Frames that found a ring full. For one thread at a time. */
uint64_t packet_sockets_missed(struct packet_sockets *sockets);
