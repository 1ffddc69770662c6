#include "source.h"

#include <err.h>
#include <rte_cycles.h>

#include "core/pages.h"
#include "packet/frame.h"
#include "packet/wire.h"

enum {
	POOL_SIZE = 16383,
	POOL_CACHE = 512,
	TCP_AT = ETHER_BYTES + IPV4_BYTES,
	/* Of a TCP frame. The sequence numbers move on by this in each pass. */
	PAYLOAD_BYTES = SOURCE_FRAME_BYTES - TCP_AT - TCP_BYTES,
};

struct stored_frame {
	uint8_t bytes[SOURCE_FRAME_BYTES];
	bool reply, tcp;
	uint8_t padding[2];
};

static struct stored_frame make_frame(struct weir_key key, bool reply)
{
	struct header header = {.context[FIELD_TCP_FLAGS] = FLAG_ACK};
	struct stored_frame stored = {.reply = reply, .tcp = key.proto == IPPROTO_TCP};
	uint8_t frame[MAX_FRAME_BYTES];

	if (reply)
		key = (struct weir_key){key.dst, key.src, key.dst_port, key.src_port, key.proto,
					0,	 0};
	key_unpack(&key, header.key);
	frame_write(&header, MIN_FRAME_BYTES, frame);
	memcpy(stored.bytes, frame, sizeof stored.bytes);
	return stored;
}

void source_open(struct source *source, const struct trace *trace, unsigned part, unsigned parts,
		 bool converses)
{
	char name[RTE_MEMPOOL_NAMESIZE];

	snprintf(name, sizeof name, "source%u", part);
	*source = (struct source){.pool = rte_pktmbuf_pool_create(name, POOL_SIZE, POOL_CACHE, 0,
								  RTE_MBUF_DEFAULT_BUF_SIZE,
								  SOCKET_ID_ANY),
				  .frames = pages_map(2 * trace->count * sizeof *source->frames),
				  .converses = converses};
	if (!source->pool || !source->frames || trace->ipv6 || trace->count < parts)
		errx(EXIT_FAILURE, "the traffic needs an IPv4 trace, and memory for it");
	for (size_t i = part; i < trace->count; i += parts)
		for (unsigned reply = 0; reply <= converses; reply++)
			source->frames[source->count++] = make_frame(trace->keys[i], reply);
	/* A flow's two directions must not find each other's cache lines warm. */
	for (size_t i = source->count; converses && i > 1; i--) {
		size_t other = random() % i;
		struct stored_frame moved = source->frames[other];

		source->frames[other] = source->frames[i - 1];
		source->frames[i - 1] = moved;
	}
}

/*
 * Sets an mbuf up as a driver does, by stores alone. Loads between them would each wait for the
 * stores' addresses where speculative store bypass is off.
 */
static inline uint8_t *write_frame(struct rte_mbuf *packet, const struct stored_frame *frame)
{
	uint8_t *data = (uint8_t *)(packet + 1) + RTE_PKTMBUF_HEADROOM;

	packet->data_off = RTE_PKTMBUF_HEADROOM;
	packet->ol_flags = 0;
	packet->pkt_len = packet->data_len = SOURCE_FRAME_BYTES;
	return memcpy(data, frame, sizeof *frame);
}

/* The first pass holds the opening packets alone, and the second the answers. */
static unsigned shake_hands(const struct source *source, const struct stored_frame *frames,
			    struct rte_mbuf **packets, unsigned count)
{
	const uint32_t first = PAYLOAD_BYTES * SOURCE_HANDSHAKE_PASSES;
	unsigned kept = 0;

	for (unsigned i = 0; i < count; i++) {
		if (frames[i].reply != source->passes)
			continue;
		uint8_t *tcp = write_frame(packets[kept++], &frames[i]) + TCP_AT;

		if (!frames[i].tcp)
			continue;
		memcpy(tcp + 4, (uint32_t[]){htobe32(first - PAYLOAD_BYTES - 1), htobe32(first)},
		       8);
		tcp[13] = frames[i].reply ? FLAG_SYN | FLAG_ACK : FLAG_SYN;
	}
	rte_pktmbuf_free_bulk(packets + kept, count - kept);
	return kept;
}

/* Each TCP packet will carry new data, and acknowledge that of the pass before. */
static void converse(const struct source *source, struct stored_frame *frames, unsigned count)
{
	uint64_t position = htobe32(PAYLOAD_BYTES * source->passes) * 0x100000001ULL;

	for (unsigned i = 0; i < count; i++) {
		uint64_t numbers, tcp = -(uint64_t)frames[i].tcp;

		memcpy(&numbers, frames[i].bytes + TCP_AT + 4, sizeof numbers);
		numbers = (position & tcp) | (numbers & ~tcp);
		memcpy(frames[i].bytes + TCP_AT + 4, &numbers, sizeof numbers);
	}
}

unsigned source_fill(struct source *source, struct rte_mbuf **packets, unsigned most)
{
	struct stored_frame *frames = &source->frames[source->next];
	unsigned count = RTE_MIN(most, source->count - source->next), made = count;

	if (rte_mempool_get_bulk(source->pool, (void **)packets, count) != 0)
		return 0;
	if (source->converses && source->passes < SOURCE_HANDSHAKE_PASSES) {
		made = shake_hands(source, frames, packets, count);
	} else {
		if (source->converses)
			converse(source, frames, count);
		for (unsigned i = 0; i < count; i++) {
			write_frame(packets[i], &frames[i]);
			__builtin_prefetch(&frames[i + count]);
		}
	}
	source->next += count;
	if (source->next == source->count) {
		source->next = 0;
		source->passes++;
	}
	return made;
}
