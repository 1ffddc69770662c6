/*
 * A plugin for the EAL's -d option that makes a looping capture stand for a far longer one.
 *
 * The environment has VARY="COPIES OFFSET0 OFFSET1 FRAMES0 FRAMES1". In lap n of a port's capture,
 * n modulo COPIES is added to the 16 bits at the port's offset and taken from the 16 after them,
 * which keeps every checksum right. Port 1 starts halfway through the copies, so that an answer
 * does not find its flow still in a cache. The work counts towards the forwarder's time.
 */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <rte_ethdev.h>

enum {
	PORTS = 2
};

static struct lap {
	unsigned copies, offset, frames;
	unsigned copy, done;
} laps[PORTS];

static uint16_t ones_complement_sum(uint16_t a, uint16_t b)
{
	uint32_t sum = (uint32_t)a + b;

	return sum + (sum >> 16);
}

static uint16_t vary(uint16_t port, uint16_t queue, struct rte_mbuf **packets, uint16_t count,
		     uint16_t room, void *user)
{
	struct lap lap = laps[port];

	(void)queue, (void)room, (void)user;
	for (unsigned i = 0; i < count; i++) {
		uint16_t *words = rte_pktmbuf_mtod_offset(packets[i], uint16_t *, lap.offset);
		uint16_t step = rte_cpu_to_be_16(lap.copy);

		words[0] = ones_complement_sum(words[0], step);
		words[1] = ones_complement_sum(words[1], step ? ~step : 0);
		if (++lap.done == lap.frames) {
			lap.done = 0;
			lap.copy = (lap.copy + 1) % lap.copies;
		}
	}
	laps[port] = lap;
	return count;
}

/* A port takes a callback once it has a queue. Until then, its frames are those of copy 0. */
static void *attach(void *unused)
{
	for (int port = 0; port < PORTS; port++) {
		struct rte_eth_dev_info info;

		while (rte_eth_dev_count_avail() < PORTS || rte_eth_dev_info_get(port, &info) ||
		       !info.nb_rx_queues)
			usleep(1000);
		if (laps[port].frames && !rte_eth_add_rx_callback(port, 0, vary, NULL))
			abort();
	}
	return unused;
}

__attribute__((constructor)) static void start(void)
{
	unsigned *const numbers[] = {&laps[0].copies, &laps[0].offset, &laps[1].offset,
				     &laps[0].frames, &laps[1].frames};
	char *text = getenv("VARY");
	pthread_t thread;

	for (size_t i = 0; text && i < RTE_DIM(numbers); i++)
		*numbers[i] = strtoul(text, &text, 10);
	laps[1].copies = laps[0].copies;
	laps[1].copy = laps[1].copies / 2;
	if (!laps[0].copies || laps[0].copies > UINT16_MAX ||
	    pthread_create(&thread, NULL, attach, NULL)) {
		fputs("vary: VARY must give 1 to 65535 copies\n", stderr);
		abort();
	}
	pthread_detach(thread);
}
