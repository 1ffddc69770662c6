#include "daemon/host/pump.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/clock.h"
#include "daemon/host/discovery.h"
#include "daemon/host/tap.h"
#include "daemon/log.h"

enum {
	FRAMES_AT_ONCE = 32,
	MOST_SEGMENTS = 64,
	/* Workers cannot wake the thread. After a frame it naps, and after many naps it sleeps. */
	NAP_MICROSECONDS = 50,
	NAPS = 40,
	SLEEP_MILLISECONDS = 1,
	SPARE_DESCRIPTORS = 1024,
};

#define MEND_SECONDS 1.0

struct pump {
	const struct roster *roster;
	struct routing *routing;
	struct mnl_socket *socket;
	int events, taps[MAX_INTERFACES];
	bool carriers[DATAPATH_MAX_PORTS];
	/* When to make deleted TAPs again, or 0. */
	double mend_at;
	uint64_t lost;
	pthread_t thread;
	bool running, stopping;
	uint8_t frame[UINT16_MAX + 1];
};

static bool open_tap(struct pump *pump, unsigned interface, struct error *error)
{
	int tap = pump->taps[interface] = tap_open(pump->roster, interface, error);

	if (tap < 0)
		return false;
	if (pump->carriers[pump->roster->places[interface].port])
		tap_set_carrier(tap, true);
	return epoll_ctl(pump->events, EPOLL_CTL_ADD, tap,
			 &(struct epoll_event){EPOLLIN, {.u32 = interface}}) == 0 ||
	       fail(error, "cannot watch the interface %s: %m", pump->roster->names[interface]);
}

static void mend_taps(struct pump *pump)
{
	struct error error = {0};

	pump->mend_at = 0;
	for (unsigned i = 0; i < pump->roster->count; i++)
		if (pump->taps[i] < 0 && !open_tap(pump, i, &error))
			pump->mend_at = clock_seconds() + MEND_SECONDS;
	error_clear(&error);
}

static void show_links(struct pump *pump)
{
	const struct forwarder *forwarder = pump->roster->forwarder;

	for (unsigned port = 0; port < forwarder->port_count; port++) {
		/* Pairs with datapath_set_link(). */
		bool up = !__atomic_load_n(&forwarder->datapath->link_down[port], __ATOMIC_ACQUIRE);

		for (unsigned i = 0; up != pump->carriers[port] && i < pump->roster->count; i++)
			if (pump->roster->places[i].port == port)
				tap_set_carrier(pump->taps[i], up);
		pump->carriers[port] = up;
	}
}

static unsigned write_frames(struct pump *pump, struct rte_ring *ring)
{
	struct rte_mbuf *packets[FRAMES_AT_ONCE];
	unsigned count = rte_ring_sc_dequeue_burst(ring, (void **)packets, FRAMES_AT_ONCE, NULL);

	for (unsigned i = 0; i < count; i++) {
		struct iovec parts[MOST_SEGMENTS];
		int used = 0;

		for (const struct rte_mbuf *at = packets[i]; at && used < MOST_SEGMENTS;
		     at = at->next)
			parts[used++] = (struct iovec){rte_pktmbuf_mtod(at, void *), at->data_len};
		if (packets[i]->nb_segs > used ||
		    writev(pump->taps[packets[i]->hash.usr], parts, used) < 0)
			counter_add(&pump->lost, 1);
	}
	rte_pktmbuf_free_bulk(packets, count);
	return count;
}

static unsigned serve_worker(struct pump *pump, struct worker_routing *worker)
{
	struct neighbour_key wanted[FRAMES_AT_ONCE];
	unsigned count = rte_ring_sc_dequeue_burst_elem(worker->room.requests, wanted,
							sizeof *wanted, FRAMES_AT_ONCE, NULL);

	for (unsigned i = 0; i < count; i++)
		discovery_solicit(pump->socket, &wanted[i]);
	for (enum host_class kind = 0; kind < HOST_CLASSES; kind++)
		count += write_frames(pump, worker->gates[kind].ring);
	return count;
}

static struct rte_mbuf *copy_frame(struct rte_mempool *pool, const uint8_t *bytes, size_t length)
{
	struct rte_mbuf *first = NULL;

	while (length) {
		struct rte_mbuf *part = rte_pktmbuf_alloc(pool);
		size_t size = part ? RTE_MIN(length, (size_t)rte_pktmbuf_tailroom(part)) : 0;

		if (part)
			memcpy(rte_pktmbuf_append(part, size), bytes, size);
		if (!part || (first && rte_pktmbuf_chain(first, part) != 0)) {
			rte_pktmbuf_free(part);
			rte_pktmbuf_free(first);
			return NULL;
		}
		first = first ? first : part;
		bytes += size;
		length -= size;
	}
	return first;
}

/* While the ring is full, frames wait in Linux's queue. */
static unsigned read_frames(struct pump *pump, unsigned interface)
{
	struct rte_ring *ring = pump->routing->from_host;
	unsigned count = 0;

	for (; count < FRAMES_AT_ONCE && !rte_ring_full(ring); count++) {
		ssize_t length = read(pump->taps[interface], pump->frame, sizeof pump->frame);

		if (length < 0 && errno == EBADFD) {
			log_warning(
				"the interface %s was deleted; Weir makes it anew, without addresses",
				pump->roster->names[interface]);
			close(pump->taps[interface]);
			pump->taps[interface] = -1;
			pump->mend_at = clock_seconds();
		}
		if (length < ETHER_BYTES)
			break;
		struct rte_mbuf *packet =
			copy_frame(pump->roster->forwarder->pools[0], pump->frame, length);

		if (!packet) {
			counter_add(&pump->lost, 1);
			continue;
		}
		packet->hash.usr = interface;
		rte_ring_sp_enqueue(ring, packet);
	}
	return count;
}

static void *run(void *user)
{
	struct pump *pump = user;
	struct epoll_event events[FRAMES_AT_ONCE];

	/* The flag orders nothing: the join does. */
	for (unsigned naps = 0; !__atomic_load_n(&pump->stopping, __ATOMIC_RELAXED);) {
		int ready = epoll_wait(pump->events, events, FRAMES_AT_ONCE,
				       naps == NAPS ? SLEEP_MILLISECONDS : 0);
		unsigned moved = 0;

		for (int i = 0; i < ready; i++)
			moved += read_frames(pump, events[i].data.u32);
		for (unsigned i = 0; i < pump->routing->worker_count; i++)
			moved += serve_worker(pump, pump->routing->workers[i]);
		show_links(pump);
		if (pump->mend_at && clock_seconds() >= pump->mend_at)
			mend_taps(pump);
		naps = moved ? 0 : RTE_MIN(naps + 1, (unsigned)NAPS);
		if (!moved && (naps < NAPS || ready))
			usleep(NAP_MICROSECONDS);
	}
	return NULL;
}

static void allow_descriptors(unsigned count)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur < count + SPARE_DESCRIPTORS) {
		limit.rlim_cur = RTE_MIN(limit.rlim_max, (rlim_t)count + SPARE_DESCRIPTORS);
		setrlimit(RLIMIT_NOFILE, &limit);
	}
}

struct pump *pump_open(const struct roster *roster, struct error *error)
{
	struct pump *pump = calloc(1, sizeof *pump);

	if (!pump) {
		fail_no_memory(error);
		return NULL;
	}
	allow_descriptors(roster->count);
	memset(pump->taps, -1, sizeof pump->taps);
	pump->roster = roster;
	pump->events = epoll_create1(EPOLL_CLOEXEC);
	pump->socket = netlink_open(NULL);
	bool opened =
		(pump->events >= 0 && pump->socket) || fail(error, "cannot open a socket: %m");

	for (unsigned i = 0; opened && i < roster->count; i++)
		opened = open_tap(pump, i, error);
	if (opened)
		return pump;
	pump_close(pump);
	return NULL;
}

bool pump_start(struct pump *pump, struct routing *routing, struct error *error)
{
	pump->routing = routing;
	show_links(pump);
	errno = pthread_create(&pump->thread, NULL, run, pump);
	pump->running = !errno;
	if (pump->running)
		pthread_setname_np(pump->thread, "weir-host");
	return pump->running || fail(error, "cannot start a thread: %m");
}

void pump_close(struct pump *pump)
{
	if (!pump)
		return;
	__atomic_store_n(&pump->stopping, true, __ATOMIC_RELAXED);
	if (pump->running)
		pthread_join(pump->thread, NULL);
	for (unsigned i = 0; i < pump->roster->count; i++)
		if (pump->taps[i] >= 0)
			close(pump->taps[i]);
	if (pump->events >= 0)
		close(pump->events);
	netlink_close(pump->socket);
	free(pump);
}

uint64_t pump_lost(const struct pump *pump)
{
	return counter_read(&pump->lost);
}
