/*
 * Timers and descriptors on the control core's sd-event loop. Handlers run on the control thread,
 * with its lock held, and should return within a few milliseconds.
 */
#pragma once

#include <systemd/sd-event.h>

#include "base/error.h"

typedef void loop_handler(void *user);

/* Zero-initialise it. It must stay in place until alarm_close(). */
struct alarm {
	sd_event_source *source;
	loop_handler *handler;
	void *user;
	double period;
};

/* Calls the handler every `seconds`, first after that long. With 0 it waits for alarm_set(). */
bool alarm_every(struct alarm *alarm, sd_event *loop, double seconds, loop_handler *handler,
		 void *user, struct error *error);
/* Calls the handler whenever the descriptor is readable, or has failed. It stays the caller's. */
bool alarm_on_input(struct alarm *alarm, sd_event *loop, int descriptor, loop_handler *handler,
		    void *user, struct error *error);
/* Moves a timer's next call. With 0, other events still get their turn first. */
void alarm_set(struct alarm *alarm, double seconds);
/* May be repeated, and called from the handler. */
void alarm_close(struct alarm *alarm);
