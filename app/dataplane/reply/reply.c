#include "dataplane/reply/reply.h"

#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>
#include <rte_ethdev.h>

#include "dataplane/worker.h"

struct rte_mbuf *reply_new(struct worker *worker, struct rte_mempool *pool)
{
	struct reply_outbox *outbox = &worker->replies;

	/* Answers that wait are a sign of more to come, and of a flush. */
	if (!outbox->spare_count && outbox->count &&
	    rte_pktmbuf_alloc_bulk(pool, outbox->spares, REPLY_SPARES) == 0) {
		outbox->spare_count = REPLY_SPARES;
		for (unsigned i = 0; i < REPLY_SPARES; i++)
			__builtin_prefetch(rte_pktmbuf_mtod(outbox->spares[i], void *), 1);
	}
	struct rte_mbuf *reply = outbox->spare_count ? outbox->spares[--outbox->spare_count]
						     : rte_pktmbuf_alloc(pool);

	if (reply && rte_pktmbuf_tailroom(reply) >= REPLY_BYTES)
		return reply;
	rte_pktmbuf_free(reply);
	counter_add(&worker->stats.replies.lost, 1);
	return NULL;
}

static enum answer_kind kind_of(const struct icmp_error *error, enum family family)
{
	if (!error)
		return ANSWER_RESET;
	if (family == FAMILY_IPV6)
		return error->type == ICMP6_PACKET_TOO_BIG ? ANSWER_TOO_BIG : ANSWER_ERROR;
	return error->type == ICMP_DEST_UNREACH && error->code == ICMP_FRAG_NEEDED ? ANSWER_TOO_BIG
										   : ANSWER_ERROR;
}

/* Without an error, it makes a reset. */
static struct rte_mbuf *answer(struct worker *worker, const struct rte_mbuf *packet,
			       const struct icmp_error *error)
{
	uint8_t gathered[HEADER_WINDOW];
	uint32_t readable = RTE_MIN(packet->pkt_len, sizeof gathered);
	struct frame frame = {rte_pktmbuf_read(packet, 0, readable, gathered), readable,
			      packet->pkt_len};
	struct original original;

	if (!frame.bytes || !original_of_frame(frame, &original) ||
	    (!error && original.proto != IPPROTO_TCP))
		return NULL;
	if (!allowance_take(&worker->datapath->allowance, kind_of(error, original.family),
			    &original, worker->burst.now)) {
		counter_add(&worker->stats.replies.limited, 1);
		return NULL;
	}
	struct rte_mbuf *reply = reply_new(worker, packet->pool);

	if (reply) {
		uint8_t *out = rte_pktmbuf_mtod(reply, uint8_t *);

		rte_pktmbuf_append(reply, error ? frame_error(&original, error, out)
						: frame_reset(&original, out));
	}
	return reply;
}

struct rte_mbuf *reply_error(struct worker *worker, const struct rte_mbuf *packet,
			     const struct icmp_error *error)
{
	return answer(worker, packet, error);
}

struct rte_mbuf *reply_reset(struct worker *worker, const struct rte_mbuf *packet)
{
	return answer(worker, packet, NULL);
}

void reply_flush(struct worker *worker)
{
	struct reply_outbox *outbox = &worker->replies;
	const struct datapath *datapath = worker->datapath;
	unsigned sent = 0;

	if (!outbox->count)
		return;
	/* Pairs with datapath_set_link(). */
	if (!__atomic_load_n(&datapath->link_down[outbox->port], __ATOMIC_ACQUIRE))
		sent = rte_eth_tx_burst(datapath->config.ports[outbox->port].device, worker->index,
					outbox->packets, outbox->count);
	rte_pktmbuf_free_bulk(outbox->packets + sent, outbox->count - sent);
	counter_add(&worker->stats.replies.sent, sent);
	counter_add(&worker->stats.replies.lost, outbox->count - sent);
	rte_pktmbuf_free_bulk(outbox->spares, outbox->spare_count);
	outbox->count = outbox->spare_count = 0;
}

void reply_send(struct worker *worker, unsigned port, struct rte_mbuf *reply)
{
	struct reply_outbox *outbox = &worker->replies;

	if (!reply)
		return;
	const struct datapath_port *config = &worker->datapath->config.ports[port];
	struct rte_ether_hdr *link = rte_pktmbuf_mtod(reply, struct rte_ether_hdr *);

	if (config->rewrite_dst_mac)
		memcpy(&link->dst_addr, config->dst_mac, sizeof link->dst_addr);
	if (config->rewrite_src_mac)
		memcpy(&link->src_addr, config->src_mac, sizeof link->src_addr);
	if (outbox->count == BURST || outbox->port != port)
		reply_flush(worker);
	outbox->port = port;
	outbox->packets[outbox->count++] = reply;
}
