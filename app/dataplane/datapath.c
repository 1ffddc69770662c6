#include <rte_malloc.h>
#include <stdlib.h>

#include "dataplane/flow/flows.h"
#include "dataplane/shaper/queues.h"
#include "packet/wire.h"

#define DEFAULT_LOG_RATE 1000

_Static_assert(FRAGMENTS_HELD + 2 * BURST <= DATAPATH_MBUFS_PER_WORKER, "the pools must suffice");

static void log_on_the_way(void *user, unsigned packet, uint32_t rule,
			   const struct verdict *verdict)
{
	log_packet(user, packet, rule, verdict);
}

static void *allocate_near(size_t size, int node)
{
	void *memory = rte_zmalloc_socket("datapath", size, RTE_CACHE_LINE_SIZE, node);

	return memory ? memory : rte_zmalloc("datapath", size, RTE_CACHE_LINE_SIZE);
}

static bool add_worker(struct datapath *datapath, unsigned index, int node)
{
	struct worker *worker = allocate_near(sizeof *worker, node);

	if (!worker)
		return false;
	datapath->workers[index] = worker;
	worker->datapath = datapath;
	worker->index = index;
	worker->node = node >= 0 && node < SNAPSHOT_NODES ? node : 0;
	worker->log = private_ring_new(sizeof(struct log_record), DATAPATH_LOG_RECORDS);
	worker->inspector.fragments = fragment_table_new(act_on_released, worker);
	worker->inspector.tracker.user = index;
	worker->inspector.log = log_on_the_way;
	worker->inspector.user = worker->inspector.worker = worker;
	return worker->log && worker->inspector.fragments && proxy_open(&worker->proxy) &&
	       samplers_open(worker->samplers, datapath->config.worker_count) &&
	       rte_rcu_qsbr_thread_register(datapath->rcu, index) == 0;
}

static uint32_t longest_frame(const struct datapath_port *port)
{
	return ETHER_BYTES + (port->mtu ? port->mtu : UINT16_MAX);
}

static bool set_up(struct datapath *datapath, const struct datapath_config *config)
{
	unsigned workers = config->worker_count;
	unsigned log_rate = config->log_rate ? config->log_rate : DEFAULT_LOG_RATE;

	datapath->config = *config;
	datapath->config.worker_nodes = NULL;
	allowance_init(&datapath->allowance);
	datapath->cycle_time = (SECOND << 32) / rte_get_tsc_hz();
	for (unsigned port = 0; port < config->port_count; port++)
		datapath->max_frame[port] = longest_frame(&config->ports[port]);
	limiter_init(&datapath->log_limiter,
		     &(struct rate){.amount = log_rate, .seconds = 1, .burst = log_rate});
	datapath->rcu = allocate_near(rte_rcu_qsbr_get_memsize(workers), SOCKET_ID_ANY);
	datapath->workers = calloc(workers, sizeof(struct worker *));
	datapath->stores = stores_new();
	if (!datapath->stores || !datapath->rcu || !datapath->workers ||
	    !cookie_jar_init(&datapath->jar) || rte_rcu_qsbr_init(datapath->rcu, workers) != 0)
		return false;
	for (unsigned i = 0; i < workers; i++)
		if (!add_worker(datapath, i, config->worker_nodes ? config->worker_nodes[i] : 0))
			return false;
	return true;
}

struct datapath *datapath_new(const struct datapath_config *config, struct error *error)
{
	struct datapath *datapath = allocate_near(sizeof *datapath, SOCKET_ID_ANY);

	if (datapath && set_up(datapath, config))
		return datapath;
	datapath_free(datapath);
	fail(error, "not enough memory for %u workers", config->worker_count);
	return NULL;
}

void datapath_free(struct datapath *datapath)
{
	if (!datapath)
		return;
	for (unsigned i = 0; datapath->workers && i < datapath->config.worker_count; i++) {
		struct worker *worker = datapath->workers[i];

		if (worker) {
			fragment_table_free(worker->inspector.fragments);
			proxy_close(&worker->proxy);
			samplers_close(worker->samplers);
			rte_free(worker->log);
			rte_free(worker);
		}
	}
	queues_free(datapath);
	flow_table_free(datapath->flows);
	stores_free(datapath->stores);
	free(datapath->workers);
	rte_free(datapath->rcu);
	rte_free(datapath);
}

bool datapath_need_flows(struct datapath *datapath, struct error *error)
{
	const struct datapath_config *config = &datapath->config;
	struct flow_settings settings = {config->max_flows, config->worker_count,
					 datapath->workers[0]->node, config->timeouts};

	if (datapath->flows)
		return true;
	struct flow_table *flows = flow_table_new(&settings, error);

	if (!flows)
		return false;
	flow_table_touch(flows, false);
	__atomic_store_n(&datapath->flows, flows, __ATOMIC_RELEASE);
	return true;
}

/* The stores pair with the workers' loads. The snapshot comes last, since it relies on the rest. */
bool datapath_publish(struct datapath *datapath, const struct snapshot *snapshot,
		      struct error *error)
{
	if (matcher_needs(snapshot->matcher) & FLOW_FIELDS && !datapath_need_flows(datapath, error))
		return false;
	if (datapath->queues)
		__atomic_store_n(&datapath->queues->published, snapshot->shaper, __ATOMIC_RELEASE);
	__atomic_store_n(&datapath->snapshot, snapshot, __ATOMIC_RELEASE);
	return true;
}

void datapath_set_timeouts(struct datapath *datapath, const struct flow_timeouts *timeouts)
{
	datapath->config.timeouts = *timeouts;
}

struct flow_table *datapath_flows(const struct datapath *datapath)
{
	return __atomic_load_n(&datapath->flows, __ATOMIC_ACQUIRE);
}

uint64_t datapath_grace_start(struct datapath *datapath)
{
	return rte_rcu_qsbr_start(datapath->rcu);
}

bool datapath_grace_passed(struct datapath *datapath, uint64_t token)
{
	return rte_rcu_qsbr_check(datapath->rcu, token, false) == 1;
}

void datapath_stop(struct datapath *datapath)
{
	__atomic_store_n(&datapath->stopping, true, __ATOMIC_RELEASE);
}

void datapath_set_trace(struct datapath *datapath, struct tracer *trace)
{
	__atomic_store_n(&datapath->trace, trace, __ATOMIC_RELEASE);
}

void datapath_set_link(struct datapath *datapath, unsigned port, bool up)
{
	__atomic_store_n(&datapath->link_down[port], !up, __ATOMIC_RELEASE);
}

void datapath_pause_port(struct datapath *datapath, unsigned port)
{
	datapath_set_link(datapath, port, false);
	__atomic_store_n(&datapath->paused[port], true, __ATOMIC_RELEASE);
}

/* Workers go on testing frames against the longest, so that one store is atomic. */
void datapath_resume_port(struct datapath *datapath, unsigned port,
			  const struct datapath_port *path)
{
	struct datapath_port *config = &datapath->config.ports[port];

	config->device = path->device;
	memcpy(config->src_mac, path->src_mac, sizeof config->src_mac);
	datapath->max_frame[port] = longest_frame(path);
	__atomic_store_n(&datapath->paused[port], false, __ATOMIC_RELEASE);
}

/* The struct is counters and nothing else. */
static void add_stats(struct datapath_stats *sum, const struct datapath_stats *part)
{
	for (size_t i = 0; i < sizeof *sum / sizeof(uint64_t); i++)
		((uint64_t *)sum)[i] += counter_read((const uint64_t *)part + i);
}

void datapath_worker_stats(const struct datapath *datapath, unsigned worker_index,
			   struct datapath_stats *stats)
{
	*stats = (struct datapath_stats){0};
	add_stats(stats, &datapath->workers[worker_index]->stats);
}

void datapath_stats(const struct datapath *datapath, struct datapath_stats *sum)
{
	*sum = (struct datapath_stats){0};
	for (unsigned i = 0; i < datapath->config.worker_count; i++)
		add_stats(sum, &datapath->workers[i]->stats);
}

struct stores *datapath_stores(const struct datapath *datapath)
{
	return datapath->stores;
}
