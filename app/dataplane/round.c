/* What a worker does between its polls: snapshots, time, ageing, sleep, and the final drain. */
#include <sys/param.h>
#include <time.h>

#include "dataplane/route/routing.h"
#include "dataplane/rule_counters.h"
#include "dataplane/shaper/queues.h"

#define MICROSECOND 1000
#define TICK (SECOND / 1000)
/* How long a worker that may sleep goes on polling after its last packet. */
#define SPIN_TIME (50 * MICROSECOND)
/* How long the queues may go on sending after a stop. */
#define DRAIN_TIME (2 * SECOND)

/* The loads pair with datapath_publish(), which stores the flow table before the snapshot. */
static void load_snapshot(struct worker *worker)
{
	struct datapath *datapath = worker->datapath;
	const struct snapshot *snapshot = __atomic_load_n(&datapath->snapshot, __ATOMIC_ACQUIRE);
	const struct matcher *near = snapshot->copies[worker->node];
	struct inspector *inspector = &worker->inspector;

	worker->snapshot = snapshot;
	worker->rule_counters = snapshot->counters->workers[worker->index].start;
	inspector->matcher = near ? near : snapshot->matcher;
	inspector->operations = snapshot->operations;
	inspector->counters = rule_counter(worker->rule_counters, 0);
	inspector->trace = __atomic_load_n(&datapath->trace, __ATOMIC_ACQUIRE);
	inspector->generation = snapshot->generation;
	inspector->accounts = snapshot->shaper ? snapshot->shaper->accounts : NULL;
	inspector->tracker.table = datapath_flows(datapath);
	inspector->tracker.rule_identities = snapshot->rule_identities;
}

/* The TSC's rate is known too roughly to keep time for days, so each tick asks the vDSO. */
static void tick(struct worker *worker)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	worker->tick_cycles = worker->round_cycles;
	worker->tick_time = now.tv_sec * SECOND + now.tv_nsec;
	worker->burst.now = worker->tick_time;
	inspect_tick(&worker->inspector, worker->tick_time);
	queues_tick(worker);
	proxy_tick(worker);
}

static void keep_time(struct worker *worker)
{
	unsigned __int128 cycles = worker->round_cycles - worker->tick_cycles;
	uint64_t elapsed = cycles * worker->datapath->cycle_time >> 32;

	if (elapsed < TICK)
		worker->burst.now = worker->tick_time + elapsed;
	else
		tick(worker);
}

void start_round(struct worker *worker)
{
	load_snapshot(worker);
	keep_time(worker);
}

/* Sleeps for an eighth of the time that the worker has been idle, so light traffic waits little. */
static void doze(struct worker *worker)
{
	struct datapath *datapath = worker->datapath;
	int64_t idle = worker->burst.now - worker->last_busy_time;
	uint64_t longest = (uint64_t)datapath->config.idle_sleep_microseconds * MICROSECOND;

	if (!longest || idle < SPIN_TIME)
		return;
	uint64_t time =
		MIN((uint64_t)idle / 8, queues_waiting(worker) ? MIN(longest, TICK) : longest);

	rte_rcu_qsbr_thread_offline(datapath->rcu, worker->index);
	nanosleep(&(struct timespec){time / SECOND, time % SECOND}, NULL);
	rte_rcu_qsbr_thread_online(datapath->rcu, worker->index);
}

void end_round(struct worker *worker, bool busy)
{
	struct datapath_stats *stats = &worker->stats;

	rte_rcu_qsbr_quiescent(worker->datapath->rcu, worker->index);
	if (busy)
		worker->last_busy_time = worker->burst.now;
	else
		doze(worker);
	uint64_t cycles = rte_rdtsc();

	counter_add(busy ? &stats->busy_cycles : &stats->idle_cycles,
		    cycles - worker->round_cycles);
	counter_add(&stats->rounds, 1);
	worker->round_cycles = cycles;
}

/* Any worker may still be passing packets to this one's queues until it counts as finished. */
void drain(struct worker *worker)
{
	struct datapath *datapath = worker->datapath;

	start_round(worker);
	uint64_t deadline = worker->burst.now + DRAIN_TIME;

	fragments_expire(worker->inspector.fragments, UINT64_MAX);
	if (worker->routing)
		waiting_expire(worker, UINT64_MAX);
	/* Pairs with the load below, and publishes what this worker put into the rings. */
	__atomic_fetch_add(&datapath->finished, 1, __ATOMIC_RELEASE);
	while (__atomic_load_n(&datapath->queues, __ATOMIC_ACQUIRE)) {
		bool alone = __atomic_load_n(&datapath->finished, __ATOMIC_ACQUIRE) ==
			     datapath->config.worker_count;

		if (alone && (!queues_waiting(worker) || worker->burst.now > deadline))
			break;
		keep_time(worker);
		end_round(worker, queues_serve(worker));
	}
	queues_abandon(worker);
}
