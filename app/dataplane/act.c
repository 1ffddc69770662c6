#include "dataplane/count.h"
#include "dataplane/nat/nat.h"
#include "dataplane/route/routing.h"
#include "dataplane/rule_counters.h"
#include "dataplane/shaper/queues.h"
#include "dataplane/worker.h"

/* Sends or queues a packet that fits its port. */
typedef void sender(struct worker *worker, struct rte_mbuf *packet, unsigned port,
		    struct verdict verdict);

static void send_now(struct worker *worker, struct rte_mbuf *packet, unsigned port,
		     struct verdict verdict __attribute__((unused)))
{
	post(worker, port, packet);
}

static void send_shaped(struct worker *worker, struct rte_mbuf *packet, unsigned port,
			struct verdict verdict)
{
	queues_submit(worker, port, verdict_by_account(&worker->inspector, verdict).target, packet);
}

/* An action without one drops. */
static sender *const senders[UINT8_MAX + 1] = {
	[ACTION_FORWARD] = send_now,
	[ACTION_FORWARD_OUT] = send_now,
	[ACTION_QUEUE] = send_shaped,
};

static void carry_out(struct worker *worker, struct rte_mbuf *packet, unsigned in,
		      struct verdict verdict)
{
	const struct datapath *datapath = worker->datapath;
	unsigned port = verdict.action == ACTION_FORWARD_OUT ? verdict.target
							     : datapath->config.ports[in].partner;

	if (!senders[verdict.action])
		discard(worker, &packet, 1, verdict_reason(verdict));
	else if (worker->routing)
		route_send(worker, packet, in, verdict);
	else if (!fits_port(datapath, port, packet))
		discard(worker, &packet, 1, DROP_TOO_BIG);
	else
		senders[verdict.action](worker, packet, port, verdict);
}

void act_on_released(void *user, void *handle, uint16_t in, struct verdict verdict)
{
	struct worker *worker = user;
	struct rte_mbuf *packet = handle;

	traffic_add(rule_counter(worker->rule_counters, verdict.rule), 1, packet->pkt_len);
	nat_rewrite_later((struct frame){rte_pktmbuf_mtod(packet, uint8_t *), packet->data_len,
					 packet->pkt_len},
			  fragments_first(worker->inspector.fragments));
	carry_out(worker, packet, in, verdict);
}

static void drop_in_bulk(struct worker *worker, packet_set packets)
{
	const struct burst *burst = &worker->burst;
	struct rte_mbuf *dropped[BURST];
	unsigned count = 0, by_default = 0;

	FOR_EACH_PACKET(packet, packets) {
		dropped[count++] = burst->handles[packet];
		by_default += burst->verdicts[packet].rule == RULE_DEFAULT;
	}
	counter_add(&worker->stats.drops[DROP_DEFAULT], by_default);
	counter_add(&worker->stats.drops[DROP_RULE], count - by_default);
	rte_pktmbuf_free_bulk(dropped, count);
}

/* The packets go to the partner port and fit it, and its outbox has room. `bytes` is the span's. */
static void post_in_bulk(struct worker *worker, packet_set packets, packet_set span, uint64_t bytes)
{
	const struct burst *burst = &worker->burst;
	struct outbox *outbox = &worker->outboxes[burst->out];
	unsigned count = outbox->count;

	if (packets == span && span == first_packets(burst->count)) {
		memcpy(outbox->packets + count, burst->handles, burst->count * sizeof(void *));
		count += burst->count;
	} else {
		bytes = 0;
		FOR_EACH_PACKET(packet, packets) {
			outbox->packets[count++] = burst->handles[packet];
			bytes += burst->frames[packet].length;
		}
	}
	outbox->count = count;
	outbox->bytes += bytes;
	worker->filled |= 1U << burst->out;
}

static void carry_out_each(struct worker *worker, packet_set packets)
{
	const struct burst *burst = &worker->burst;

	FOR_EACH_PACKET(packet, packets) {
		const struct verdict *verdict = &burst->verdicts[packet];

		if (verdict->flags & VERDICT_LOG)
			log_packet(worker, packet, verdict->rule, verdict);
		carry_out(worker, burst->handles[packet], burst->in, *verdict);
	}
}

void act(struct worker *worker, packet_set span)
{
	const struct burst *burst = &worker->burst;
	const struct datapath *datapath = worker->datapath;
	const struct span_summary summary = count_span(burst, span, worker->rule_counters);
	packet_set plain_drops = summary.drops, plain_forwards = summary.forwards;
	uint32_t longest = summary.longest;

	samplers_offer(worker->samplers, burst, span, plain_forwards, plain_drops);
	if (worker->routing)
		route_act(worker, plain_forwards, span & ~(plain_drops | plain_forwards));
	else if (span == (plain_drops | plain_forwards) &&
		 longest <= datapath->max_frame[burst->out] && !worker->chained &&
		 worker->outboxes[burst->out].count + __builtin_popcountll(plain_forwards) <= BURST)
		post_in_bulk(worker, plain_forwards, span, summary.bytes);
	else
		carry_out_each(worker, span & ~plain_drops);
	if (plain_drops)
		drop_in_bulk(worker, plain_drops);
}
