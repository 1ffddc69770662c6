/* The router's interfaces, as the options give them: the ports, and then the VLANs on those. */
#pragma once

#include <net/if.h>
#include <rte_ether.h>

#include "base/intern.h"
#include "base/options.h"
#include "daemon/ports/forwarder.h"
#include "dataplane/route/router.h"

struct roster {
	const struct forwarder *forwarder;
	/* An interface's index is also that of its name. */
	struct intern index;
	const char *names[MAX_INTERFACES];
	struct interface_place places[MAX_INTERFACES];
	unsigned count;
	/* By port, from its start: the port's watcher may replace the device later. */
	struct port_facts {
		bool is_interface;
		/* 0 for no limit. */
		uint16_t mtu;
		struct rte_ether_addr mac;
	} ports[DATAPATH_MAX_PORTS];
};

/* `vlans` has "NAME=PORT:ID" for each. The ports must have their names. */
bool roster_make(struct roster *roster, const struct forwarder *forwarder, const cli_list *vlans,
		 struct error *error);
/* Once the ports are open, and before the workers run. */
void roster_note_ports(struct roster *roster);
void roster_free(struct roster *roster);
/* NO_INTERFACE if there is none of that name. */
unsigned roster_find(const struct roster *roster, const char *name);

static inline const struct port_facts *roster_port(const struct roster *roster, unsigned interface)
{
	return &roster->ports[roster->places[interface].port];
}
