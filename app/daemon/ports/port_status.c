/* Whether a port's device is there, its link, and what it has lost. */
#include <limits.h>
#include <unistd.h>

#include <rte_ethdev.h>

#include "daemon/ports/packet_sockets.h"
#include "daemon/ports/port.h"

bool port_is_gone(const struct port *port)
{
	if (port_is_interface(port))
		return !interface_is_held(port->hold);
	return rte_eth_dev_is_removed(port->path.device);
}

bool port_is_present(const struct port *port)
{
	char path[PATH_MAX];

	if (port_is_interface(port))
		return interface_is_up(port->device);
	snprintf(path, sizeof path, "/sys/bus/pci/devices/%s/driver", port->bare_device);
	return port->kind != PORT_PCI || access(path, F_OK) == 0;
}

bool port_has_link(const struct port *port)
{
	struct rte_eth_link link;

	if (port_is_interface(port))
		return interface_has_carrier(port->interface.index);
	/* A driver that cannot tell must not stop the traffic. */
	return rte_eth_link_get_nowait(port->path.device, &link) != 0 || link.link_status;
}

bool port_set_link(const struct port *port, bool up)
{
	if (port_is_interface(port))
		return interface_set_up(port->device, up);
	return (up ? rte_eth_dev_set_link_up(port->path.device)
		   : rte_eth_dev_set_link_down(port->path.device)) == 0;
}

/*
 * A packet that finds its own queue full, while the port has room, is not in `imissed` on every
 * device. ixgbe and igc count it in `q_errors`, where other drivers put errors or repeat `imissed`.
 * igb counts it as received, and in a register that its driver never reads.
 */
uint64_t missed_by_driver(const char *driver, const struct rte_eth_stats *stats, uint64_t received,
			  uint64_t in_transit)
{
	uint64_t missed = stats->imissed;

	if (strcmp(driver, "net_ixgbe") == 0 || strcmp(driver, "net_igc") == 0)
		for (size_t i = 0; i < RTE_DIM(stats->q_errors); i++)
			missed += stats->q_errors[i];
	if (in_transit && stats->ipackets > received + in_transit)
		missed += stats->ipackets - received - in_transit;
	return missed;
}

uint64_t port_received(const struct port *port)
{
	struct datapath_stats stats;

	if (!port->datapath)
		return 0;
	datapath_stats(port->datapath, &stats);
	return stats.ports[port->index].rx.packets;
}

void port_count_missed(struct port *port)
{
	struct rte_eth_stats stats;
	uint64_t missed = port->missed_before;

	if (port->sockets)
		missed += packet_sockets_missed(port->sockets);
	else if (port->started && rte_eth_stats_get(port->path.device, &stats) == 0)
		missed += missed_by_driver(
			port->driver, &stats,
			port->in_transit ? port_received(port) - port->received_before : 0,
			port->in_transit);
	if (missed > port->missed)
		port->missed = missed;
}

/* The lock and the total only serve the reading, so the port counts as unchanged. */
uint64_t port_missed(const struct port *port)
{
	struct port *counted = (struct port *)port;

	if (pthread_mutex_trylock(&counted->lock) == 0) {
		port_count_missed(counted);
		pthread_mutex_unlock(&counted->lock);
	}
	return port->missed;
}
