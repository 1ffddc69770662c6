/*
 * Linked with the program's own objects, this makes a Weir whose faults a test switches on while it
 * runs. The switches are in the file that WEIR_FAULTS names, if any. test/integration/faulty.py
 * sets them.
 */
#include <err.h>
#include <fcntl.h>
#include <pthread.h>
#include <rte_ethdev.h>
#include <rte_launch.h>
#include <rte_mbuf.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "dataplane/datapath.h"
#include "failing_memory.h"

static struct switches {
	atomic_long allocation_countdown, no_grace, empty_pool, reset, removal;
} * switches;

__attribute__((constructor)) static void map_switches(void)
{
	const char *path = getenv("WEIR_FAULTS");
	int file = path ? open(path, O_RDWR | O_CLOEXEC) : -1;

	switches = mmap(NULL, sizeof *switches, PROT_READ | PROT_WRITE,
			path ? MAP_SHARED : MAP_SHARED | MAP_ANONYMOUS, file, 0);
	if (switches == MAP_FAILED)
		err(EXIT_FAILURE, "WEIR_FAULTS");
	if (path)
		close(file);
	allocation_countdown = &switches->allocation_countdown;
}

#define WRAPPER(name) __typeof__(name) __real_##name, __wrap_##name

WRAPPER(datapath_grace_passed);

bool __wrap_datapath_grace_passed(struct datapath *datapath, uint64_t token)
{
	return switches->no_grace || __real_datapath_grace_passed(datapath, token);
}

/* Takes every mbuf that comes free, for as long as the switch is on. */
static void *hoard(void *pool)
{
	struct rte_mbuf *held = NULL, *next;

	for (; switches->empty_pool; usleep(1000)) {
		while ((next = rte_pktmbuf_alloc(pool))) {
			next->next = held;
			held = next;
		}
	}
	rte_pktmbuf_free(held);
	return NULL;
}

static void *await_hoarding(void *pool)
{
	while (!switches->empty_pool)
		usleep(1000);
	return hoard(pool);
}

WRAPPER(rte_pktmbuf_pool_create);

/* A worker's cache would keep mbufs out of the hoarder's reach. */
struct rte_mempool *__wrap_rte_pktmbuf_pool_create(const char *name, unsigned count, unsigned cache,
						   uint16_t private_size, uint16_t room, int node)
{
	bool hoarded = getenv("WEIR_FAULTS_POOL");
	struct rte_mempool *pool = __real_rte_pktmbuf_pool_create(name, count, hoarded ? 0 : cache,
								  private_size, room, node);
	pthread_t thread;

	if (pool && hoarded && pthread_create(&thread, NULL, await_hoarding, pool) == 0)
		pthread_detach(thread);
	return pool;
}

/* Raises the events of the second port, as its driver would. */
static struct {
	_Atomic rte_eth_dev_cb_fn function;
	void *_Atomic user;
} subscribers[RTE_ETH_EVENT_MAX];

static void raise_if(atomic_long *on, enum rte_eth_event_type type)
{
	if (atomic_exchange(on, false))
		atomic_load (&subscribers[type].function)(1, type, subscribers[type].user, NULL);
}

static void *raise_events(void *unused)
{
	for (;; usleep(10000)) {
		raise_if(&switches->reset, RTE_ETH_EVENT_INTR_RESET);
		raise_if(&switches->removal, RTE_ETH_EVENT_INTR_RMV);
	}
	return unused;
}

WRAPPER(rte_eth_dev_callback_register);

int __wrap_rte_eth_dev_callback_register(uint16_t port, enum rte_eth_event_type type,
					 rte_eth_dev_cb_fn function, void *user)
{
	static pthread_t thread;

	if (port == 1) {
		subscribers[type].function = function;
		subscribers[type].user = user;
	}
	if (!thread && pthread_create(&thread, NULL, raise_events, NULL) == 0)
		pthread_detach(thread);
	return __real_rte_eth_dev_callback_register(port, type, function, user);
}

/* The EAL is not instrumented, so these tell ThreadSanitizer how it starts and ends a worker. */
static atomic_uint launched, ended;

WRAPPER(rte_eal_remote_launch);
WRAPPER(datapath_run);
WRAPPER(rte_eal_mp_wait_lcore);

int __wrap_rte_eal_remote_launch(lcore_function_t *function, void *argument, unsigned lcore)
{
	launched++;
	return __real_rte_eal_remote_launch(function, argument, lcore);
}

void __wrap_datapath_run(struct datapath *datapath, unsigned worker_index)
{
	(void)atomic_load(&launched);
	__real_datapath_run(datapath, worker_index);
	ended++;
}

void __wrap_rte_eal_mp_wait_lcore(void)
{
	__real_rte_eal_mp_wait_lcore();
	(void)atomic_load(&ended);
}
