/* What the kernel says about one of its network interfaces. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"

struct interface {
	unsigned index, mtu;
	uint8_t address[6];
	unsigned rx_queues;
	bool up;
	/* The hardware removes VLAN tags, which AF_XDP has no way to learn of. */
	bool strips_vlan;
	/* The kernel merges received segments before AF_PACKET sees them. */
	bool merges_segments;
};

bool interface_inspect(const char *name, struct interface *interface, struct error *error);
bool interface_has_carrier(unsigned index);
bool interface_is_up(const char *name);
bool interface_set_up(const char *name, bool up);

/*
 * Returns a descriptor, or -1. The interface is promiscuous until that is closed, if only by the
 * death of the process. A hold ends when the interface is deleted or leaves the namespace.
 */
int interface_hold(unsigned index);
bool interface_is_held(int hold);
