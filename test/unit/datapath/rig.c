#include "rig.h"

#include <pthread.h>
#include <unistd.h>

#include "base/clock.h"
#include "daemon/ports/eal.h"
#include "dataplane/operations.h"
#include "memory_port.h"
#include "packet/frame.h"

enum {
	POOL_SIZE = 8191,
	FRAGMENT_OFFSET = 20,
	PORT_OFFSET = 36,
	SERIAL_OFFSET = 42,
};

/* The snapshot comes first, so that one pointer serves for both. */
struct loaded {
	struct snapshot snapshot;
	struct ruleset *ruleset;
};

struct rig rig;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct rte_mempool *pool;
static struct rte_ring *inputs[RIG_WORKERS];
static pthread_t threads[RIG_WORKERS];
static uint16_t devices[2];

static uint16_t take_input(uint16_t port, uint16_t queue, struct rte_mbuf **packets, uint16_t count,
			   uint16_t most, void *user)
{
	(void)port, (void)count, (void)user;
	return rte_ring_sc_dequeue_burst(inputs[queue], (void **)packets, most, NULL);
}

static uint16_t record_output(uint16_t port, uint16_t queue, struct rte_mbuf **packets,
			      uint16_t count, void *user)
{
	(void)port, (void)queue, (void)user;
	pthread_mutex_lock(&lock);
	count = RTE_MIN(count, RTE_MIN(rig.allowance, RIG_MAX_SENT - rig.sent_count));
	rig.allowance -= count;
	for (unsigned i = 0; i < count; i++) {
		uint8_t copy[SERIAL_OFFSET + 4];
		const uint8_t *bytes = rte_pktmbuf_read(packets[i], 0, sizeof copy, copy);
		struct sent *sent = &rig.sent[rig.sent_count++];

		sent->port = bytes[PORT_OFFSET] << 8 | bytes[PORT_OFFSET + 1];
		sent->time = clock_seconds();
		memcpy(&sent->serial, bytes + SERIAL_OFFSET, sizeof sent->serial);
	}
	pthread_mutex_unlock(&lock);
	return count;
}

int rig_set_up(void **state)
{
	struct error error = {0};

	(void)state;
	if (!eal_start(&(struct eal_options){0}, &error))
		fail_msg("%s", error_text(&error));
	pool = rte_pktmbuf_pool_create("rig", POOL_SIZE, 0, 0, RTE_MBUF_DEFAULT_BUF_SIZE,
				       SOCKET_ID_ANY);
	assert_non_null(pool);
	for (unsigned i = 0; i < RIG_WORKERS; i++)
		assert_non_null(inputs[i] = private_ring_new(sizeof(void *), POOL_SIZE + 1));
	devices[0] = memory_port_new(RIG_WORKERS, pool, take_input, NULL, NULL);
	devices[1] = memory_port_new(RIG_WORKERS, pool, NULL, record_output, NULL);
	return 0;
}

static void unload(const struct snapshot *snapshot)
{
	struct loaded *loaded = (struct loaded *)snapshot;

	if (!loaded)
		return;
	shaper_free(snapshot->shaper);
	operations_free((struct operations *)snapshot->operations);
	rule_counters_free(snapshot->counters);
	ruleset_free(loaded->ruleset);
	free(loaded);
}

void rig_reload(const char *rules)
{
	static const char *const names[] = {"lan", "wan"};
	const struct ruleset_options options = {
		.flatten = {.ports = names, .port_count = 2, .bound = true}};
	struct error error = {0};
	struct policy *policy =
		policy_load_bytes("rules", rules, strlen(rules), &options.load, &error);
	struct ruleset *ruleset = policy ? ruleset_compile(policy, &options, &error) : NULL;

	if (!ruleset)
		fail_msg("%s", error_text(&error));
	struct loaded *loaded = malloc(sizeof *loaded);
	const struct snapshot *old = rig.snapshot;
	struct operations *operations =
		operations_new(policy->rules.count,
			       &(struct opening){.worker_count = RIG_WORKERS,
						 .stores = datapath_stores(rig.datapath)},
			       &error);

	assert_non_null(loaded);
	assert_true(operations && operations_open_all(operations, ruleset, &error));
	loaded->ruleset = ruleset;
	loaded->snapshot = (struct snapshot){
		.generation = old ? old->generation + 1 : 0,
		.matcher = ruleset->matcher,
		.counters = rule_counters_new(RIG_WORKERS, policy->rules.count, &error),
		.operations = operations,
	};
	if (policy->classes.count)
		loaded->snapshot.shaper = shaper_new(rig.datapath, policy->classes.items,
						     policy->classes.count, &error);
	rig.snapshot = &loaded->snapshot;
	if (error.text || !datapath_publish(rig.datapath, rig.snapshot, &error))
		fail_msg("%s", error_text(&error));
	uint64_t token = datapath_grace_start(rig.datapath);

	WAIT_FOR(datapath_grace_passed(rig.datapath, token));
	unload(old);
}

static void *run_worker(void *index)
{
	datapath_run(rig.datapath, (uintptr_t)index);
	return NULL;
}

void rig_start(const char *rules, const struct datapath_port *exit)
{
	struct datapath_config config = {
		.ports = {{.partner = 1}, exit ? *exit : (struct datapath_port){.mtu = 1500}},
		.port_count = 2,
		.worker_count = RIG_WORKERS,
		.max_flows = 100,
		.log_rate = 10,
		.idle_sleep_microseconds = 500,
	};
	struct error error = {0};

	config.ports[0].device = devices[0];
	config.ports[1].device = devices[1];
	rig.snapshot = NULL;
	rig.sent_count = 0;
	rig.allowance = RIG_MAX_SENT;
	assert_non_null(rig.datapath = datapath_new(&config, &error));
	rig_reload(rules);
	for (uintptr_t i = 0; i < RIG_WORKERS; i++)
		assert_int_equal(pthread_create(&threads[i], NULL, run_worker, (void *)i), 0);
}

struct datapath_stats rig_stop(void)
{
	for (unsigned i = 0; i < RIG_WORKERS; i++)
		WAIT_FOR(rte_ring_empty(inputs[i]));
	datapath_stop(rig.datapath);
	for (unsigned i = 0; i < RIG_WORKERS; i++)
		pthread_join(threads[i], NULL);
	struct datapath_stats stats = rig_stats();
	uint64_t ended = stats.ports[0].tx.packets + stats.ports[1].tx.packets;

	for (enum drop_reason reason = DROP_FIRST_REASON; reason < DROP_REASON_COUNT; reason++)
		ended += stats.drops[reason];
	unload(rig.snapshot);
	datapath_free(rig.datapath);
	assert_int_equal(stats.ports[0].rx.packets, ended);
	assert_int_equal(stats.ports[1].tx.packets, rig.sent_count);
	assert_int_equal(rte_mempool_avail_count(pool), POOL_SIZE);
	return stats;
}

static struct rte_mbuf *make_packet(uint16_t port, uint32_t serial, unsigned length,
				    unsigned segment)
{
	const struct header header = {.key = {1, 2, 3, port, IPPROTO_UDP}};
	uint8_t frame[MAX_FRAME_BYTES];
	struct rte_mbuf *head = NULL;

	frame_write(&header, length + FRAME_CHECK_BYTES, frame);
	memcpy(frame + SERIAL_OFFSET, &serial, sizeof serial);
	for (unsigned at = 0; at < length; at += segment) {
		struct rte_mbuf *part = rte_pktmbuf_alloc(pool);
		unsigned size = RTE_MIN(segment, length - at);

		assert_non_null(part);
		memcpy(rte_pktmbuf_append(part, size), frame + at, size);
		if (head)
			assert_int_equal(rte_pktmbuf_chain(head, part), 0);
		else
			head = part;
	}
	return head;
}

void rig_feed(unsigned worker, uint16_t port, uint32_t serial, unsigned length, unsigned segment)
{
	assert_int_equal(
		rte_ring_sp_enqueue(inputs[worker], make_packet(port, serial, length, segment)), 0);
}

/* Each holds 32 bytes of the datagram. */
void rig_feed_fragment(uint16_t port, bool first)
{
	struct rte_mbuf *packet = make_packet(port, 0, 66, 66);

	*rte_pktmbuf_mtod_offset(packet, uint16_t *, FRAGMENT_OFFSET) =
		htobe16(first ? 0x2000 : 32 / 8);
	assert_int_equal(rte_ring_sp_enqueue(inputs[0], packet), 0);
}

void rig_allow(unsigned packets)
{
	pthread_mutex_lock(&lock);
	rig.allowance = packets;
	pthread_mutex_unlock(&lock);
}

unsigned rig_sent(void)
{
	pthread_mutex_lock(&lock);
	unsigned count = rig.sent_count;

	pthread_mutex_unlock(&lock);
	return count;
}

struct datapath_stats rig_stats(void)
{
	struct datapath_stats stats;

	datapath_stats(rig.datapath, &stats);
	return stats;
}
