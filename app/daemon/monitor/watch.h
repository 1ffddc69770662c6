/*
 * The ways to watch a running firewall from outside: Prometheus, DPDK's telemetry, dpdk-dumpcap
 * and systemd. All of them read what daemon/api/report.h reports, and none changes anything.
 */
#pragma once

#include "daemon/monitor/endpoint.h"
#include "daemon/monitor/service.h"

/* Zero-initialise it. */
struct watch {
	struct endpoint endpoint;
	struct service service;
	bool offers_capture;
};

/* Before control_start(), so that an address in use leaves the ports untouched. */
bool watch_open(struct watch *watch, const union endpoint_address *metrics, struct error *error);
/* After control_start(). */
bool watch_start(struct watch *watch, struct control *control, struct error *error);
/* After each control_step(). */
void watch_tick(struct watch *watch, const struct control *control);
/* Before control_stop(). It may follow any of the above, even a failed one, and may be repeated. */
void watch_close(struct watch *watch);
