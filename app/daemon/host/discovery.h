/* Linux does ARP and neighbour discovery. Weir copies the results, and says whom to ask for. */
#pragma once

#include "daemon/host/links.h"

struct discovery {
	struct neighbours *table;
	const struct links *links;
	struct mnl_socket *socket;
	/* The entries that had failed at the last discovery_tend(). */
	size_t failed;
};

/* Follows RTM_NEWNEIGH or RTM_DELNEIGH. */
void discovery_read(struct discovery *discovery, const struct nlmsghdr *message);
/* Reads Linux's tables anew. Sets errno. */
bool discovery_read_all(struct discovery *discovery);
/* Has Linux check the stale entries that are in use, and forget an excess of failed ones. */
void discovery_tend(struct discovery *discovery);

/* Has Linux act as if it had a packet for the neighbour. Any thread may, with its own socket. */
void discovery_solicit(struct mnl_socket *socket, const struct neighbour_key *key);
