/* The HTTP server that Prometheus scrapes. It runs on a thread of its own. */
#pragma once

#include <netinet/in.h>

#include "base/error.h"

/* Its family is AF_UNSPEC while it is not set. */
union endpoint_address {
	struct sockaddr any;
	struct sockaddr_in v4;
	struct sockaddr_in6 v6;
};

/* Returns text to free(), or NULL when memory runs out. */
typedef char *endpoint_render(void *user);

/* Zero-initialise it. */
struct endpoint {
	bool bound;
	int socket;
	/* With the port that the kernel chose, if the address left that open. */
	char url[INET6_ADDRSTRLEN + sizeof "http://[]:65535/metrics"];
	struct MHD_Daemon *daemon;
	endpoint_render *render;
	void *user;
};

/* Reads "PORT", which is on loopback, "IPV4:PORT" or "[IPV6]:PORT". A cli_setter. */
bool endpoint_parse_address(void *address, const char *text, struct error *error);

/* Starts no thread. Clients wait in the backlog until endpoint_serve(). */
bool endpoint_bind(struct endpoint *endpoint, const union endpoint_address *address,
		   struct error *error);
bool endpoint_serve(struct endpoint *endpoint, endpoint_render *render, void *user,
		    struct error *error);
/* Waits for a `render` that is under way. */
void endpoint_close(struct endpoint *endpoint);
