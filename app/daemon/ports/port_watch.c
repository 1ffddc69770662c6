/* For the events of a device that the kernel wants back. */
#define ALLOW_EXPERIMENTAL_API

#include "daemon/ports/port_watch.h"

#include <sys/eventfd.h>
#include <unistd.h>

#include <rte_dev.h>
#include <rte_ethdev.h>

#include "base/clock.h"
#include "daemon/log.h"
#include "daemon/ports/claim.h"

enum {
	CHECK_MILLISECONDS = 100,
	/* Packets for a port are dropped until its link is seen to be up, so that is urgent. */
	URGENT_MILLISECONDS = 10,
	GRACE_NAP_MICROSECONDS = 100,
	LONGEST_RETRY_SECONDS = 8,
	/* What copper takes to negotiate. */
	SETTLE_SECONDS = 10,
};

#define FIRST_RETRY_SECONDS 0.125

enum {
	EVENT_RESET = 1,
	EVENT_REMOVED = 2,
};

static const enum rte_eth_event_type device_events[] = {
	RTE_ETH_EVENT_INTR_LSC,
	RTE_ETH_EVENT_INTR_RESET,
	RTE_ETH_EVENT_INTR_RMV,
	RTE_ETH_EVENT_RECOVERY_FAILED,
};

static void raise_events(struct port_care *care, unsigned events)
{
	__atomic_fetch_or(&care->events, events, __ATOMIC_RELAXED);
	eventfd_write(care->watch->wake, 1);
}

static int on_device_event(uint16_t device, enum rte_eth_event_type type, void *care, void *unused)
{
	(void)device, (void)unused;
	raise_events(care, type == RTE_ETH_EVENT_INTR_LSC     ? 0
			   : type == RTE_ETH_EVENT_INTR_RESET ? EVENT_RESET
							      : EVENT_REMOVED);
	return 0;
}

static void on_bus_event(const char *name, enum rte_dev_event_type type, void *user)
{
	struct port_watch *watch = user;

	for (unsigned i = 0; type == RTE_DEV_EVENT_REMOVE && i < watch->port_count; i++)
		if (strcmp(name, watch->ports[i].bare_device) == 0)
			raise_events(&watch->care[i], EVENT_REMOVED);
}

static void subscribe(struct port_watch *watch, unsigned index)
{
	for (size_t i = 0; i < RTE_DIM(device_events); i++)
		rte_eth_dev_callback_register(watch->ports[index].path.device, device_events[i],
					      on_device_event, &watch->care[index]);
}

static void unsubscribe(struct port_watch *watch, unsigned index)
{
	for (size_t i = 0; i < RTE_DIM(device_events); i++)
		while (rte_eth_dev_callback_unregister(watch->ports[index].path.device,
						       device_events[i], on_device_event,
						       &watch->care[index]) == -EAGAIN)
			usleep(GRACE_NAP_MICROSECONDS);
}

static bool is_stopping(const struct port_watch *watch)
{
	return __atomic_load_n(&watch->stopping, __ATOMIC_RELAXED);
}

/* Returns false if Weir is told to stop while a worker is stuck. */
static bool pause_ports(struct port_watch *watch, uint32_t ports)
{
	for (; ports; ports &= ports - 1)
		datapath_pause_port(watch->datapath, __builtin_ctz(ports));
	uint64_t token = datapath_grace_start(watch->datapath);

	while (!datapath_grace_passed(watch->datapath, token)) {
		if (is_stopping(watch))
			return false;
		usleep(GRACE_NAP_MICROSECONDS);
	}
	return true;
}

static void check_link(struct port_watch *watch, unsigned index)
{
	struct port *port = &watch->ports[index];

	pthread_mutex_lock(&port->lock);
	bool up = port->started && !watch->care[index].held && port_has_link(port);

	pthread_mutex_unlock(&port->lock);
	datapath_set_link(watch->datapath, index, up);
	if (atomic_exchange(&port->link_up, up) != up)
		log_info("port %s: link %s", port->name, up ? "up" : "down");
}

static void resume(struct port_watch *watch, unsigned index)
{
	if (watch->ports[index].started)
		datapath_resume_port(watch->datapath, index, &watch->ports[index].path);
	check_link(watch, index);
}

/* Leaves the port started if a reset was enough, and else closed. */
static void take_down(struct port_watch *watch, unsigned index, bool reset)
{
	struct port *port = &watch->ports[index];
	struct error error = {0};

	if (!pause_ports(watch, 1U << index))
		return;
	pthread_mutex_lock(&port->lock);
	if (!reset || !port_reset(port, &watch->plan, &error)) {
		log_warning("port %s (%s) is gone%s%s; Weir will attach again when it is back",
			    port->name, port->device, reset ? ": " : "",
			    reset ? error_text(&error) : "");
		unsubscribe(watch, index);
		port_close(port);
	}
	pthread_mutex_unlock(&port->lock);
	error_clear(&error);
	watch->care[index].retry_delay = watch->care[index].retry_time = 0;
	watch->care[index].held = false;
	resume(watch, index);
}

static void bring_back(struct port_watch *watch, unsigned index)
{
	struct port *port = &watch->ports[index];
	struct port_care *care = &watch->care[index];
	struct error error = {0};

	if (clock_seconds() < care->retry_time || !port_is_present(port))
		return;
	pthread_mutex_lock(&port->lock);
	bool back = port_reopen(port, &watch->plan, &error);

	pthread_mutex_unlock(&port->lock);
	if (back) {
		log_info("port %s: attached again, through %s", port->name, port->driver);
		__atomic_store_n(&care->events, 0, __ATOMIC_RELAXED);
		subscribe(watch, index);
		resume(watch, index);
		return;
	}
	if (!care->retry_delay)
		log_warning("port %s (%s): %s; trying again", port->name, port->device,
			    error_text(&error));
	error_clear(&error);
	care->retry_delay = RTE_MIN(RTE_MAX(2 * care->retry_delay, FIRST_RETRY_SECONDS),
				    (double)LONGEST_RETRY_SECONDS);
	care->retry_time = clock_seconds() + care->retry_delay;
}

static void look_after(struct port_watch *watch, unsigned index)
{
	struct port *port = &watch->ports[index];
	unsigned events = __atomic_exchange_n(&watch->care[index].events, 0, __ATOMIC_RELAXED);

	claim_tidy(port->claim);
	if (!port->started) {
		bring_back(watch, index);
	} else if (events & EVENT_REMOVED || port_is_gone(port)) {
		take_down(watch, index, false);
	} else if (events & EVENT_RESET) {
		log_warning("port %s: the device asks for a reset", port->name);
		take_down(watch, index, true);
	}
	check_link(watch, index);
}

static void hold(struct port_watch *watch, unsigned index, bool held)
{
	struct port *port = &watch->ports[index];
	struct port_care *care = &watch->care[index];

	if (care->held == held || !port->started)
		return;
	care->held = held;
	care->settled_time = clock_seconds() + SETTLE_SECONDS;
	pthread_mutex_lock(&port->lock);
	bool done = port_set_link(port, !held);

	pthread_mutex_unlock(&port->lock);
	if (!done)
		log_warning("port %s: its driver cannot set the link", port->name);
	else if (held)
		log_info("port %s: following its partner down", port->name);
	check_link(watch, index);
}

/* A link that Weir holds down, or has only just let up, says nothing about the cable. */
static void follow_partner(struct port_watch *watch, unsigned index)
{
	unsigned partner = watch->ports[index].path.partner;
	struct port_care *care = &watch->care[partner];

	if (watch->ports[partner].link_up) {
		care->settled_time = 0;
		hold(watch, index, false);
	} else if (partner != index && !care->held && clock_seconds() > care->settled_time) {
		hold(watch, index, true);
	}
}

static void serve_memif(struct port_watch *watch)
{
	for (struct relay_call *call; (call = memif_relay_serve(&watch->relay));) {
		const struct relay_socket *socket = call->socket;

		if (!pause_ports(watch, socket->ports))
			return;
		memif_relay_hang_up(&watch->relay, call);
		for (uint32_t ports = socket->ports; ports; ports &= ports - 1) {
			/* The driver's client dials only when it starts. */
			if (socket->server)
				resume(watch, __builtin_ctz(ports));
			else
				take_down(watch, __builtin_ctz(ports), true);
		}
		if (!socket->server)
			usleep(URGENT_MILLISECONDS * 1000);
	}
}

static void *run(void *user)
{
	struct port_watch *watch = user;

	while (!is_stopping(watch)) {
		struct pollfd descriptors[1 + RELAY_DESCRIPTORS] = {{watch->wake, POLLIN, 0}};
		bool urgent = false;

		serve_memif(watch);
		for (unsigned i = 0; i < watch->port_count; i++)
			look_after(watch, i);
		for (unsigned i = 0; i < watch->port_count; i++) {
			if (watch->links_follow)
				follow_partner(watch, i);
			urgent |= !watch->ports[i].link_up;
		}
		poll(descriptors, 1 + memif_relay_descriptors(&watch->relay, descriptors + 1),
		     urgent ? URGENT_MILLISECONDS : CHECK_MILLISECONDS);
		eventfd_read(watch->wake, &(eventfd_t){0});
	}
	return NULL;
}

static void stop_listening(struct port_watch *watch)
{
	rte_dev_event_callback_unregister(NULL, on_bus_event, watch);
	for (unsigned i = 0; i < watch->port_count; i++)
		if (watch->ports[i].started)
			unsubscribe(watch, i);
	close(watch->wake);
}

bool port_watch_start(struct port_watch *watch, struct error *error)
{
	watch->wake = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
	if (watch->wake < 0)
		return fail(error, "cannot watch the ports: %m");
	for (unsigned i = 0; i < watch->port_count; i++) {
		watch->care[i] = (struct port_care){
			.watch = watch, .settled_time = clock_seconds() + SETTLE_SECONDS};
		subscribe(watch, i);
		check_link(watch, i);
	}
	rte_dev_event_callback_register(NULL, on_bus_event, watch);
	errno = pthread_create(&watch->thread, NULL, run, watch);
	watch->running = !errno;
	if (watch->running) {
		pthread_setname_np(watch->thread, "weir-ports");
		return true;
	}
	fail(error, "cannot watch the ports: %m");
	stop_listening(watch);
	return false;
}

void port_watch_stop(struct port_watch *watch)
{
	if (!watch->running)
		return;
	__atomic_store_n(&watch->stopping, true, __ATOMIC_RELAXED);
	eventfd_write(watch->wake, 1);
	pthread_join(watch->thread, NULL);
	watch->running = false;
	for (unsigned i = 0; i < watch->port_count; i++)
		hold(watch, i, false);
	stop_listening(watch);
}
