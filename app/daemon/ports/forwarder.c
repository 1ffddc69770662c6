#include "daemon/ports/forwarder.h"

#include <numa.h>
#include <numaif.h>
#include <rte_errno.h>
#include <rte_ether.h>
#include <rte_launch.h>
#include <rte_lcore.h>
#include <rte_mbuf.h>
#include <unistd.h>

#include "base/clock.h"
#include "daemon/log.h"
#include "daemon/ports/eal.h"
#include "daemon/ports/placement.h"
#include "dataplane/flow/flows.h"

enum {
	DEFAULT_DESCRIPTORS = 1024,
	/* Lets workers that share a CPU take turns. */
	SHARED_CPU_SLEEP_MICROSECONDS = 100,
	/* For the EAL itself, the drivers, rings and queues. */
	BASE_MEMORY = 128 << 20,
	/* Later DPDKs take devargs of this length only at their start. */
	HOTPLUG_BYTES = 128,
	WAIT_SPINS = 2000,
	WAIT_NAP_MICROSECONDS = 50,
	STUCK_SECONDS = 30,
};

static bool port_fail(const struct port *port, struct error *error)
{
	return fail(error, "port %s (%s): %s", port->name, port->device, error_text(error));
}

static bool set_next_hop(struct forwarder *forwarder, const char *text, struct error *error)
{
	size_t length = strcspn(text, "=");
	struct rte_ether_addr address;

	if (!text[length] || rte_ether_unformat_addr(text + length + 1, &address))
		return fail(error, "next hop '%s': expected PORT=MAC", text);
	for (unsigned i = 0; i < forwarder->port_count; i++) {
		struct port *port = &forwarder->ports[i];

		if (strlen(port->name) == length && memcmp(port->name, text, length) == 0) {
			port->path.rewrite_src_mac = port->path.rewrite_dst_mac = true;
			memcpy(port->path.dst_mac, &address, sizeof port->path.dst_mac);
			return true;
		}
	}
	return fail(error, "next hop '%s': there is no such port", text);
}

/* With links that follow, a Weir that was killed may have left the interface down. */
static bool take_port(struct port *port, bool links_follow, struct error *error)
{
	if (!port_claim(port, error))
		return false;
	return !port_is_interface(port) || port->interface.up ||
	       (links_follow && port_set_link(port, true)) ||
	       fail(error, "%s is down; run 'ip link set %s up'", port->device, port->device);
}

bool forwarder_name_ports(struct forwarder *forwarder, const struct forwarder_options *options,
			  struct error *error)
{
	for (unsigned i = 0; i < options->ports.count; i++) {
		struct port *port = &forwarder->ports[forwarder->port_count++];

		if (!port_parse(port, options->ports.words[i], i, error))
			return fail(error, "port %s: %s", options->ports.words[i],
				    error_text(error));
		port->path.partner = (i ^ 1) < options->ports.count ? i ^ 1 : i;
		forwarder->port_names[i] = port->name;
		for (const struct port *other = forwarder->ports; other < port; other++) {
			if (strcmp(other->name, port->name) == 0)
				return fail(error, "two ports are named %s", port->name);
			if (strcmp(other->device, port->device) == 0 ||
			    (port->kind == PORT_PCI &&
			     !strcmp(other->bare_device, port->bare_device)) ||
			    (port_is_interface(port) &&
			     other->interface.index == port->interface.index))
				return fail(error, "two ports use the device %s", port->device);
		}
		if (!take_port(port, options->links_follow, error))
			return port_fail(port, error);
	}
	for (unsigned i = 0; i < options->next_hops.count; i++)
		if (!set_next_hop(forwarder, options->next_hops.words[i], error))
			return false;
	return true;
}

static unsigned descriptors(const struct forwarder_options *options)
{
	return options->descriptors ? options->descriptors : DEFAULT_DESCRIPTORS;
}

/* Enough for every ring, queue and cache to be full at once. */
static size_t mbufs_needed(const struct forwarder *forwarder,
			   const struct forwarder_options *options, unsigned workers)
{
	size_t per_worker = DATAPATH_MBUFS_PER_WORKER + 2 * RTE_MEMPOOL_CACHE_MAX_SIZE +
			    forwarder->more_mbufs_per_worker;

	for (unsigned i = 0; i < forwarder->port_count; i++)
		per_worker += forwarder->ports[i].kind == PORT_XDP ? PORT_XDP_BUFFERS
								   : 2 * descriptors(options);
	return workers * per_worker + forwarder->port_count * DATAPATH_MBUFS_PER_PORT;
}

/* A memif device of the user's own --vdev already has its socket. */
static bool relay_memif(struct forwarder *forwarder, const struct forwarder_options *options,
			struct error *error)
{
	for (struct port *port = forwarder->ports; port < forwarder->ports + forwarder->port_count;
	     port++) {
		bool relayed = port->kind == PORT_DEVARGS &&
			       strncmp(port->device, "net_memif", strlen("net_memif")) == 0;

		for (unsigned i = 0; relayed && i < options->eal_word_count; i++)
			relayed = !strstr(options->eal_words[i], port->bare_device);
		if (!relayed)
			continue;
		port->devargs =
			memif_relay_add(&forwarder->watch.relay, port->index, port->device, error);
		if (!port->devargs)
			return port_fail(port, error);
	}
	return true;
}

static bool start_eal(const struct forwarder *forwarder, const struct forwarder_options *options,
		      struct error *error)
{
	const char *pci_devices[DATAPATH_MAX_PORTS], *virtual_devices[DATAPATH_MAX_PORTS];
	struct eal_options eal = {.workers = options->workers ? options->workers : 1,
				  .pci_devices = pci_devices,
				  .virtual_devices = virtual_devices,
				  .observable = true,
				  .user_options = options->eal_words,
				  .user_option_count = options->eal_word_count};
	/* Without hugepages an mbuf takes a whole page. */
	size_t mbuf_bytes = 4096;
	/* For interfaces that are attached again: see xdp.h. */
	size_t spare = 0;

	for (unsigned i = 0; i < forwarder->port_count; i++) {
		const struct port *port = &forwarder->ports[i];

		if (port->kind == PORT_PCI) {
			pci_devices[eal.pci_device_count++] = port->device;
			eal.near_nodes |=
				device_nodes("/sys/bus/pci/devices/%s", port->bare_device);
		} else if (port_is_interface(port)) {
			eal.near_nodes |= device_nodes("/sys/class/net/%s/device", port->device);
			spare += (size_t)eal.workers * PORT_XDP_BUFFERS;
		} else if (RTE_VER_YEAR > 22 && strlen(port_devargs(port)) >= HOTPLUG_BYTES) {
			virtual_devices[eal.virtual_device_count++] = port_devargs(port);
		}
		mbuf_bytes = RTE_MAX(mbuf_bytes, (size_t)port->interface.mtu + 1024);
	}
	eal.memory =
		BASE_MEMORY + (mbufs_needed(forwarder, options, eal.workers) + spare) * mbuf_bytes;
	if (!eal_start(&eal, error))
		return false;
	if (!rte_eal_has_hugepages() && (eal.pci_device_count || hugepage_free_bytes(-1, false)))
		log_warning("running without hugepages; %zu MiB of them would be enough",
			    (eal.memory >> 20) + 1);
	return true;
}

static bool place_workers(struct forwarder *forwarder, unsigned wanted, struct error *error)
{
	unsigned lcore;

	RTE_LCORE_FOREACH_WORKER(lcore) {
		if (forwarder->worker_count == (wanted ? wanted : MAX_WORKERS))
			break;
		int node = (int)rte_lcore_to_socket_id(lcore);

		/* An lcore whose CPUs span nodes has none. */
		forwarder->nodes[forwarder->worker_count] =
			node >= 0 && node < SNAPSHOT_NODES ? node : 0;
		forwarder->workers[forwarder->worker_count++] =
			(struct worker_place){forwarder, lcore};
	}
	if (forwarder->worker_count >= RTE_MAX(wanted, 1U))
		return true;
	return fail(
		error,
		"the EAL options give %u lcores, but each worker needs one beside the main one\n"
		"Lcores may share a CPU: --lcores 0@0,1@0",
		rte_lcore_count());
}

/*
 * The control thread and its helpers make every table that the workers share. Unless the user has
 * set a policy, those then lie on the workers' node, or are spread over them if there are several.
 * DPDK leaves MPOL_LOCAL behind where it found the default.
 */
static void allocate_near_workers(const struct forwarder *forwarder)
{
	int policy;

	if (numa_available() < 0 || !numa_max_node() || get_mempolicy(&policy, NULL, 0, NULL, 0) ||
	    (policy != MPOL_DEFAULT && policy != MPOL_LOCAL))
		return;
	struct bitmask *nodes = numa_allocate_nodemask();

	for (unsigned i = 0; i < forwarder->worker_count; i++)
		numa_bitmask_setbit(nodes, forwarder->nodes[i]);
	set_mempolicy(numa_bitmask_weight(nodes) > 1 ? MPOL_INTERLEAVE : MPOL_PREFERRED,
		      nodes->maskp, nodes->size + 1);
	numa_free_nodemask(nodes);
}

/* Interfaces come last, since they are made with as many queues as the others allow. */
static bool attach_ports(struct forwarder *forwarder, struct error *error)
{
	for (int interfaces = 0; interfaces < 2; interfaces++) {
		for (unsigned i = 0; i < forwarder->port_count; i++) {
			struct port *port = &forwarder->ports[i];

			if (port_is_interface(port) == interfaces &&
			    !port_attach(port, &forwarder->worker_count, error))
				return port_fail(port, error);
		}
	}
	for (unsigned i = 0; i < forwarder->port_count; i++)
		for (unsigned other = 0; other < i; other++)
			if (forwarder->ports[other].path.device == forwarder->ports[i].path.device)
				return fail(error, "ports %s and %s name the same device",
					    forwarder->ports[other].name, forwarder->ports[i].name);
	return true;
}

static struct rte_mempool *make_pool(size_t count, unsigned room, int node)
{
	char name[RTE_MEMPOOL_NAMESIZE];

	snprintf(name, sizeof name, "packets%d", node);
	struct rte_mempool *pool =
		rte_pktmbuf_pool_create(name, count, RTE_MEMPOOL_CACHE_MAX_SIZE, 0, room, node);

	if (pool || !rte_eal_has_hugepages())
		return pool;
	pool = rte_pktmbuf_pool_create(name, count, RTE_MEMPOOL_CACHE_MAX_SIZE, 0, room,
				       SOCKET_ID_ANY);
	if (pool)
		log_warning(
			"socket %d has too few hugepages, so its workers' packet buffers lie on "
			"another, which is slower",
			node);
	return pool;
}

static bool make_pools(struct forwarder *forwarder, const struct forwarder_options *options,
		       struct error *error)
{
	struct rte_mempool *pools[SNAPSHOT_NODES] = {0};
	unsigned workers[SNAPSHOT_NODES] = {0}, room = 0;

	for (unsigned i = 0; i < forwarder->port_count; i++)
		room = RTE_MAX(room,
			       port_buffer_bytes(&forwarder->ports[i]) + RTE_PKTMBUF_HEADROOM);
	if (room > UINT16_MAX)
		return fail(error, "an interface's MTU is too large for an mbuf");
	for (unsigned i = 0; i < forwarder->worker_count; i++)
		workers[forwarder->nodes[i]]++;
	for (unsigned i = 0; i < forwarder->worker_count; i++) {
		int node = forwarder->nodes[i];
		size_t count = mbufs_needed(forwarder, options, workers[node]);

		if (!pools[node])
			pools[node] = make_pool(count, room, node);
		forwarder->pools[i] = pools[node];
		if (!pools[node])
			return fail(error,
				    "too little memory for %zu packet buffers on socket %d: %s\n"
				    "Reserve more hugepages there, or raise the EAL's -m.",
				    count, node, rte_strerror(rte_errno));
	}
	return true;
}

static bool watch_ports(struct forwarder *forwarder, struct port_plan plan, bool links_follow,
			struct error *error)
{
	struct port_watch *watch = &forwarder->watch;

	watch->ports = forwarder->ports;
	watch->port_count = forwarder->port_count;
	watch->plan = plan;
	watch->datapath = forwarder->datapath;
	watch->links_follow = links_follow;
	for (unsigned i = 0; i < forwarder->port_count; i++)
		forwarder->ports[i].datapath = forwarder->datapath;
	return port_watch_start(watch, error);
}

bool forwarder_open(struct forwarder *forwarder, const struct forwarder_options *options,
		    struct error *error)
{
	if (!relay_memif(forwarder, options, error) || !start_eal(forwarder, options, error) ||
	    !place_workers(forwarder, options->workers, error) || !attach_ports(forwarder, error))
		return false;
	allocate_near_workers(forwarder);
	if (!make_pools(forwarder, options, error))
		return false;
	struct port_plan plan = {forwarder->worker_count, descriptors(options), options->mtu,
				 forwarder->pools, forwarder->nodes};
	struct datapath_config config = {
		.port_count = forwarder->port_count,
		.worker_count = forwarder->worker_count,
		.worker_nodes = forwarder->nodes,
		.non_ip = options->non_ip,
		.max_flows = options->max_flows,
		.log_rate = options->log_rate,
		.idle_sleep_microseconds = options->idle_sleep_microseconds,
	};

	if (!config.idle_sleep_microseconds && eal_workers_share_cpus())
		config.idle_sleep_microseconds = SHARED_CPU_SLEEP_MICROSECONDS;
	for (unsigned i = 0; i < forwarder->port_count; i++) {
		if (!port_start(&forwarder->ports[i], &plan, error))
			return port_fail(&forwarder->ports[i], error);
		config.ports[i] = forwarder->ports[i].path;
	}
	forwarder->datapath = datapath_new(&config, error);
	return forwarder->datapath && watch_ports(forwarder, plan, options->links_follow, error);
}

static int run_worker(void *argument)
{
	struct worker_place *place = argument;

	datapath_run(place->forwarder->datapath, place - place->forwarder->workers);
	return 0;
}

void forwarder_launch(struct forwarder *forwarder)
{
	cpu_set_t cpus;

	/* A launch fails only on an lcore that is busy. */
	for (unsigned i = 0; i < forwarder->worker_count; i++)
		rte_eal_remote_launch(run_worker, &forwarder->workers[i],
				      forwarder->workers[i].lcore);
	forwarder->running = true;
	eal_avoid_worker_cpus();
	if (sched_getaffinity(0, sizeof cpus, &cpus) == 0)
		pthread_setaffinity_np(forwarder->watch.thread, sizeof cpus, &cpus);
}

struct patience {
	unsigned tries;
	double seconds;
};

/* No nap counts for more than a second, so that a paused machine is not taken for a stall. */
static bool keep_waiting(struct patience *patience, struct error *error)
{
	if (patience->tries++ < WAIT_SPINS)
		return true;
	double start = clock_seconds();

	usleep(WAIT_NAP_MICROSECONDS);
	patience->seconds += RTE_MIN(clock_seconds() - start, 1.0);
	return patience->seconds < STUCK_SECONDS ||
	       fail(error, "a worker has been stuck for over %d s, probably in a port's driver",
		    STUCK_SECONDS);
}

bool forwarder_wait_for_grace(struct forwarder *forwarder, struct error *error)
{
	uint64_t token = datapath_grace_start(forwarder->datapath);
	struct patience patience = {0};

	while (!datapath_grace_passed(forwarder->datapath, token))
		if (!keep_waiting(&patience, error))
			return false;
	return true;
}

bool forwarder_drain(struct forwarder *forwarder, struct error *error)
{
	struct patience patience = {0};

	if (!forwarder->running)
		return true;
	datapath_stop(forwarder->datapath);
	for (unsigned i = 0; i < forwarder->worker_count; i++)
		while (rte_eal_get_lcore_state(forwarder->workers[i].lcore) == RUNNING)
			if (!keep_waiting(&patience, error))
				return false;
	forwarder_stop(forwarder);
	return true;
}

void forwarder_stop(struct forwarder *forwarder)
{
	if (!forwarder->running)
		return;
	datapath_stop(forwarder->datapath);
	rte_eal_mp_wait_lcore();
	forwarder->running = false;
}

void forwarder_close(struct forwarder *forwarder)
{
	forwarder_stop(forwarder);
	port_watch_stop(&forwarder->watch);
	for (unsigned i = 0; i < forwarder->port_count; i++)
		port_close(&forwarder->ports[i]);
	datapath_free(forwarder->datapath);
	memif_relay_close(&forwarder->watch.relay);
	eal_stop();
	for (unsigned i = 0; i < forwarder->port_count; i++)
		port_release(&forwarder->ports[i]);
}
