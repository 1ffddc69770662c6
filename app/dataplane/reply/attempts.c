/* Repeats the proxy's SYNs until their servers answer. */
#include <stdlib.h>

#include "dataplane/reply/synproxy.h"
#include "dataplane/route/routing.h"
#include "dataplane/worker.h"

enum {
	ATTEMPTS = 4096,
	/* The SYN goes out again at each check whose number is a power of two, before this one. */
	LAST_CHECK = 32,
	CHECKS_AT_ONCE = 64,
};

#define CHECK_TIME (SECOND / 2)

bool proxy_open(struct proxy *proxy)
{
	proxy->attempts = calloc(ATTEMPTS, sizeof *proxy->attempts);
	return proxy->attempts;
}

void proxy_close(struct proxy *proxy)
{
	free(proxy->attempts);
}

static struct rte_mbuf *restore(struct worker *worker, struct rte_mempool *pool,
				const struct saved_frame *frame)
{
	struct rte_mbuf *packet = reply_new(worker, pool);

	if (packet)
		memcpy(rte_pktmbuf_append(packet, frame->length), frame->bytes, frame->length);
	return packet;
}

/* A router saved it before it had its next hop. */
static void repeat_syn(struct worker *worker, const struct attempt *attempt)
{
	struct rte_mbuf *syn = restore(worker, attempt->pool, &attempt->syn);

	if (worker->routing)
		route_own(worker, syn);
	else
		reply_send(worker, attempt->syn.port, syn);
}

/* Takes the first attempt out of the ring. NULL if its server has answered. */
static struct attempt *pop(struct worker *worker)
{
	struct proxy *proxy = &worker->proxy;
	struct attempt *attempt = &proxy->attempts[proxy->first];

	proxy->first = (proxy->first + 1) % ATTEMPTS;
	proxy->count--;
	return flow_awaits_server(worker->inspector.tracker.table, attempt->flow) ? attempt : NULL;
}

static struct attempt *push(struct proxy *proxy)
{
	return &proxy->attempts[(proxy->first + proxy->count++) % ATTEMPTS];
}

static void watch(struct worker *worker, unsigned packet)
{
	const struct burst *burst = &worker->burst;
	const struct rte_mbuf *syn = burst->handles[packet];
	struct proxy *proxy = &worker->proxy;

	if (syn->data_len > SEGMENT_BYTES)
		return;
	/* The oldest gives way. Its connection still opens unless its SYN is lost. */
	if (proxy->count == ATTEMPTS && pop(worker))
		counter_add(&worker->stats.cookies.forgotten, 1);
	struct attempt *attempt = push(proxy);
	const struct verdict verdict = burst->verdicts[packet];

	*attempt = (struct attempt){
		.flow = track_flow(&worker->inspector.tracker, packet),
		.due = burst->now + CHECK_TIME,
		.pool = syn->pool,
		.syn = {.port = verdict.action == ACTION_FORWARD_OUT ? verdict.target : burst->out,
			.length = syn->data_len},
		.reset = proxy->resets[packet]};
	memcpy(attempt->syn.bytes, rte_pktmbuf_mtod(syn, const void *), syn->data_len);
}

void proxy_watch(struct worker *worker)
{
	FOR_EACH_PACKET(packet, worker->proxy.opened)
		if (worker->burst.verdicts[packet].action != ACTION_DROP)
			watch(worker, packet);
	worker->proxy.opened = 0;
}

void proxy_tick(struct worker *worker)
{
	struct proxy *proxy = &worker->proxy;
	uint64_t now = worker->burst.now;

	for (unsigned i = 0;
	     i < CHECKS_AT_ONCE && proxy->count && proxy->attempts[proxy->first].due <= now; i++) {
		struct attempt *attempt = pop(worker);

		if (!attempt)
			continue;
		if (++attempt->checks == LAST_CHECK) {
			counter_add(&worker->stats.cookies.unanswered, 1);
			reply_send(worker, attempt->reset.port,
				   restore(worker, attempt->pool, &attempt->reset));
			continue;
		}
		if (rte_is_power_of_2(attempt->checks))
			repeat_syn(worker, attempt);
		attempt->due = now + CHECK_TIME;
		*push(proxy) = *attempt;
	}
	reply_flush(worker);
}
