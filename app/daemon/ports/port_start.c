/*
 * Configures a device to pass frames through unchanged.
 *
 * No offload is asked for but scatter for jumbo frames. Tags stay in the frame, the parser trusts
 * no packet type, and fast mbuf free is out because a queue sends mbufs of several pools.
 */
#include <rte_ethdev.h>

#include "daemon/log.h"
#include "daemon/ports/packet_sockets.h"
#include "daemon/ports/port.h"
#include "daemon/ports/xdp.h"

enum {
	TAG_BYTES = 2 * RTE_VLAN_HLEN,
	/* The last 12 are for the check sequence, or for the header that virtio adds. */
	FRAME_OVERHEAD = RTE_ETHER_HDR_LEN + TAG_BYTES + 12,
	/* net_pcap clips or discards a longer chain, and reports it as sent. */
	PCAP_MAX_MTU = RTE_ETHER_MAX_JUMBO_FRAME_LEN - RTE_ETHER_HDR_LEN - TAG_BYTES,
	/* More packets than the memory inside an igb device holds. */
	IGB_BUFFERED = 1024,
};

/* With this 16-bit pattern as its key, Toeplitz hashes both directions of a flow alike. */
static uint8_t *symmetric_key(void)
{
	static uint8_t key[UINT8_MAX];

	for (size_t i = 0; i < sizeof key; i++)
		key[i] = i % 2 ? 0x5a : 0x6d;
	return key;
}

static bool is_driver(const struct port *port, const char *name)
{
	return strcmp(port->driver, name) == 0;
}

static bool check(int status, const char *what, struct error *error)
{
	return status == 0 || fail(error, "cannot %s: %s", what, rte_strerror(-status));
}

/* Drivers refuse a key of another size (40 or 52 bytes), and hash types that they lack. */
static void choose_rss(const struct port *port, const struct rte_eth_dev_info *info,
		       struct rte_eth_conf *conf)
{
	uint64_t types = info->flow_type_rss_offloads &
			 (RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP | RTE_ETH_RSS_SCTP);

	if (!types) {
		if (port->kind == PORT_PCI)
			log_warning("port %s has no RSS, so one worker may get all of its packets",
				    port->name);
		return;
	}
	conf->rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
	conf->rx_adv_conf.rss_conf = (struct rte_eth_rss_conf){
		.rss_key = info->hash_key_size ? symmetric_key() : NULL,
		.rss_key_len = info->hash_key_size,
		.rss_hf = types,
	};
}

static bool choose_mtu(struct port *port, unsigned mtu, const struct rte_eth_dev_info *info,
		       struct rte_eth_conf *conf, struct error *error)
{
	/* These chain mbufs for a frame of any size, whatever they announce. */
	bool unbounded = is_driver(port, "net_pcap") || is_driver(port, "net_memif") ||
			 is_driver(port, "net_null") || is_driver(port, "net_ring") ||
			 is_driver(port, "net_vhost");

	if (port_is_interface(port)) {
		port->path.mtu = port->interface.mtu;
		port->path.single_segment = true;
		return true;
	}
	if (unbounded) {
		port->path.mtu = !mtu && is_driver(port, "net_pcap") ? PCAP_MAX_MTU : mtu;
		return true;
	}
	port->path.mtu = conf->rxmode.mtu = mtu ? mtu : RTE_ETHER_MTU;
	/* Unlike i40e and ice, ixgbe adds no room for two tags to its frame limit. */
	if (is_driver(port, "net_ixgbe") && conf->rxmode.mtu + TAG_BYTES <= info->max_mtu)
		conf->rxmode.mtu += TAG_BYTES;
	if (conf->rxmode.mtu + FRAME_OVERHEAD > RTE_MBUF_DEFAULT_DATAROOM) {
		if (!(info->rx_offload_capa & RTE_ETH_RX_OFFLOAD_SCATTER))
			return fail(error, "the device cannot receive frames for an MTU of %u",
				    mtu);
		conf->rxmode.offloads = RTE_ETH_RX_OFFLOAD_SCATTER;
		/* Only then, since it turns the vector transmit path off. */
		conf->txmode.offloads = info->tx_offload_capa & RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
	}
	port->path.single_segment = !conf->txmode.offloads;
	return true;
}

/* Some drivers, mlx5 in 22.11 among them, size their buffers by the MTU but do not set it. */
static bool configure(const struct port *port, const struct port_plan *plan,
		      const struct rte_eth_conf *conf, struct error *error)
{
	uint16_t id = port->path.device;

	if (!check(rte_eth_dev_configure(id, plan->queues, plan->queues, conf),
		   "configure the device", error))
		return false;
	int status = plan->mtu && conf->rxmode.mtu ? rte_eth_dev_set_mtu(id, conf->rxmode.mtu) : 0;

	return status == -ENOTSUP || check(status, "set the MTU", error);
}

static bool set_up_queues(struct port *port, const struct port_plan *plan,
			  const struct rte_eth_dev_info *info, struct error *error)
{
	uint16_t id = port->path.device, rx_size = plan->descriptors, tx_size = plan->descriptors;
	struct rte_eth_rxconf rx_conf = info->default_rxconf;
	int device_node = rte_eth_dev_socket_id(id);

	/* Otherwise one full queue holds up the whole port on ixgbe and igb. */
	rx_conf.rx_drop_en |= plan->queues > 1 &&
			      (is_driver(port, "net_ixgbe") || is_driver(port, "net_e1000_igb"));
	if (!check(rte_eth_dev_adjust_nb_rx_tx_desc(id, &rx_size, &tx_size), "size the rings",
		   error))
		return false;
	if (rx_conf.rx_drop_en && is_driver(port, "net_e1000_igb"))
		port->in_transit = plan->queues * (rx_size + DATAPATH_BURST) + IGB_BUFFERED;
	for (uint16_t queue = 0; queue < plan->queues; queue++) {
		struct rte_mempool *pool =
			port->buffers ? private_buffers_pool(port->buffers) : plan->pools[queue];
		int node = plan->nodes[queue];

		/* A device on node -1 is equally near to all. */
		if (port->kind == PORT_PCI && device_node >= 0 && device_node != node)
			log_warning(
				"worker %u on socket %d polls port %s on socket %d, which is slower",
				queue, node, port->name, device_node);
		if (!check(rte_eth_rx_queue_setup(id, queue, rx_size, pool->socket_id, &rx_conf,
						  pool),
			   "set up a receive queue", error) ||
		    !check(rte_eth_tx_queue_setup(id, queue, tx_size, pool->socket_id, NULL),
			   "set up a transmit queue", error))
			return false;
	}
	return true;
}

/* Virtual devices filter nothing, and some say so with -ENOTSUP. An interface has its hold. */
static void accept_all_frames(const struct port *port)
{
	int status = port_is_interface(port) ? 0 : rte_eth_promiscuous_enable(port->path.device);

	if (status && (status != -ENOTSUP || port->kind == PORT_PCI))
		log_warning(
			"port %s is not promiscuous, and gets only frames to its own address: %s",
			port->name, rte_strerror(-status));
	if (port->kind == PORT_PCI)
		rte_eth_allmulticast_enable(port->path.device);
}

static bool choose_buffers(struct port *port, const struct port_plan *plan, struct error *error)
{
	if (port->kind != PORT_XDP)
		return true;
	if (!port->borrowed_buffers)
		return port->borrowed_buffers = true;
	port->buffers = private_buffers_new(port, plan, error);
	return port->buffers;
}

static bool start_device(struct port *port, const struct port_plan *plan, struct error *error)
{
	uint16_t id = port->path.device;
	struct rte_eth_dev_info info;
	struct rte_eth_conf conf = {0};

	if (!check(rte_eth_dev_info_get(id, &info), "query the device", error) ||
	    !choose_mtu(port, plan->mtu, &info, &conf, error))
		return false;
	/* These drivers make the queues that their arguments ask for, and feed each of them. */
	if (info.max_rx_queues > plan->queues && !port->sockets &&
	    (is_driver(port, "net_pcap") || is_driver(port, "net_af_packet") ||
	     is_driver(port, "net_af_xdp")))
		log_warning("port %s has %u receive queues, but workers read only %u", port->name,
			    info.max_rx_queues, plan->queues);
	if (plan->queues > 1 && !port->sockets)
		choose_rss(port, &info, &conf);
	conf.intr_conf.lsc = port->kind == PORT_PCI && *info.dev_flags & RTE_ETH_DEV_INTR_LSC;
	conf.intr_conf.rmv = port->kind == PORT_PCI && *info.dev_flags & RTE_ETH_DEV_INTR_RMV;
	if (!choose_buffers(port, plan, error) || !configure(port, plan, &conf, error) ||
	    !set_up_queues(port, plan, &info, error) ||
	    (port->sockets && !packet_sockets_join(port->sockets, id, plan->pools, error)) ||
	    (port->buffers && !private_buffers_join(port->buffers, plan, error)) ||
	    !check(rte_eth_dev_start(id), "start the device", error))
		return false;
	port->started = true;
	port->received_before = port_received(port);
	accept_all_frames(port);
	return !port->path.rewrite_src_mac ||
	       check(rte_eth_macaddr_get(id, (struct rte_ether_addr *)port->path.src_mac),
		     "read the MAC address", error);
}

bool port_start(struct port *port, const struct port_plan *plan, struct error *error)
{
	unsigned queues = plan->queues;

	if (start_device(port, plan, error))
		return true;
	if (port->kind != PORT_XDP)
		return false;
	/* Whether the kernel allows AF_XDP shows only when a queue is set up. */
	log_warning("port %s: %s", port->name,
		    *xdp_last_warning() ? xdp_last_warning() : error_text(error));
	error_clear(error);
	port_close(port);
	port->kind = PORT_PACKET;
	return port_attach(port, &queues, error) && start_device(port, plan, error);
}

/* For a driver without a reset, a stop and a start have to do. */
bool port_reset(struct port *port, const struct port_plan *plan, struct error *error)
{
	uint16_t id = port->path.device;

	port_count_missed(port);
	port->missed_before = port->missed;
	port->started = false;
	int status = rte_eth_dev_reset(id);

	if (!check(status == -ENOTSUP ? rte_eth_dev_stop(id) : status, "reset the device", error))
		return false;
	rte_eth_stats_reset(id);
	return start_device(port, plan, error);
}
