/*
 * rfc2544_tester SOCKET CAPTURE: the other end of ../rfc2544.py. It serves two memif ports. For
 * each line "PACKETS_PER_SECOND SECONDS" on standard input it sends the capture's frames, round
 * and round, into the first port, and prints as JSON what came out of the second. Rate 0 is
 * unpaced.
 *
 * A frame carries the time at which it was sent in its destination address, which no rule reads.
 */
#include <err.h>
#include <inttypes.h>
#include <pcap.h>
#include <rte_ethdev.h>

#include "../memif_server.h"
#include "base/vector.h"
#include "daemon/ports/eal.h"
#include "latency.h"

enum {
	BURST = 64,
	/* After a pause of the tester's own, it makes up for no more frames than this. */
	MAX_BACKLOG = 4 * BURST,
	RECEIVE_BUFFERS = 2047,
	MAX_FRAMES = 1 << 16,
	/* The check bytes, the preamble and the gap between frames. */
	WIRE_OVERHEAD_BYTES = 4 + 8 + 12,
	/* The first byte of the address stays, so that the frame stays unicast. */
	STAMP_OFFSET = 1,
	STAMP_BYTES = 5,
};

#define STAMP_MASK ((UINT64_C(1) << 8 * STAMP_BYTES) - 1)
/* Frames that have not come back after this much silence are lost. */
#define DRAIN_SECONDS 0.25

struct tester {
	uint16_t out, in;
	VECTOR(struct rte_mbuf *) frames;
	size_t next_frame;
};

struct trial {
	uint64_t sent, received, wire_bytes;
	struct latency latency;
};

static uint64_t cycles_in(double seconds)
{
	return (uint64_t)(seconds * (double)rte_get_tsc_hz());
}

static void load_frames(struct tester *tester, const char *path, struct rte_mempool *pool)
{
	char problem[PCAP_ERRBUF_SIZE];
	pcap_t *capture = pcap_open_offline(path, problem);
	struct pcap_pkthdr *header;
	const u_char *bytes;

	if (!capture)
		errx(EXIT_FAILURE, "%s", problem);
	while (pcap_next_ex(capture, &header, &bytes) == 1) {
		struct rte_mbuf *frame = rte_pktmbuf_alloc(pool);
		char *data = frame ? rte_pktmbuf_append(frame, header->caplen) : NULL;

		if (!data || !vector_push(&tester->frames, frame))
			errx(EXIT_FAILURE, "%s: no room for frame %zu", path,
			     tester->frames.count + 1);
		memcpy(data, bytes, header->caplen);
	}
	pcap_close(capture);
	if (!tester->frames.items || tester->frames.count > MAX_FRAMES)
		errx(EXIT_FAILURE, "%s must have 1 to %d frames", path, MAX_FRAMES);
}

/* memif copies a frame before the call returns, so the same mbufs serve for ever. */
static void send_frames(struct tester *tester, struct trial *trial, unsigned count, uint64_t now)
{
	struct rte_mbuf *burst[BURST];
	rte_le64_t stamp = rte_cpu_to_le_64(now);

	for (unsigned i = 0; i < count; i++) {
		burst[i] = tester->frames.items[tester->next_frame];
		if (++tester->next_frame == tester->frames.count)
			tester->next_frame = 0;
		rte_mbuf_refcnt_set(burst[i], BURST + 1);
		memcpy(rte_pktmbuf_mtod(burst[i], char *) + STAMP_OFFSET, &stamp, STAMP_BYTES);
		trial->wire_bytes += burst[i]->pkt_len + WIRE_OVERHEAD_BYTES;
	}
	rte_eth_tx_burst(tester->out, 0, burst, count);
	trial->sent += count;
}

static unsigned receive_frames(struct tester *tester, struct trial *trial)
{
	struct rte_mbuf *burst[BURST];
	unsigned count = rte_eth_rx_burst(tester->in, 0, burst, BURST);
	uint64_t now = count ? rte_rdtsc() : 0;

	for (unsigned i = 0; i < count; i++) {
		rte_le64_t stamp = 0;

		memcpy(&stamp, rte_pktmbuf_mtod(burst[i], char *) + STAMP_OFFSET, STAMP_BYTES);
		latency_add(&trial->latency, (now - rte_le_to_cpu_64(stamp)) & STAMP_MASK);
	}
	rte_pktmbuf_free_bulk(burst, count);
	trial->received += count;
	return count;
}

static void run_trial(struct tester *tester, struct trial *trial, double rate, double seconds)
{
	double per_cycle = rate / (double)rte_get_tsc_hz(), due = 0;
	uint64_t before = rte_rdtsc(), end = before + cycles_in(seconds);

	*trial = (struct trial){0};
	for (uint64_t now; (now = rte_rdtsc()) < end; before = now) {
		due = rate > 0 ? RTE_MIN(due + (double)(now - before) * per_cycle, MAX_BACKLOG)
			       : BURST;
		unsigned count = due < BURST ? (unsigned)due : BURST;

		if (count)
			send_frames(tester, trial, count, now);
		due -= count;
		/* The tester must not be the one that lets a ring overflow. */
		while (receive_frames(tester, trial) == BURST)
			continue;
	}
	for (end = rte_rdtsc() + cycles_in(DRAIN_SECONDS); trial->received < trial->sent;) {
		uint64_t now = rte_rdtsc();

		if (receive_frames(tester, trial))
			end = rte_rdtsc() + cycles_in(DRAIN_SECONDS);
		else if (now > end)
			break;
	}
}

static void print_trial(const struct trial *trial, double seconds)
{
	static const double shares[] = {0.5, 0.99, 0.999, 1};

	printf("{\"sent\": %" PRIu64 ", \"received\": %" PRIu64
	       ", \"offered_pps\": %f, \"wire_bps\": %f, \"latency_us\": [",
	       trial->sent, trial->received, (double)trial->sent / seconds,
	       8 * (double)trial->wire_bytes / seconds);
	for (size_t i = 0; i < RTE_DIM(shares); i++)
		printf("%s%f", i ? ", " : "",
		       1e6 * (double)latency_quantile(&trial->latency, shares[i]) /
			       (double)rte_get_tsc_hz());
	puts("]}");
}

static void open_tester(struct tester *tester, const char *socket, const char *capture)
{
	size_t buffers = MAX_FRAMES + RECEIVE_BUFFERS;
	struct error error = {0};

	/* Without hugepages an mbuf takes a whole page. */
	if (!eal_start(&(struct eal_options){.memory = (128 << 20) + buffers * 4096}, &error))
		errx(EXIT_FAILURE, "%s", error_text(&error));
	struct rte_mempool *pool = rte_pktmbuf_pool_create(
		"frames", buffers, 4 * BURST, 0, RTE_MBUF_DEFAULT_BUF_SIZE, SOCKET_ID_ANY);

	if (!pool)
		errx(EXIT_FAILURE, "no memory for %zu frames", buffers);
	load_frames(tester, capture, pool);
	tester->out = memif_serve(0, socket, pool);
	tester->in = memif_serve(1, socket, pool);
}

int main(int argc, char **argv)
{
	static struct trial trial;
	struct tester tester = {0};
	char line[128], *rest;

	if (argc != 3)
		errx(2, "usage: rfc2544_tester SOCKET CAPTURE");
	setlinebuf(stdout);
	open_tester(&tester, argv[1], argv[2]);
	puts("listening");
	memif_wait_for_link(tester.out);
	memif_wait_for_link(tester.in);
	/* The links come up before the rules are built. */
	for (int tries = 0; !trial.received; tries++) {
		if (tries * DRAIN_SECONDS > MEMIF_PATIENCE_SECONDS)
			errx(EXIT_FAILURE, "nothing is forwarded");
		run_trial(&tester, &trial, 1000, 0.01);
	}
	/* Touches every page of the rings. */
	run_trial(&tester, &trial, 0, 0.2);
	puts("ready");
	while (fgets(line, sizeof line, stdin)) {
		double rate = strtod(line, &rest), seconds = strtod(rest, NULL);

		if (rate < 0 || seconds <= 0)
			errx(EXIT_FAILURE, "expected a rate and a time, not: %s", line);
		run_trial(&tester, &trial, rate, seconds);
		print_trial(&trial, seconds);
	}
	return EXIT_SUCCESS;
}
