/* Finds or makes the DPDK device behind a port. port_start.c configures it. */
#include <bsd/string.h>
#include <ctype.h>
#include <limits.h>
#include <net/if.h>
#include <stdio.h>
#include <unistd.h>

#include <rte_dev.h>
#include <rte_ethdev.h>
#include <rte_pci.h>

#include "daemon/log.h"
#include "daemon/ports/port.h"

enum {
	/* What fits in a default mbuf behind the kernel's 256 bytes of XDP headroom. */
	XDP_MAX_MTU = 1750,
	/* AF_PACKET's own header, the Ethernet header and two VLAN tags, rounded up. */
	PACKET_FRAME_OVERHEAD = 128,
	PACKET_RING_BYTES = 4 << 20,
};

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.-"

/* The device without its arguments. */
static void device_name(const struct port *port, char name[RTE_DEV_NAME_MAX_LEN])
{
	struct rte_pci_addr address;

	snprintf(name, RTE_DEV_NAME_MAX_LEN, "%.*s", (int)strcspn(port->device, ","), port->device);
	if (rte_pci_addr_parse(name, &address) == 0)
		rte_pci_device_name(&address, name, RTE_DEV_NAME_MAX_LEN);
}

static bool pci_file_exists(const char *address, const char *file)
{
	char path[PATH_MAX];

	snprintf(path, sizeof path, "/sys/bus/pci/devices/%s/%s", address, file);
	return access(path, F_OK) == 0;
}

static bool parse_interface(struct port *port, struct error *error)
{
	port->kind = PORT_XDP;
	if (!interface_inspect(port->device, &port->interface, error))
		return false;
	return port->interface.up ||
	       fail(error, "%s is down; run 'ip link set %s up'", port->device, port->device);
}

bool port_parse(struct port *port, const char *text, unsigned index, struct error *error)
{
	size_t length = strcspn(text, "=,");
	bool named = text[length] == '=';
	char name[RTE_DEV_NAME_MAX_LEN];
	struct rte_pci_addr address;

	*port = (struct port){.device = named ? text + length + 1 : text, .kind = PORT_DEVARGS};
	if (named &&
	    (!length || length >= sizeof port->name || strspn(text, NAME_CHARACTERS) < length))
		return fail(error, "a name has 1 to %zu letters, digits, '_', '.' or '-'",
			    sizeof port->name - 1);
	if (!*port->device)
		return fail(error, "no device follows the name");
	device_name(port, name);
	if (if_nametoindex(port->device) && !strchr(port->device, ':')) {
		if (!parse_interface(port, error))
			return false;
	} else if (rte_pci_addr_parse(name, &address) == 0) {
		port->kind = PORT_PCI;
		if (!pci_file_exists(name, ""))
			return fail(error, "this machine has no PCI device %s", name);
	}
	if (named)
		memcpy(port->name, text, length);
	else if (port->kind == PORT_XDP)
		strlcpy(port->name, port->device, sizeof port->name);
	else
		snprintf(port->name, sizeof port->name, "%u", index);
	return true;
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
	char name[RTE_DEV_NAME_MAX_LEN];

	device_name(port, name);
	if (find_probed(port, name))
		return true;
	if (port->kind == PORT_PCI)
		return fail(error,
			    "no DPDK driver took this device. Most must be bound to vfio-pci, "
			    "and need hugepages; 'weir doctor' checks both");
	if (strncmp(name, "net_", 4) != 0 && !strchr(port->device, ',') && !strchr(name, ':'))
		return fail(error, "unknown device: not a kernel interface, a PCI address or "
				   "DPDK devargs such as net_pcap0,rx_pcap=FILE");
	return probe(port, port->device) ||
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

static bool attach_interface(struct port *port, unsigned index, unsigned queues,
			     struct error *error)
{
	const char *obstacle =
		port->kind == PORT_XDP ? xdp_obstacle(port, queues) : "it did not start";
	/* The driver takes frames to be evenly spaced, so a block must hold a whole number. */
	unsigned frame = packet_frame_bytes(port), block = 64 * frame;
	char devargs[256];

	snprintf(devargs, sizeof devargs, "net_af_xdp_weir%u,iface=%s,queue_count=%u", index,
		 port->device, queues);
	if (!obstacle && probe(port, devargs))
		return true;
	port->kind = PORT_PACKET;
	log_warning("port %s uses AF_PACKET, which is slower. AF_XDP is ruled out: %s", port->name,
		    obstacle ? obstacle : "its driver refused the interface");
	if (port->interface.merges_segments)
		log_warning(
			"port %s will lose merged segments; run 'ethtool -K %s gro off lro off'",
			port->name, port->device);
	snprintf(devargs, sizeof devargs,
		 "net_af_packet_weir%u,iface=%s,qpairs=%u,framesz=%u,blocksz=%u,framecnt=%u", index,
		 port->device, queues, frame, block, 64 * RTE_MAX(PACKET_RING_BYTES / block, 8U));
	return probe(port, devargs) ||
	       fail(error,
		    "cannot open an AF_PACKET socket, which needs CAP_NET_RAW and CAP_IPC_LOCK");
}

bool port_attach(struct port *port, unsigned index, unsigned *queues, struct error *error)
{
	bool is_interface = port->kind == PORT_XDP || port->kind == PORT_PACKET;
	struct rte_eth_dev_info info;

	if (is_interface ? !attach_interface(port, index, *queues, error)
			 : !attach_device(port, error))
		return false;
	int status = rte_eth_dev_info_get(port->path.device, &info);

	if (status)
		return fail(error, "cannot query the device: %s", rte_strerror(-status));
	port->driver = info.driver_name;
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
