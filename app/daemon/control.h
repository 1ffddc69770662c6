/*
 * The control core: one thread that runs one event loop, while workers forward.
 *
 * Life cycle: control_start(), control_step() until it returns false, control_stop(),
 * control_free(). report.h gives the figures.
 */
#pragma once

#include "daemon/feature.h"
#include "daemon/job.h"
#include "daemon/ruleset/rulebook.h"

/* Zero selects the default of each member but the first and last. They must outlive the control
 * core. */
struct control_options {
	const char *rule_file;
	struct ruleset_options rules;
	struct forwarder_options forwarder;
	const char *socket, *socket_group, *state_directory, *log_file;
	bool log_json;
	double exit_idle;
	/* From feature_states_new(), with the features' options. */
	struct feature_states states;
};

struct control {
	const struct control_options *options;
	struct forwarder forwarder;
	struct outlet *messages;
	struct packet_log log;
	struct rulebook book;
	/* Lets builds reuse each other's work when the options bring no cache. */
	struct weir_cache *cache;
	struct server *server;
	sd_event *loop;
	struct jobs jobs;
	struct alarm ticker;
	/* How many features have started, and have not yet been told to stop. */
	size_t started;
	/* Setting it makes Weir stop. So does a fault, with `book.fatal`. */
	bool stopping;
	double started_at;

	/* For --exit-idle: the packet count and each worker's rounds when packets last moved. */
	uint64_t packets_moved, rounds[MAX_WORKERS];
	double moved_at;

	/* The control thread holds it while it works. Other threads take it to read figures. */
	pthread_mutex_t lock;
};

/*
 * Takes over SIGHUP, SIGINT and SIGTERM, so no other thread may exist yet. On success the workers
 * forward, unless a signal has already set `stopping`. Call control_free() in either case.
 */
bool control_start(struct control *control, const struct control_options *options,
		   struct error *error);
/* Waits at most a few milliseconds for work, and does it. */
bool control_step(struct control *control);
/* Drains the workers, after which the counters are final. Fails if Weir had to stop for a fault. */
bool control_stop(struct control *control, struct error *error);
void control_free(struct control *control);
