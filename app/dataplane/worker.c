/* The worker loop. inspect.c has the stages that give the verdict: track, classify, open flows. */
#include "dataplane/worker.h"

#include "dataplane/route/routing.h"
#include "dataplane/shaper/queues.h"
#include "dataplane/trace.h"
#include "packet/parse.h"

static bool poll_port(struct worker *worker, unsigned port)
{
	struct inspector *inspector = &worker->inspector;
	struct burst *burst = &worker->burst;

	if (!receive(worker, port))
		return false;
	stage_done(inspector->clock, STAGE_RECEIVE);
	parse_burst(burst, &worker->datapath->config.non_ip);
	if (worker->routing)
		route_admit(worker);
	stage_done(inspector->clock, STAGE_PARSE);
	trace_arrivals(inspector, burst, worker->index);
	inspect_start(inspector, burst);
	for (packet_set span; (span = inspect_next(inspector, burst));) {
		trace_verdicts(inspector, burst, span);
		if (unlikely(worker->chained || inspector->tracker.resized))
			store_frames(worker, span);
		act(worker, span);
		stage_done(inspector->clock, STAGE_ACT);
	}
	trace_leftovers(inspector);
	transmit(worker);
	stage_done(inspector->clock, STAGE_TRANSMIT);
	return true;
}

void datapath_run(struct datapath *datapath, unsigned worker_index)
{
	struct worker *worker = datapath->workers[worker_index];

	rte_rcu_qsbr_thread_online(datapath->rcu, worker_index);
	worker->round_cycles = rte_rdtsc();
	while (!__atomic_load_n(&datapath->stopping, __ATOMIC_ACQUIRE)) {
		bool busy = false;

		start_round(worker);
		for (unsigned port = 0; port < datapath->config.port_count; port++)
			busy |= poll_port(worker, port);
		if (worker->routing)
			busy |= route_serve(worker);
		busy |= queues_serve(worker);
		end_round(worker, busy);
	}
	drain(worker);
	rte_rcu_qsbr_thread_offline(datapath->rcu, worker_index);
}
