#include "daemon/control.h"

#include <errno.h>
#include <malloc.h>
#include <poll.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "daemon/api/protocol.h"
#include "daemon/api/requests.h"
#include "daemon/log.h"

enum {
	TICK_MILLISECONDS = 10,
	MMAP_THRESHOLD_BYTES = 1 << 20,
};

#define LINK_CHECK_SECONDS 0.1

static sigset_t block_signals(bool also_stop_signals)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGHUP);
	if (also_stop_signals) {
		sigaddset(&set, SIGINT);
		sigaddset(&set, SIGTERM);
	}
	pthread_sigmask(SIG_BLOCK, &set, NULL);
	return set;
}

static bool open_events(struct control *control, struct error *error)
{
	sigset_t set = block_signals(true);

	/* A reader that goes away, or a file size limit, is a failed write and no reason to die. */
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	control->signals = signalfd(-1, &set, SFD_NONBLOCK | SFD_CLOEXEC);
	control->book.wake = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
	return (control->signals >= 0 && control->book.wake >= 0) ||
	       fail(error, "cannot wait for signals: %m");
}

/* A replay by any user, or beside a running firewall, must work without naming a socket. */
static bool open_socket(struct control *control, struct error *error)
{
	const struct control_options *options = control->options;

	if (!options->socket)
		mkdir(DEFAULT_SOCKET_FOLDER, 0755);
	control->server = server_open(options->socket ? options->socket : DEFAULT_SOCKET,
				      options->socket_group, requests_handle, control, error);
	if (control->server || options->socket || options->socket_group)
		return control->server;
	log_warning("%s; 'weir ctl' cannot reach this firewall without --socket",
		    error_text(error));
	error_clear(error);
	return true;
}

static bool open_state(struct control *control, struct error *error)
{
	const char *directory = control->options->state_directory;

	if (directory)
		control->book.state = state_file_open(directory, &control->book.journal, error);
	return control->book.state || !directory;
}

static bool open_cache(struct control *control, struct error *error)
{
	struct weir_options *table = &control->book.options.matcher.table;
	struct weir_error problem;

	if (!table->cache)
		table->cache = control->cache = weir_cache_new(NULL, &problem);
	return table->cache || fail(error, "%s", problem.message);
}

/* The file is read first, so that a mistake in it leaves the ports untouched. */
static bool begin(struct control *control, struct error *error)
{
	const struct control_options *options = control->options;
	struct rulebook *book = &control->book;

	if (!forwarder_name_ports(&control->forwarder, &options->forwarder, error))
		return false;
	book->options.flatten.ports = control->forwarder.port_names;
	book->options.flatten.port_count = control->forwarder.port_count;
	book->options.flatten.bound = true;
	struct policy *source = policy_load(options->rule_file, &options->rules.load, error);

	if (!source)
		return false;
	bool begun = open_events(control, error) && open_state(control, error) &&
		     open_cache(control, error) && packet_log_open(&control->log, error) &&
		     open_socket(control, error) &&
		     forwarder_open(&control->forwarder, &options->forwarder, error) &&
		     rebuilds_begin(book, options->rule_file, source, error);

	policy_free(source);
	return begun;
}

bool control_start(struct control *control, const struct control_options *options,
		   struct error *error)
{
	struct rulebook *book = &control->book;

	*control = (struct control){
		.options = options,
		.log = {options->log_file, options->log_json, &control->forwarder},
		.book = {&control->forwarder, &control->log, options->rules, .wake = -1},
		.signals = -1,
		.lock = PTHREAD_MUTEX_INITIALIZER,
	};
	/* By default the threshold rises with each free, until old tables stay in the heap. */
	mallopt(M_MMAP_THRESHOLD, MMAP_THRESHOLD_BYTES);
	mallopt(M_TRIM_THRESHOLD, 2 * MMAP_THRESHOLD_BYTES);
	block_signals(false);
	if (!begin(control, error))
		return false;
	while (!book->current && control_step(control))
		continue;
	if (book->fatal.text)
		return fail(error, "%s", error_text(&book->fatal));
	if (control->stopping)
		return true;
	forwarder_launch(&control->forwarder);
	control->started_at = control->moved_at = clock_seconds();
	log_info("ready: rules %zu, engine %s, ports %u, workers %u",
		 edition_rule_count(book->current),
		 matcher_engine(book->current->base->ruleset->matcher),
		 control->forwarder.port_count, control->forwarder.worker_count);
	return true;
}

static void take_signals(struct control *control)
{
	struct signalfd_siginfo info;
	struct error error = {0};
	bool hangup = false;

	while (read(control->signals, &info, sizeof info) == sizeof info) {
		hangup |= info.ssi_signo == SIGHUP;
		control->stopping |= info.ssi_signo != SIGHUP;
	}
	if (!hangup)
		return;
	if (control->log.path && !packet_log_open(&control->log, &error))
		log_warning("%s", error_text(&error));
	error_clear(&error);
	rebuilds_request(&control->book, (struct rebuild){.kind = REBUILD_RELOAD});
}

/* Time in which a worker was not scheduled is not idle time: packets may be waiting for it. */
static bool has_idled_out(struct control *control, double now)
{
	const struct forwarder *forwarder = &control->forwarder;
	uint64_t packets = 0, rounds[MAX_WORKERS];
	bool all_polled = true;

	for (unsigned worker = 0; worker < forwarder->worker_count; worker++) {
		struct datapath_stats stats;

		datapath_worker_stats(forwarder->datapath, worker, &stats);
		for (unsigned port = 0; port < forwarder->port_count; port++)
			packets += stats.ports[port].rx.packets + stats.ports[port].tx.packets;
		rounds[worker] = stats.rounds;
		all_polled &= stats.rounds > control->rounds[worker] + 2;
	}
	if (packets == control->packets_moved)
		return all_polled && now - control->moved_at >= control->options->exit_idle;
	for (unsigned worker = 0; worker < forwarder->worker_count; worker++)
		control->rounds[worker] = rounds[worker];
	control->packets_moved = packets;
	control->moved_at = now;
	return false;
}

static void watch_forwarding(struct control *control)
{
	double now = clock_seconds();
	bool check_links = now >= control->links_checked_at + LINK_CHECK_SECONDS;

	/* Packets for a port are dropped until its link is seen to be up, so that is urgent. */
	for (unsigned i = 0; i < control->forwarder.port_count; i++)
		check_links |= !control->forwarder.ports[i].link_up;
	if (check_links) {
		forwarder_watch_links(&control->forwarder);
		control->links_checked_at = now;
	}
	packet_log_drain(&control->log, control->book.current, NULL);
	if (control->options->exit_idle && has_idled_out(control, now))
		control->stopping = true;
}

bool control_step(struct control *control)
{
	bool serving = control->server && control->forwarder.running;
	struct pollfd events[] = {
		{control->signals, POLLIN, 0},
		{control->book.wake, POLLIN, 0},
		{serving ? server_descriptor(control->server) : -1, POLLIN, 0},
	};

	if (control->stopping)
		return false;
	poll(events, sizeof events / sizeof *events, TICK_MILLISECONDS);
	pthread_mutex_lock(&control->lock);
	if (events[0].revents)
		take_signals(control);
	if (events[1].revents)
		eventfd_read(control->book.wake, &(eventfd_t){0});
	if (serving)
		server_serve(control->server);
	rulebook_tick(&control->book);
	if (control->book.fatal.text)
		control->stopping = true;
	else if (control->forwarder.running)
		watch_forwarding(control);
	pthread_mutex_unlock(&control->lock);
	return !control->stopping;
}

bool control_stop(struct control *control, struct error *error)
{
	if (control->book.fatal.text)
		return fail(error, "%s", error_text(&control->book.fatal));
	pthread_mutex_lock(&control->lock);
	control->book.stalled = !forwarder_drain(&control->forwarder, error);
	if (control->book.current)
		packet_log_drain(&control->log, control->book.current, NULL);
	pthread_mutex_unlock(&control->lock);
	return !control->book.stalled;
}

void control_free(struct control *control)
{
	rebuilds_close(&control->book);
	server_close(control->server);
	if (control->book.stalled)
		return;
	forwarder_stop(&control->forwarder);
	rulebook_close(&control->book);
	if (control->cache)
		weir_cache_free(control->cache);
	packet_log_close(&control->log);
	forwarder_close(&control->forwarder);
	if (control->signals >= 0)
		close(control->signals);
	if (control->book.wake >= 0)
		close(control->book.wake);
}
