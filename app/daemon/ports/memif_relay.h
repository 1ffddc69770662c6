/*
 * Stands between DPDK's memif driver and its peers, on the control socket only.
 *
 * When a peer leaves, the driver unmaps its rings at once, under any worker that is using them, and
 * it raises no event first. So the driver gets a socket of its own, and learns of a departure only
 * after the workers have been taken off the port. Packets never pass through here.
 */
#pragma once

#include <poll.h>
#include <stdint.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "base/error.h"

#define RELAY_SOCKETS 32
#define RELAY_CALLS 64
#define RELAY_DESCRIPTORS (RELAY_SOCKETS + 2 * RELAY_CALLS)

struct unix_address {
	struct sockaddr_un name;
	socklen_t size;
};

/* Zero-initialise it. */
struct memif_relay {
	struct relay_socket {
		/* A server listens on `outer`, and a client on `inner`. */
		struct unix_address outer, inner;
		bool server;
		int listener;
		/* One bit for each port. Servers may share a socket. */
		uint32_t ports;
	} sockets[RELAY_SOCKETS];
	struct relay_call {
		const struct relay_socket *socket;
		/* `outer` is -1 while a client has not reached its server. */
		int outer, inner;
		/* The driver may have told the workers that the rings are theirs. */
		bool live;
	} calls[RELAY_CALLS];
	unsigned socket_count, call_count;
};

/* Returns the devargs that the driver is to get in place of the user's, to free, or NULL. */
char *memif_relay_add(struct memif_relay *relay, unsigned port, const char *devargs,
		      struct error *error);
void memif_relay_close(struct memif_relay *relay);

/* Fills in what to poll for, and returns how many. A client that waits needs a call now and then.
 */
unsigned memif_relay_descriptors(const struct memif_relay *relay, struct pollfd *descriptors);
/* Passes on what has come. Returns a call whose peer has left, or NULL. */
struct relay_call *memif_relay_serve(struct memif_relay *relay);
/* For such a call, once no worker uses its socket's ports. Returns when the driver has let go. */
void memif_relay_hang_up(struct memif_relay *relay, struct relay_call *call);
