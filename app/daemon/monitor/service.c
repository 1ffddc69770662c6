/*
 * What systemd hears from Weir: readiness, a status line and the watchdog.
 *
 * A reload sends no RELOADING=1. The READY=1 that must follow it would tell systemd that the reload
 * worked, before the unit's `weir ctl reload` could say that it did not.
 */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <systemd/sd-daemon.h>

#include "daemon/control.h"

#define DESCRIBE_SECONDS 0.25
#define FEEDS_PER_TIMEOUT 4

struct service {
	const struct control *control;
	struct alarm describer, feeder;
	/* Each worker's count of rounds at the last feed. */
	uint64_t rounds[MAX_WORKERS];
	char status[256];
};

static void describe(void *user)
{
	struct service *service = user;
	const struct rulebook *book = &service->control->book;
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

static void feed(void *user)
{
	struct service *service = user;

	if (all_workers_advanced(service, &service->control->forwarder))
		sd_notify(0, "WATCHDOG=1");
}

static bool announce(void *self, struct control *control, struct error *error)
{
	struct service *service = self;
	uint64_t microseconds;

	service->control = control;
	describe(service);
	if (sd_notify(0, "READY=1") <= 0)
		return true;
	return alarm_every(&service->describer, control->loop, DESCRIBE_SECONDS, describe, service,
			   error) &&
	       (sd_watchdog_enabled(0, &microseconds) <= 0 ||
		alarm_every(&service->feeder, control->loop,
			    (double)microseconds * 1e-6 / FEEDS_PER_TIMEOUT, feed, service, error));
}

static void take_leave(void *self, struct control *control)
{
	struct service *service = self;

	(void)control;
	sd_notify(0, "STOPPING=1");
	alarm_close(&service->describer);
	alarm_close(&service->feeder);
}

const struct feature service_feature = {
	.size = sizeof(struct service), .ready = announce, .stopping = take_leave};
