#include "daemon/control.h"

#include <errno.h>
#include <malloc.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "daemon/api/protocol.h"
#include "daemon/api/requests.h"
#include "daemon/log.h"

enum {
	MMAP_THRESHOLD_BYTES = 1 << 20,
};

#define TICK_SECONDS 0.01

static void block_signal(int number)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, number);
	pthread_sigmask(SIG_BLOCK, &set, NULL);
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

static void watch_forwarding(void *user)
{
	struct control *control = user;
	const struct rulebook *book = &control->book;
	double now = clock_seconds();

	packet_log_drain(&control->log, book->incoming ? book->incoming : book->current,
			 book->current, false);
	if (control->options->exit_idle && has_idled_out(control, now))
		control->stopping = true;
}

static int take_signal(sd_event_source *source, const struct signalfd_siginfo *info, void *user)
{
	struct control *control = user;

	(void)source;
	if (info->ssi_signo != SIGHUP) {
		control->stopping = true;
		return 0;
	}
	if (control->log.outlet)
		outlet_reopen(control->log.outlet);
	rulebook_request(&control->book, (struct update_request){.kind = UPDATE_RELOAD});
	return 0;
}

static bool open_loop(struct control *control, struct error *error)
{
	int status = sd_event_new(&control->loop);

	return status >= 0 ? jobs_open(&control->jobs, control->loop, error)
			   : fail(error, "cannot make an event loop: %s", strerror(-status));
}

static bool take_over_signals(struct control *control, struct error *error)
{
	static const int numbers[] = {SIGHUP, SIGINT, SIGTERM};

	/* A reader that goes away, or a file size limit, is a failed write and no reason to die. */
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++) {
		block_signal(numbers[i]);
		int status =
			sd_event_add_signal(control->loop, NULL, numbers[i], take_signal, control);

		if (status < 0)
			return fail(error, "cannot wait for signals: %s", strerror(-status));
	}
	return true;
}

#define EACH_FEATURE(control, step, error) \
	each_feature(control, offsetof(struct feature, step), error)

static bool each_feature(struct control *control, size_t offset, struct error *error)
{
	for (size_t i = 0; features[i]; i++) {
		feature_step *step = *(feature_step *const *)((const char *)features[i] + offset);

		if (step && !step(control->options->states.of[i], control, error))
			return false;
		control->started += offset == offsetof(struct feature, start);
	}
	return true;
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

static bool open_logs(struct control *control, struct error *error)
{
	control->messages = outlet_open(NULL, error);
	log_through(control->messages);
	return control->messages && packet_log_open(&control->log, error);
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
	book->options.flatten.bound = book->options.flatten.wire = true;
	return open_loop(control, error) && EACH_FEATURE(control, prepare, error) &&
	       rulebook_read(book, options->rule_file, options->state_directory, error) &&
	       take_over_signals(control, error) && open_cache(control, error) &&
	       open_logs(control, error) && open_socket(control, error) &&
	       forwarder_open(&control->forwarder, &options->forwarder, error) &&
	       EACH_FEATURE(control, open, error);
}

bool control_start(struct control *control, const struct control_options *options,
		   struct error *error)
{
	struct rulebook *book = &control->book;

	*control = (struct control){
		.options = options,
		.log = {options->log_file, options->log_json, &control->forwarder,
			&book->options.flatten},
		.book = {control, &control->forwarder, &control->log, options->rules,
			 .lock = PTHREAD_MUTEX_INITIALIZER, .commit = PTHREAD_MUTEX_INITIALIZER},
		.jobs.wake = -1,
		.lock = PTHREAD_MUTEX_INITIALIZER,
	};
	/* By default the threshold rises with each free, until old tables stay in the heap. */
	mallopt(M_MMAP_THRESHOLD, MMAP_THRESHOLD_BYTES);
	mallopt(M_TRIM_THRESHOLD, 2 * MMAP_THRESHOLD_BYTES);
	block_signal(SIGHUP);
	if (!begin(control, error))
		return false;
	rulebook_request(book, (struct update_request){.kind = UPDATE_FIRST});
	rulebook_tick(book);
	while (!book->failed && book->lanes[LANE_REBUILDS] && control_step(control))
		continue;
	if (book->failed)
		return fail(error, "%s", error_text(&book->fatal));
	if (control->stopping)
		return true;
	if (!EACH_FEATURE(control, start, error))
		return false;
	forwarder_launch(&control->forwarder);
	outlet_follow(control->messages);
	outlet_follow(control->log.outlet);
	control->started_at = control->moved_at = clock_seconds();
	pthread_mutex_lock(&control->lock);
	bool ready = alarm_every(&control->ticker, control->loop, TICK_SECONDS, watch_forwarding,
				 control, error) &&
		     (!control->server || server_start(control->server, control->loop, error)) &&
		     EACH_FEATURE(control, ready, error);

	pthread_mutex_unlock(&control->lock);
	if (!ready)
		return false;
	log_info("ready: rules %zu, engine %s, ports %u, workers %u",
		 edition_rule_count(book->current),
		 matcher_engine(book->current->base->ruleset->matcher),
		 control->forwarder.port_count, control->forwarder.worker_count);
	return true;
}

bool control_step(struct control *control)
{
	if (control->stopping)
		return false;
	int status = sd_event_prepare(control->loop);

	if (status == 0)
		status = sd_event_wait(control->loop, UINT64_MAX);
	pthread_mutex_lock(&control->lock);
	if (status > 0)
		status = sd_event_dispatch(control->loop);
	if (status < 0)
		control->book.failed =
			!fail(&control->book.fatal, "the event loop failed: %s", strerror(-status));
	rulebook_tick(&control->book);
	control->stopping |= control->book.failed || control->book.fatal.text;
	pthread_mutex_unlock(&control->lock);
	return !control->stopping;
}

/* Other threads may be waiting for the lock, so features end them without it. */
static bool wind_down(struct control *control, struct error *error)
{
	void *const *states = control->options->states.of;
	size_t started = control->started;

	control->started = 0;
	for (size_t i = started; i--;)
		if (features[i]->stopping)
			features[i]->stopping(states[i], control);
	jobs_close(&control->jobs);
	if (!control->book.stalled)
		control->book.stalled = !forwarder_drain(&control->forwarder, error);
	for (size_t i = started; !control->book.stalled && i--;)
		if (features[i]->stop)
			features[i]->stop(states[i], control);
	return !control->book.stalled;
}

bool control_stop(struct control *control, struct error *error)
{
	bool drained = wind_down(control, error);

	if (control->book.failed || control->book.fatal.text)
		return fail(error, "%s", error_text(&control->book.fatal));
	if (control->book.current)
		packet_log_drain(&control->log, control->book.current, NULL, true);
	return drained;
}

static void close_messages(struct control *control)
{
	log_through(NULL);
	outlet_close(control->messages);
}

void control_free(struct control *control)
{
	struct error ignored = {0};

	wind_down(control, &ignored);
	error_clear(&ignored);
	rulebook_abandon(&control->book);
	server_close(control->server);
	if (control->book.stalled) {
		close_messages(control);
		return;
	}
	for (size_t i = FEATURES_MAX; i--;)
		if (features[i] && features[i]->close)
			features[i]->close(control->options->states.of[i], control);
	rulebook_close(&control->book);
	if (control->cache)
		weir_cache_free(control->cache);
	packet_log_close(&control->log);
	forwarder_close(&control->forwarder);
	alarm_close(&control->ticker);
	sd_event_unref(control->loop);
	close_messages(control);
}
