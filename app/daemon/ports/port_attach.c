/* Finds or makes the DPDK device behind a port. port_start.c configures it. */
#include <bsd/string.h>
#include <ctype.h>
#include <limits.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <rte_dev.h>
#include <rte_ethdev.h>
#include <rte_pci.h>

#include "daemon/log.h"
#include "daemon/ports/claim.h"
#include "daemon/ports/packet_sockets.h"
#include "daemon/ports/port.h"
#include "daemon/ports/xdp.h"

enum {
	/* What fits in a default mbuf behind the kernel's 256 bytes of XDP headroom. */
	XDP_MAX_MTU = 1750,
	/* AF_PACKET's own header, the Ethernet header and two VLAN tags, rounded up. */
	PACKET_FRAME_OVERHEAD = 128,
};

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.-"

bool port_parse(struct port *port, const char *text, unsigned index, struct error *error)
{
	size_t length = strcspn(text, "=,");
	bool named = text[length] == '=';
	char *bare = port->bare_device, path[PATH_MAX];
	struct rte_pci_addr address;

	*port = (struct port){.index = index,
			      .device = named ? text + length + 1 : text,
			      .claim = -1,
			      .link_up = true,
			      .lock = PTHREAD_MUTEX_INITIALIZER,
			      .kind = PORT_DEVARGS,
			      .hold = -1};
	if (named &&
	    (!length || length >= sizeof port->name || strspn(text, NAME_CHARACTERS) < length))
		return fail(error, "a name has 1 to %zu letters, digits, '_', '.' or '-'",
			    sizeof port->name - 1);
	if (!*port->device)
		return fail(error, "no device follows the name");
	snprintf(bare, sizeof port->bare_device, "%.*s", (int)strcspn(port->device, ","),
		 port->device);
	if (if_nametoindex(port->device) && !strchr(port->device, ':')) {
		port->kind = PORT_XDP;
		if (!interface_inspect(port->device, &port->interface, error))
			return false;
	} else if (rte_pci_addr_parse(bare, &address) == 0) {
		port->kind = PORT_PCI;
		rte_pci_device_name(&address, bare, sizeof port->bare_device);
		snprintf(path, sizeof path, "/sys/bus/pci/devices/%s", bare);
		if (access(path, F_OK))
			return fail(error, "this machine has no PCI device %s", bare);
	}
	if (named)
		memcpy(port->name, text, length);
	else if (port->kind == PORT_XDP)
		strlcpy(port->name, port->device, sizeof port->name);
	else
		snprintf(port->name, sizeof port->name, "%u", index);
	return true;
}

/* An interface may go by several names, and devargs may name one too. */
bool port_claim(struct port *port, struct error *error)
{
	const char *argument = strstr(port->device, ",iface=");
	unsigned index = port->interface.index;
	char name[IF_NAMESIZE];

	if (port->kind == PORT_PCI)
		return claim_take(port->bare_device, &port->claim, error);
	/* Several AF_XDP devices may share an interface by queue. */
	if (argument && strncmp(port->device, "net_af_", strlen("net_af_")) == 0 &&
	    !strstr(port->device, "start_queue=")) {
		argument += strlen(",iface=");
		snprintf(name, sizeof name, "%.*s", (int)strcspn(argument, ","), argument);
		index = if_nametoindex(name);
	}
	return !if_indextoname(index, name) || claim_take(name, &port->claim, error);
}

void port_release(struct port *port)
{
	if (port->claim >= 0)
		close(port->claim);
	free(port->devargs);
	port->claim = -1;
	port->devargs = NULL;
}

static bool probe(struct port *port, const char *devargs)
{
	char name[RTE_DEV_NAME_MAX_LEN];
	bool existed[RTE_MAX_ETHPORTS];

	for (uint16_t id = 0; id < RTE_MAX_ETHPORTS; id++)
		existed[id] = rte_eth_dev_is_valid_port(id);
	snprintf(name, sizeof name, "%.*s", (int)strcspn(devargs, ","), devargs);
	if (rte_dev_probe(devargs) != 0)
		return false;
	/* Most drivers name the port after the device, but not all do. */
	port->attached = rte_eth_dev_get_port_by_name(name, &port->path.device) == 0;
	for (uint16_t id = 0; !port->attached && id < RTE_MAX_ETHPORTS; id++) {
		port->path.device = id;
		port->attached = !existed[id] && rte_eth_dev_is_valid_port(id);
	}
	return port->attached;
}

/* The EAL has already probed PCI devices, and those of the user's own --vdev options. */
static bool find_probed(struct port *port, const char *name)
{
	struct rte_eth_dev_info info;
	uint16_t id;

	port->attached = rte_eth_dev_get_port_by_name(name, &port->path.device) == 0;
	RTE_ETH_FOREACH_DEV(id)
	{
		if (!port->attached && rte_eth_dev_info_get(id, &info) == 0 && info.device &&
		    strcmp(rte_dev_name(info.device), name) == 0) {
			port->path.device = id;
			port->attached = true;
		}
	}
	return port->attached;
}

static bool attach_device(struct port *port, struct error *error)
{
	const char *name = port->bare_device;

	/* After a removal, a PCI device has to be probed again. */
	if (find_probed(port, name) ||
	    (port->kind == PORT_PCI && port->driver && rte_dev_probe(port->device) == 0 &&
	     find_probed(port, name)))
		return true;
	if (port->kind == PORT_PCI)
		return fail(error,
			    "no DPDK driver took this device. Most must be bound to vfio-pci, "
			    "and need hugepages; 'weir doctor' checks both");
	if (strncmp(name, "net_", 4) != 0 && !strchr(port->device, ',') && !strchr(name, ':'))
		return fail(error, "unknown device: not a kernel interface, a PCI address or "
				   "DPDK devargs such as net_pcap0,rx_pcap=FILE");
	return probe(port, port_devargs(port)) ||
	       fail(error,
		    "DPDK cannot open this device: its driver is unknown, or refused these arguments");
}

static unsigned packet_frame_bytes(const struct port *port)
{
	return RTE_ALIGN(RTE_MAX(port->interface.mtu + PACKET_FRAME_OVERHEAD, 2048U), 64);
}

unsigned port_buffer_bytes(const struct port *port)
{
	return port->kind == PORT_PACKET ? packet_frame_bytes(port) : RTE_MBUF_DEFAULT_DATAROOM;
}

/* AF_XDP sees one hardware queue for each socket, and leaves the others to the kernel. */
static const char *xdp_obstacle(const struct port *port, unsigned queues)
{
	if (port->interface.rx_queues != queues)
		return "it needs one combined queue for each worker (ethtool -L)";
	if (port->interface.mtu > XDP_MAX_MTU)
		return "it cannot take jumbo frames";
	if (port->interface.strips_vlan)
		return "it would lose VLAN tags (ethtool -K rxvlan off)";
	return NULL;
}

static bool attach_interface(struct port *port, unsigned queues, struct error *error)
{
	const char *obstacle =
		port->kind == PORT_XDP ? xdp_obstacle(port, queues) : "it did not start";
	char devargs[256];

	port->hold = interface_hold(port->interface.index);
	if (port->hold < 0)
		return fail(error, "cannot open the interface, which needs CAP_NET_RAW: %m");
	snprintf(devargs, sizeof devargs, "net_af_xdp_weir%u,iface=%s,queue_count=%u", port->index,
		 port->device, queues);
	if (!obstacle) {
		xdp_silence_libraries();
		if (probe(port, devargs))
			return true;
	}
	port->kind = PORT_PACKET;
	log_warning("port %s uses AF_PACKET, which is slower. AF_XDP is ruled out: %s", port->name,
		    obstacle ? obstacle : "its driver refused the interface");
	if (port->interface.merges_segments)
		log_warning(
			"port %s will lose merged segments; run 'ethtool -K %s gro off lro off'",
			port->name, port->device);
	port->sockets =
		packet_sockets_open(port->interface.index, queues, packet_frame_bytes(port), error);
	if (!port->sockets)
		return false;
	snprintf(devargs, sizeof devargs, "net_null_weir%u,no-rx=1", port->index);
	if (!probe(port, devargs))
		return fail(error, "AF_PACKET needs DPDK's net_null driver");
	rte_eth_dev_default_mac_addr_set(port->path.device, (void *)port->interface.address);
	return true;
}

bool port_attach(struct port *port, unsigned *queues, struct error *error)
{
	struct rte_eth_dev_info info;

	if (port_is_interface(port) ? !attach_interface(port, *queues, error)
				    : !attach_device(port, error))
		return false;
	int status = rte_eth_dev_info_get(port->path.device, &info);

	if (status)
		return fail(error, "cannot query the device: %s", rte_strerror(-status));
	port->driver = port->sockets ? "net_af_packet" : info.driver_name;
	unsigned most = RTE_MIN(info.max_rx_queues, info.max_tx_queues);

	if (!most)
		return fail(error, "the device has no queues");
	if (most < *queues) {
		log_warning("port %s has queues for only %u of %u workers; the others stay unused",
			    port->name, most, *queues);
		*queues = most;
	}
	return true;
}

/* Without this a device could not be probed again. Some have several ports. */
static void detach(uint16_t id)
{
	struct rte_eth_dev_info info = {0};
	bool known = rte_eth_dev_info_get(id, &info) == 0 || info.device;

	rte_eth_dev_close(id);
	if (known && rte_eth_find_next_of(0, info.device) == RTE_MAX_ETHPORTS)
		rte_dev_remove(info.device);
}

void port_close(struct port *port)
{
	port_count_missed(port);
	port->missed_before = port->missed;
	if (port->started)
		rte_eth_dev_stop(port->path.device);
	packet_sockets_close(port->sockets);
	private_buffers_leave(port->buffers);
	if (port->attached)
		detach(port->path.device);
	private_buffers_free(port->buffers);
	if (port->hold >= 0)
		close(port->hold);
	port->sockets = NULL;
	port->buffers = NULL;
	port->hold = -1;
	port->started = port->attached = false;
}

bool port_reopen(struct port *port, const struct port_plan *plan, struct error *error)
{
	unsigned queues = plan->queues;
	unsigned room = rte_pktmbuf_data_room_size(*plan->pools) - RTE_PKTMBUF_HEADROOM;

	if (port_is_interface(port)) {
		port->kind = PORT_XDP;
		if (!interface_inspect(port->device, &port->interface, error))
			return false;
		if (packet_frame_bytes(port) > room)
			return fail(error, "its MTU has risen to %u, for which Weir must restart",
				    port->interface.mtu);
	}
	if (port_attach(port, &queues, error) &&
	    (queues == plan->queues || fail(error, "it has fewer queues than before")) &&
	    port_start(port, plan, error))
		return true;
	port_close(port);
	return false;
}
