#include "daemon/monitor/service.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <systemd/sd-daemon.h>

#include "base/clock.h"

#define DESCRIBE_SECONDS 0.25
#define FEEDS_PER_TIMEOUT 4

static void describe(struct service *service, const struct control *control)
{
	const struct rulebook *book = &control->book;
	char status[sizeof service->status];

	snprintf(status, sizeof status,
		 "STATUS=Forwarding with %zu rules, generation %" PRIu64 "%s",
		 edition_rule_count(book->current), (uint64_t)book->generation,
		 book->reload_error.text ? "; the last reload failed" : "");
	if (strcmp(status, service->status) != 0)
		sd_notify(0, status);
	memcpy(service->status, status, sizeof status);
}

/* One stuck worker loses its share of the traffic, so the watchdog needs progress from all. */
static bool all_workers_advanced(struct service *service, const struct forwarder *forwarder)
{
	uint64_t rounds[MAX_WORKERS];

	for (unsigned i = 0; i < forwarder->worker_count; i++) {
		struct datapath_stats stats;

		datapath_worker_stats(forwarder->datapath, i, &stats);
		if (stats.rounds == service->rounds[i])
			return false;
		rounds[i] = stats.rounds;
	}
	memcpy(service->rounds, rounds, forwarder->worker_count * sizeof *rounds);
	return true;
}

void service_start(struct service *service, const struct control *control)
{
	uint64_t microseconds;

	if (sd_watchdog_enabled(0, &microseconds) > 0)
		service->interval = (double)microseconds * 1e-6 / FEEDS_PER_TIMEOUT;
	describe(service, control);
	service->ready = sd_notify(0, "READY=1") > 0;
}

void service_tick(struct service *service, const struct control *control)
{
	double now = clock_seconds();

	if (!service->ready)
		return;
	if (now >= service->described_at + DESCRIBE_SECONDS) {
		describe(service, control);
		service->described_at = now;
	}
	if (service->interval > 0 && now >= service->fed_at + service->interval &&
	    all_workers_advanced(service, &control->forwarder)) {
		sd_notify(0, "WATCHDOG=1");
		service->fed_at = now;
	}
}

void service_stop(struct service *service)
{
	if (service->ready)
		sd_notify(0, "STOPPING=1");
	service->ready = false;
}
