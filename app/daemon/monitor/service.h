/*
 * What systemd hears from Weir: readiness, a status line and the watchdog. Without systemd these
 * calls do nothing.
 *
 * A reload sends no RELOADING=1. The READY=1 that must follow it would tell systemd that the reload
 * worked, before the unit's `weir ctl reload` could say that it did not.
 */
#pragma once

#include "daemon/control.h"

struct service {
	/* Seconds between feeds of the watchdog, or 0 if there is none. */
	double interval;
	double fed_at, described_at;
	/* Each worker's count of rounds at the last feed. */
	uint64_t rounds[MAX_WORKERS];
	char status[256];
	bool ready;
};

/* For the control thread, while the workers forward. */
void service_start(struct service *service, const struct control *control);
void service_tick(struct service *service, const struct control *control);
void service_stop(struct service *service);
