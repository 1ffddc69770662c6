#include "daemon/loop.h"

#include <string.h>

#include "base/clock.h"

enum {
	ACCURACY_MICROSECONDS = 1
};

static int on_time(sd_event_source *source, uint64_t time, void *user)
{
	struct alarm *alarm = user;

	(void)source, (void)time;
	if (alarm->period)
		alarm_set(alarm, alarm->period);
	alarm->handler(alarm->user);
	return 0;
}

static int on_input(sd_event_source *source, int descriptor, uint32_t events, void *user)
{
	struct alarm *alarm = user;

	(void)source, (void)descriptor, (void)events;
	alarm->handler(alarm->user);
	return 0;
}

bool alarm_every(struct alarm *alarm, sd_event *loop, double seconds, loop_handler *handler,
		 void *user, struct error *error)
{
	*alarm = (struct alarm){.handler = handler, .user = user, .period = seconds};
	int status = sd_event_add_time(loop, &alarm->source, CLOCK_MONOTONIC, UINT64_MAX,
				       ACCURACY_MICROSECONDS, on_time, alarm);

	if (status < 0)
		return fail(error, "cannot set a timer: %s", strerror(-status));
	if (seconds)
		alarm_set(alarm, seconds);
	return true;
}

bool alarm_on_input(struct alarm *alarm, sd_event *loop, int descriptor, loop_handler *handler,
		    void *user, struct error *error)
{
	*alarm = (struct alarm){.handler = handler, .user = user};
	int status = sd_event_add_io(loop, &alarm->source, descriptor, EPOLLIN, on_input, alarm);

	return status >= 0 || fail(error, "cannot wait for input: %s", strerror(-status));
}

void alarm_set(struct alarm *alarm, double seconds)
{
	sd_event_source_set_time(alarm->source, (uint64_t)((clock_seconds() + seconds) * 1e6));
	sd_event_source_set_enabled(alarm->source, SD_EVENT_ONESHOT);
}

void alarm_close(struct alarm *alarm)
{
	alarm->source = sd_event_source_disable_unref(alarm->source);
}
