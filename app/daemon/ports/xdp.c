#include "daemon/ports/xdp.h"

#include <bpf/libbpf.h>
#include <stdlib.h>
#include <xdp/libxdp.h>

#include <rte_ethdev.h>
#include <rte_malloc.h>

struct private_buffers {
	uint16_t device;
	struct rte_mempool *pool;
	unsigned joined;
	const struct rte_eth_rxtx_callback *callbacks[];
};

static _Thread_local char last_warning[256];

__attribute__((format(printf, 2, 0))) static int keep(bool warning, const char *format,
						      va_list arguments)
{
	if (warning) {
		vsnprintf(last_warning, sizeof last_warning, format, arguments);
		last_warning[strcspn(last_warning, "\n")] = '\0';
	}
	return 0;
}

__attribute__((format(printf, 2, 0))) static int from_libbpf(enum libbpf_print_level level,
							     const char *format, va_list arguments)
{
	return keep(level == LIBBPF_WARN, format, arguments);
}

__attribute__((format(printf, 2, 0))) static int from_libxdp(enum libxdp_print_level level,
							     const char *format, va_list arguments)
{
	return keep(level == LIBXDP_WARN, format, arguments);
}

void xdp_silence_libraries(void)
{
	libbpf_set_print(from_libbpf);
	libxdp_set_print(from_libxdp);
	*last_warning = '\0';
}

const char *xdp_last_warning(void)
{
	return last_warning;
}

struct private_buffers *private_buffers_new(const struct port *port, const struct port_plan *plan,
					    struct error *error)
{
	struct private_buffers *buffers =
		calloc(1, sizeof *buffers + plan->queues * sizeof(void *));
	char name[RTE_MEMPOOL_NAMESIZE];

	snprintf(name, sizeof name, "port%u", port->index);
	if (buffers) {
		buffers->device = port->path.device;
		buffers->pool = rte_pktmbuf_pool_create(name, plan->queues * PORT_XDP_BUFFERS, 0, 0,
							RTE_MBUF_DEFAULT_BUF_SIZE, SOCKET_ID_ANY);
	}
	if (buffers && buffers->pool)
		return buffers;
	free(buffers);
	fail(error, "too little memory for its packet buffers");
	return NULL;
}

struct rte_mempool *private_buffers_pool(const struct private_buffers *buffers)
{
	return buffers->pool;
}

static uint16_t copy_out(uint16_t device, uint16_t queue, struct rte_mbuf **packets, uint16_t count,
			 uint16_t most, void *pool)
{
	uint16_t copied = 0;

	(void)device, (void)queue, (void)most;
	for (unsigned i = 0; i < count; i++) {
		struct rte_mbuf *original = packets[i];

		packets[copied] = rte_pktmbuf_copy(original, pool, 0, UINT32_MAX);
		copied += packets[copied] != NULL;
		rte_pktmbuf_free(original);
	}
	return copied;
}

bool private_buffers_join(struct private_buffers *buffers, const struct port_plan *plan,
			  struct error *error)
{
	for (unsigned queue = 0; queue < plan->queues; queue = ++buffers->joined) {
		buffers->callbacks[queue] = rte_eth_add_rx_callback(buffers->device, queue,
								    copy_out, plan->pools[queue]);
		if (!buffers->callbacks[queue])
			return fail(error, "cannot add a callback: %s", rte_strerror(rte_errno));
	}
	return true;
}

void private_buffers_leave(struct private_buffers *buffers)
{
	for (unsigned queue = 0; buffers && queue < buffers->joined; queue++) {
		rte_eth_remove_rx_callback(buffers->device, queue, buffers->callbacks[queue]);
		rte_free((void *)buffers->callbacks[queue]);
	}
}

void private_buffers_free(struct private_buffers *buffers)
{
	if (buffers)
		rte_mempool_free(buffers->pool);
	free(buffers);
}
