/*
 * memif_peer SOCKET TRACE SECONDS: the other end of ../memif.py. It serves two memif ports, sends
 * into the first as fast as that takes packets, and prints the Mpps that come out of the second,
 * then the share of its offers that found the first one full.
 */
#include <err.h>
#include <rte_ethdev.h>

#include "../memif_server.h"
#include "base/clock.h"
#include "daemon/ports/eal.h"
#include "source.h"

#define BURST 64

struct tally {
	uint64_t returned, offers, refusals;
};

static struct tally exchange(struct source *source, uint16_t out, uint16_t in, double seconds)
{
	static struct rte_mbuf *waiting[BURST];
	static unsigned next, count;
	uint64_t end = rte_rdtsc() + (uint64_t)(seconds * (double)rte_get_tsc_hz());
	struct tally tally = {0};

	while (rte_rdtsc() < end) {
		struct rte_mbuf *back[BURST];

		if (next == count) {
			count = source_fill(source, waiting, BURST);
			next = 0;
		}
		next += rte_eth_tx_burst(out, 0, waiting + next, count - next);
		tally.offers++;
		tally.refusals += next < count;
		unsigned returned = rte_eth_rx_burst(in, 0, back, BURST);

		rte_pktmbuf_free_bulk(back, returned);
		tally.returned += returned;
	}
	return tally;
}

int main(int argc, char **argv)
{
	double seconds = argc == 4 ? strtod(argv[3], NULL) : 0;
	struct error error = {0};
	struct source source;
	struct trace trace;

	if (seconds <= 0)
		errx(2, "usage: memif_peer SOCKET TRACE SECONDS");
	if (!eal_start(&(struct eal_options){0}, &error) || !trace_read(&trace, argv[2], &error))
		errx(EXIT_FAILURE, "%s", error_text(&error));
	source_open(&source, &trace, 0, 1, false);
	uint16_t out = memif_serve(0, argv[1], source.pool),
		 in = memif_serve(1, argv[1], source.pool);

	puts("listening");
	fflush(stdout);
	memif_wait_for_link(out);
	memif_wait_for_link(in);
	for (double deadline = clock_seconds() + MEMIF_PATIENCE_SECONDS;
	     !exchange(&source, out, in, 0.3).returned;)
		if (clock_seconds() > deadline)
			errx(EXIT_FAILURE, "nothing is forwarded");
	struct tally tally = exchange(&source, out, in, seconds);

	printf("%.3f %.3f\n", (double)tally.returned / seconds / 1e6,
	       (double)tally.refusals / (double)tally.offers);
	fflush(stdout);
	/* The forwarder stops first, since a memif client may not lose its memory under it. */
	return getchar() == EOF ? 0 : 1;
}
