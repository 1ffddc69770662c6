/* What AF_XDP needs beside DPDK's driver. */
#pragma once

#include "daemon/ports/port.h"

/* From now on libbpf and libxdp print nothing. */
void xdp_silence_libraries(void);
/* Their last warning on this thread, which may explain a failure, or "". */
const char *xdp_last_warning(void);

/*
 * A closed device never returns the buffers that the kernel held, so a pool survives that only
 * once. A port that attaches again gets a pool of its own. Packets are copied out of it, and the
 * driver copies those that it sends, so the pool can be freed whole.
 */
struct private_buffers *private_buffers_new(const struct port *port, const struct port_plan *plan,
					    struct error *error);
struct rte_mempool *private_buffers_pool(const struct private_buffers *buffers);
/* The device's queues must be set up. */
bool private_buffers_join(struct private_buffers *buffers, const struct port_plan *plan,
			  struct error *error);
/* The first comes before the device is closed, and the second after. */
void private_buffers_leave(struct private_buffers *buffers);
void private_buffers_free(struct private_buffers *buffers);
