#include "memif_server.h"

#include <err.h>
#include <rte_dev.h>
#include <rte_ethdev.h>
#include <unistd.h>

#include "base/clock.h"

uint16_t memif_serve(unsigned id, const char *socket, struct rte_mempool *pool)
{
	char name[32], arguments[256];
	uint16_t port = 0;

	snprintf(name, sizeof name, "net_memif%u", id);
	snprintf(arguments, sizeof arguments, "role=server,id=%u,socket=%s,socket-abstract=no", id,
		 socket);
	if (rte_eal_hotplug_add("vdev", name, arguments) ||
	    rte_eth_dev_get_port_by_name(name, &port) ||
	    rte_eth_dev_configure(port, 1, 1, &(struct rte_eth_conf){0}) ||
	    rte_eth_rx_queue_setup(port, 0, 0, SOCKET_ID_ANY, NULL, pool) ||
	    rte_eth_tx_queue_setup(port, 0, 0, SOCKET_ID_ANY, NULL) || rte_eth_dev_start(port))
		errx(EXIT_FAILURE, "cannot serve %s", name);
	return port;
}

void memif_wait_for_link(uint16_t port)
{
	double deadline = clock_seconds() + MEMIF_PATIENCE_SECONDS;
	struct rte_eth_link link;

	while (rte_eth_link_get_nowait(port, &link) != 0 || !link.link_status) {
		if (clock_seconds() > deadline)
			errx(EXIT_FAILURE, "no forwarder connected");
		usleep(10000);
	}
}
