/*
 * A feature of the running firewall keeps its options, commands, figures and life cycle in files of
 * its own, and has one row in features.c. Every member may be left out.
 *
 * `self` is the feature's state: `size` bytes, zeroed, into which its options are parsed. From
 * `ready` until `stopping`, every call is made with the control core's lock held, and none may
 * block: loop.h has timers and descriptors, and job.h takes slow work.
 */
#pragma once

#include <jansson.h>

#include "base/options.h"

struct control;
struct edition;
struct explain_world;
struct request;

/* A command of the control socket. See api/requests.h. */
struct command {
	const char *name;
	/* Sees to the client's answer, or fails with request->error. */
	bool (*run)(struct request *request);
	bool takes_arguments;
};

struct metric {
	/* Without "weir_". Those that end in _total are counters, and the others gauges. */
	const char *name;
	const char *member;
	const char *help;
};

/* Metrics whose values lie in report[part][member], as far as given. Absent ones are left out. */
struct metric_family {
	/* "status" or "stats", and a member of that. */
	const char *part, *member;
	/* If set, the place holds an array, and this label tells its elements apart by "name". */
	const char *label;
	struct metric metrics[12];
};

typedef bool feature_step(void *self, struct control *control, struct error *error);
typedef void feature_notice(void *self, struct control *control);
/* Adds members to `report`, as report_add() does. False means out of memory. */
typedef bool feature_report(void *self, const struct control *control, json_t *report);

struct feature {
	size_t size;
	/* Each ends with a zeroed element. The options are those of `weir run`. */
	const struct cli_option *options;
	const struct command *commands;
	const struct metric_family *metrics;
	feature_report *status, *stats;
	/* What it can tell `ctl explain`. The calls run on the loop, with the control core as
	 * `user`. */
	const struct explain_world *world;

	/* The ports have names. The rule file is unread, and there is no EAL and no other thread.
	 */
	feature_step *prepare;
	/* The ports and the datapath exist, but no rules yet. */
	feature_step *open;
	/* The first rules are published, and the workers are about to be launched. */
	feature_step *start;
	/* The workers forward. */
	feature_step *ready;

	/* Before each edition goes into force, the first included. A failure keeps the old rules.
	 */
	bool (*admit)(void *self, struct control *control, struct edition *next,
		      struct error *error);
	/* Every worker obeys control->book.current, which is new. */
	feature_notice *published;

	/* These two run if `start` succeeded: before the workers drain, and after they have ended.
	 */
	feature_notice *stopping, *stop;
	/* Always, whatever has run before. No worker or job runs, and the EAL is not yet stopped.
	 */
	feature_notice *close;
};

enum {
	FEATURES_MAX = 32
};

/* Ends with NULL. The steps run in this order, and the last three notices in reverse. */
extern const struct feature *const features[];

/* By position in the table. */
struct feature_states {
	void *of[FEATURES_MAX];
};

bool feature_states_new(struct feature_states *states);
/* Also frees the lists among the options. */
void feature_states_free(struct feature_states *states);
/* Lets one feature find another's state. */
void *feature_state(const struct control *control, const struct feature *feature);
