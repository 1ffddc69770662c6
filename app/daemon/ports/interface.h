/* What the kernel says about one of its network interfaces. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

struct interface {
	unsigned mtu;
	unsigned rx_queues;
	bool up, promiscuous;
	/* The hardware removes VLAN tags, which AF_XDP has no way to learn of. */
	bool strips_vlan;
	/* The kernel merges received segments before AF_PACKET sees them. */
	bool merges_segments;
};

bool interface_inspect(const char *name, struct interface *interface, struct error *error);
bool interface_has_carrier(const char *name);
