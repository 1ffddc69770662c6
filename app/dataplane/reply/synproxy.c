#include "dataplane/reply/synproxy.h"

#include <sys/param.h>

#include "dataplane/flow/table/table.h"
#include "dataplane/operations.h"
#include "dataplane/route/routing.h"
#include "dataplane/worker.h"

enum {
	/* What a rule without numbers offers. The scale allows a window of 8 MiB. */
	USUAL_MTU = 1500,
	USUAL_SCALE = 7,
	KIND_FLAGS = FLAG_SYN | FLAG_ACK | FLAG_RST | FLAG_FIN,
};

static uint16_t offered_mss(const struct worker *worker, unsigned packet,
			    const struct operation *operation)
{
	const struct datapath *datapath = worker->datapath;
	const struct route_stage *stage = worker->inspector.route;
	const struct burst *burst = &worker->burst;

	if (operation->proxy.mss || operation->proxy.as_given)
		return operation->proxy.mss;
	unsigned mtu = MIN(datapath->max_frame[burst->in] - ETHER_BYTES, USUAL_MTU);

	if (!stage)
		mtu = MIN(datapath->max_frame[burst->out] - ETHER_BYTES, mtu);
	else if (stage->routed & PACKET(packet))
		mtu = MIN(stage->hops[packet]->mtu, mtu);
	return mtu - (burst_family(burst, packet) == FAMILY_IPV6 ? IPV6_BYTES : IPV4_BYTES) -
	       TCP_BYTES;
}

static uint8_t offered_scale(const struct operation *operation)
{
	return operation->proxy.window_scale || operation->proxy.as_given
		       ? operation->proxy.window_scale
		       : USUAL_SCALE;
}

/* It is no longer than a SYN with the same options, and needs no allowance. */
static void send_cookie(struct worker *worker, unsigned packet, const struct original *syn,
			const struct operation *operation)
{
	const uint8_t *tcp = syn->frame.bytes + syn->transport;
	struct bare_segment answer = {.ack = read32(tcp + 4) + 1, .flags = FLAG_SYN | FLAG_ACK};
	struct tcp_options *options = &answer.options;
	const struct rte_mbuf *mbuf = worker->burst.handles[packet];
	struct rte_mbuf *reply = reply_new(worker, mbuf->pool);

	if (!reply)
		return;
	tcp_read_options(tcp, options);
	if (operation->proxy.as_given) {
		options->scaling &= operation->proxy.window_scale > 0;
		options->sack &= operation->proxy.sack;
		options->timestamps &= operation->proxy.timestamps;
	}
	struct cookie cookie = cookie_make(&worker->datapath->jar, syn, options, worker->burst.now);

	answer.seq = cookie.seq;
	options->mss = offered_mss(worker, packet, operation);
	options->scale = offered_scale(operation);
	options->echo = options->stamp;
	options->stamp = cookie.stamp;
	reply->pkt_len = reply->data_len =
		frame_segment(syn, TO_SENDER, &answer, rte_pktmbuf_mtod(reply, uint8_t *));
	counter_add(&worker->stats.cookies.made, 1);
	reply_send(worker, worker->burst.in, reply);
}

/* Puts a segment of the same flow and direction in the packet's place. */
static bool become(struct burst *burst, unsigned packet, const struct original *original,
		   const struct bare_segment *segment)
{
	struct rte_mbuf *mbuf = burst->handles[packet];
	uint8_t bytes[SEGMENT_BYTES], *frame = rte_pktmbuf_mtod(mbuf, uint8_t *);
	unsigned length = frame_segment(original, TO_RECEIVER, segment, bytes);
	unsigned transport =
		original->network + (original->family == FAMILY_IPV6 ? IPV6_BYTES : IPV4_BYTES);

	if (mbuf->nb_segs > 1 || (unsigned)mbuf->data_len + rte_pktmbuf_tailroom(mbuf) < length)
		return false;
	memcpy(frame, bytes, length);
	mbuf->pkt_len = mbuf->data_len = length;
	burst->frames[packet] = (struct frame){frame, length, length};
	burst->transports[packet] = (struct transport){transport, length - transport};
	burst->context[FIELD_TCP_FLAGS][packet] = segment->flags;
	burst->context[FIELD_MSS][packet] = segment->flags & FLAG_SYN ? segment->options.mss : 0;
	burst->context[FIELD_LENGTH][packet] = length - original->network;
	return true;
}

/* An invalid packet has no link to its flow. A client that probes while it waits sends such. */
static bool has_open_flow(const struct tracker *tracker, const struct burst *burst, unsigned packet)
{
	struct flow_state state;

	return burst->context[FIELD_STATE][packet] == STATE_INVALID &&
	       flow_find(tracker->table, &tracker->keys[packet], tracker->sides[packet],
			 tracker->hashes[packet], &state) != NO_LINK &&
	       !flow_is_closed(state.status);
}

__attribute__((noinline)) static bool take_cookie(struct worker *worker, unsigned packet,
						  const struct original *ack,
						  const struct operation *operation)
{
	struct burst *burst = &worker->burst;
	struct tracker *tracker = &worker->inspector.tracker;
	struct saved_frame *reset = &worker->proxy.resets[packet];
	struct bare_segment syn;
	struct cookie cookie;

	if (!cookie_check(&worker->datapath->jar, ack, burst->now, &syn, &cookie)) {
		counter_add(&worker->stats.cookies.refused, 1);
		return false;
	}
	reset->port = burst->in;
	reset->length = frame_reset(ack, reset->bytes);
	if (tracker->roles[packet] != ROLE_MEMBER || has_open_flow(tracker, burst, packet) ||
	    !original_is_intact(ack) || !become(burst, packet, ack, &syn))
		return false;
	track_proxy_open(tracker, burst, packet, cookie.seq, cookie.stamp,
			 offered_scale(operation));
	counter_add(&worker->stats.cookies.accepted, 1);
	worker->proxy.opened |= PACKET(packet);
	return true;
}

/* What the box sends does not cross the rules, so only Linux can be a proxy for it. */
static bool is_for_box(const struct route_stage *stage, const struct burst *burst, unsigned packet)
{
	return stage && !(stage->routed & PACKET(packet)) &&
	       route_reaches_box(stage->router, burst_field(burst, packet, FIELD_IN),
				 burst_family(burst, packet),
				 burst_field(burst, packet, FIELD_DST));
}

/*
 * A packet of a flow is left to the other rules. So are stray flags where the rule says what to
 * offer, as Linux's does. A rule without that lets no TCP by that has not been through it.
 */
static enum outcome run(struct inspector *inspector, struct burst *burst, unsigned packet,
			const struct operation *operation, void *state)
{
	struct worker *worker = inspector->worker;
	uint8_t proto = burst->ipv6 & PACKET(packet) ? burst->keys6[packet].proto
						     : burst->keys[packet].proto;
	struct original original;

	(void)state;
	if (proto != IPPROTO_TCP || is_for_box(inspector->route, burst, packet) ||
	    inspector->tracker.links[packet] != NO_LINK)
		return OUTCOME_FAILS;
	if (burst->fragmented & PACKET(packet))
		return OUTCOME_PASSES;
	uint8_t flags = burst_transport(burst, packet)[13] & KIND_FLAGS;

	if (flags != FLAG_SYN && flags != FLAG_ACK)
		return operation->proxy.as_given ? OUTCOME_FAILS : OUTCOME_PASSES;
	if (!worker || !original_of_packet(burst, packet, &original))
		return OUTCOME_PASSES;
	if (flags == FLAG_SYN) {
		if (original_is_intact(&original))
			send_cookie(worker, packet, &original, operation);
	} else if (take_cookie(worker, packet, &original, operation)) {
		burst->verdicts[packet] = (struct verdict){.action = ACTION_FORWARD};
		return OUTCOME_DECIDED;
	}
	return OUTCOME_PASSES;
}

const struct operator_row synproxy_operator = {.run = run};

static bool join(struct worker *worker, unsigned packet)
{
	struct burst *burst = &worker->burst;
	const struct rte_mbuf *mbuf = burst->handles[packet];
	struct original original;

	if (burst->fragmented & PACKET(packet) || !original_of_packet(burst, packet, &original) ||
	    !original_is_intact(&original))
		return false;
	const uint8_t *tcp = burst_transport(burst, packet);
	struct tcp_options options;

	tcp_read_options(tcp, &options);
	const struct bare_segment update = {.seq = read32(tcp + 4) + 1,
					    .ack = read32(tcp + 8),
					    .window = read16(tcp + 14) >> options.scale,
					    .flags = FLAG_ACK,
					    .options = options};
	struct bare_segment ack = {.seq = update.ack, .ack = update.seq, .flags = FLAG_ACK};
	struct rte_mbuf *reply = reply_new(worker, mbuf->pool);

	if (!reply)
		return false;
	ack.window = track_proxy_join(&worker->inspector.tracker, burst, packet, options.stamp);
	ack.options = (struct tcp_options){
		.timestamps = options.timestamps, .stamp = options.echo, .echo = options.stamp};
	reply->pkt_len = reply->data_len =
		frame_segment(&original, TO_SENDER, &ack, rte_pktmbuf_mtod(reply, uint8_t *));
	reply_send(worker, burst->in, reply);
	return become(burst, packet, &original, &update);
}

/* Until the server has answered, only its SYN-ACK and its reset can be translated. */
void proxy_join(struct worker *worker, packet_set handshakes)
{
	struct burst *burst = &worker->burst;

	FOR_EACH_PACKET(packet, handshakes & ~worker->proxy.opened) {
		struct verdict *verdict = &burst->verdicts[packet];

		if (verdict->action == ACTION_DROP)
			continue;
		uint8_t flags = burst_transport(burst, packet)[13] & KIND_FLAGS;

		if (burst->context[FIELD_STATE][packet] != STATE_ESTABLISHED ||
		    !track_is_reply(&worker->inspector.tracker, packet) ||
		    !(flags & FLAG_RST || (flags == (FLAG_SYN | FLAG_ACK) && join(worker, packet))))
			*verdict = (struct verdict){verdict->rule, ACTION_DROP,
						    (verdict->flags & VERDICT_LOG) |
							    VERDICT_HAS_REASON,
						    DROP_HANDSHAKE};
	}
}
