/* The control core's side of shaping. See queues.h. */
#include <rte_malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "dataplane/shaper/queues.h"
#include "packet/wire.h"

/* A port's share of mbufs goes half to its classes and half to its rings. */
#define PORT_PACKETS (DATAPATH_MBUFS_PER_PORT / 2)
#define LEAST_RATE 1000ULL
#define GREATEST_RATE 400000000000ULL

static void destroy(struct shaper *shaper)
{
	for (unsigned port = 0; port < shaper->datapath->config.port_count; port++)
		for (unsigned i = 0; i < shaper->class_count; i++)
			rte_sched_port_free(shaper->queues[port][i].scheduler);
	free(shaper);
}

static void free_queues(struct queues *queues, const struct datapath_config *config)
{
	if (!queues)
		return;
	for (struct shaper *shaper; (shaper = queues->shapers);) {
		queues->shapers = shaper->next;
		destroy(shaper);
	}
	for (unsigned port = 0; port < config->port_count; port++) {
		for (unsigned i = 0; queues->ports[port].rings && i < config->worker_count; i++)
			rte_free(queues->ports[port].rings[i]);
		free(queues->ports[port].rings);
	}
	for (unsigned account = 0; account < QUEUE_ACCOUNTS; account++)
		free(queues->names[account]);
	free(queues->overflows);
	free(queues);
}

void queues_free(struct datapath *datapath)
{
	free_queues(datapath->queues, &datapath->config);
}

static struct queues *new_queues(const struct datapath_config *config)
{
	unsigned workers = config->worker_count;
	unsigned ring_size = MAX(rte_align32prevpow2(PORT_PACKETS / workers), 2 * BURST);
	struct queues *queues =
		calloc(1, sizeof *queues + config->port_count * sizeof *queues->ports);
	bool made = queues && (queues->overflows = calloc(workers, sizeof *queues->overflows));

	for (unsigned port = 0; made && port < config->port_count; port++) {
		struct rte_ring **rings = calloc(workers, sizeof(struct rte_ring *));

		made = (queues->ports[port].rings = rings) != NULL;
		for (unsigned i = 0; made && i < workers; i++)
			made = (rings[i] = private_ring_new(sizeof(void *), ring_size)) != NULL;
	}
	if (made)
		return queues;
	free_queues(queues, config);
	return NULL;
}

static struct queue_stats account_totals(const struct datapath *datapath, unsigned account)
{
	const struct queues *queues = datapath->queues;
	struct queue_stats sum = {0};

	for (unsigned port = 0; port < datapath->config.port_count; port++) {
		const struct queue_stats *stats = &queues->ports[port].stats[account];

		sum.sent.packets += counter_read(&stats->sent.packets);
		sum.sent.bytes += counter_read(&stats->sent.bytes);
		sum.dropped += counter_read(&stats->dropped);
		sum.waiting += counter_read(&stats->waiting);
	}
	for (unsigned i = 0; i < datapath->config.worker_count; i++)
		sum.dropped += counter_read(&queues->overflows[i][account]);
	return sum;
}

struct queue_stats shaper_stats(const struct shaper *shaper, size_t class_index)
{
	unsigned account = shaper->accounts[class_index];
	const struct queue_stats *carried = &shaper->datapath->queues->carried[account];
	struct queue_stats stats = account_totals(shaper->datapath, account);

	stats.sent.packets -= carried->sent.packets;
	stats.sent.bytes -= carried->sent.bytes;
	stats.dropped -= carried->dropped;
	return stats;
}

/* Frees the shapers that nobody holds, and closes the accounts that no other has. */
static void reap(struct queues *queues)
{
	bool used[QUEUE_ACCOUNTS] = {0};

	for (struct shaper **link = &queues->shapers, *shaper; (shaper = *link);) {
		if (!__atomic_load_n(&shaper->holders, __ATOMIC_ACQUIRE)) {
			*link = shaper->next;
			destroy(shaper);
			continue;
		}
		for (unsigned i = 0; i < shaper->class_count; i++)
			used[shaper->accounts[i]] = true;
		link = &shaper->next;
	}
	for (unsigned account = 0; account < QUEUE_ACCOUNTS; account++)
		if (!used[account]) {
			free(queues->names[account]);
			queues->names[account] = NULL;
		}
}

/* Returns QUEUE_ACCOUNTS on failure. */
static unsigned open_account(struct datapath *datapath, const char *name)
{
	struct queues *queues = datapath->queues;
	unsigned vacant = QUEUE_ACCOUNTS;

	for (unsigned account = QUEUE_ACCOUNTS; account--;)
		if (!queues->names[account])
			vacant = account;
		else if (strcmp(queues->names[account], name) == 0)
			return account;
	if (vacant == QUEUE_ACCOUNTS)
		return vacant;
	queues->names[vacant] = strdup(name);
	queues->carried[vacant] = account_totals(datapath, vacant);
	return queues->names[vacant] ? vacant : QUEUE_ACCOUNTS;
}

static bool add_class(struct shaper *shaper, const struct queue_class *class, size_t class_count,
		      struct error *error)
{
	struct datapath *datapath = shaper->datapath;

	if (class->bits_per_second < LEAST_RATE || class->bits_per_second > GREATEST_RATE)
		return fail(error, "class %s: the rate must be from 1kbit to 400gbit", class->name);
	unsigned account = open_account(datapath, class->name), index = shaper->class_count;

	if (account == QUEUE_ACCOUNTS)
		return fail_no_memory(error);
	shaper->class_count++;
	shaper->accounts[index] = account;
	shaper->priorities[index] = class->priority;
	shaper->rates[index] = class->bits_per_second;
	shaper->classes[account] = index;
	for (unsigned port = 0; port < datapath->config.port_count; port++)
		if (!class_queue_init(&shaper->queues[port][index], class->bits_per_second,
				      datapath->max_frame[port] + 2 * VLAN_BYTES,
				      PORT_PACKETS / class_count))
			return fail(error, "class %s: not enough DPDK memory for its queues",
				    class->name);
	return true;
}

/* A new shaper would start with fresh buckets, and so let every reload send a little extra. */
static struct shaper *share_equal(struct queues *queues, const struct queue_class *classes,
				  size_t count)
{
	struct shaper *shaper = queues ? queues->published : NULL;

	if (!shaper || shaper->class_count != count)
		return NULL;
	for (size_t i = 0; i < count; i++)
		if (shaper->rates[i] != classes[i].bits_per_second ||
		    shaper->priorities[i] != classes[i].priority ||
		    strcmp(queues->names[shaper->accounts[i]], classes[i].name) != 0)
			return NULL;
	__atomic_fetch_add(&shaper->holders, 1, __ATOMIC_RELAXED);
	return shaper;
}

struct shaper *shaper_new(struct datapath *datapath, const struct queue_class *classes,
			  size_t count, struct error *error)
{
	size_t size = sizeof(struct shaper) +
		      datapath->config.port_count * sizeof(struct class_queue[SHAPER_MAX_CLASSES]);
	struct shaper *shaper = share_equal(datapath->queues, classes, count);

	if (shaper)
		return shaper;
	if (count > SHAPER_MAX_CLASSES) {
		fail(error, "%zu classes are too many: the limit is %d", count, SHAPER_MAX_CLASSES);
		return NULL;
	}
	/* Pairs with the loads by workers. */
	if (!datapath->queues)
		__atomic_store_n(&datapath->queues, new_queues(&datapath->config),
				 __ATOMIC_RELEASE);
	shaper = datapath->queues ? calloc(1, size) : NULL;
	if (!shaper) {
		fail_no_memory(error);
		return NULL;
	}
	reap(datapath->queues);
	shaper->datapath = datapath;
	shaper->holders = 1;
	shaper->next = datapath->queues->shapers;
	datapath->queues->shapers = shaper;
	memset(shaper->classes, NO_CLASS, sizeof shaper->classes);
	for (size_t i = 0; i < count; i++)
		if (!add_class(shaper, &classes[i], count, error)) {
			shaper_free(shaper);
			return NULL;
		}
	return shaper;
}

void shaper_free(struct shaper *shaper)
{
	if (!shaper)
		return;
	__atomic_fetch_sub(&shaper->holders, 1, __ATOMIC_RELAXED);
	reap(shaper->datapath->queues);
}
