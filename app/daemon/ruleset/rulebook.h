/*
 * The rules in force, and every way in which they change. It belongs to the control thread.
 *
 * An instant change appends to the journal and amends the current edition. A reload, and a fold
 * that merges the overlay into the tables, build a new base in the background, one at a time.
 * Changes go on meanwhile: a mark remembers how much of the journal the build has, and the rest
 * becomes the new base's first overlay. A reload on trial keeps the edition before it, with a mark
 * of its own, so that rolling back needs neither the old file nor a build.
 *
 * Publishing waits out the grace period, a burst's time. When a call returns, every worker obeys.
 */
#pragma once

#include "daemon/monitor/packet_log.h"
#include "daemon/ruleset/builder.h"
#include "daemon/ruleset/state_file.h"

enum rebuild_kind {
	REBUILD_FIRST,
	REBUILD_RELOAD,
	REBUILD_FOLD,
	/* Forgets all run-time changes. */
	REBUILD_FLUSH,
};

struct rebuild {
	enum rebuild_kind kind;
	/* For a reload. NULL is the file in force. */
	char *path;
	/* Above 0, the reload is on trial for this long. */
	double confirm_seconds;
	/* Who waits for the outcome, or NULL. */
	struct client *client;
};

struct rulebook {
	struct control *control;
	struct forwarder *forwarder;
	struct packet_log *log;
	struct ruleset_options options;

	/* NULL until the first build is in force. */
	struct edition *current;
	struct shaper *shaper;
	/* `generation` rises with each change to the rules; `publications` also with each fold. */
	uint64_t generation, publications;

	change_list journal;
	struct state_file *state;
	/* The changes that `current` has. Only expiries that failed to publish lie beyond. */
	size_t enforced;
	/* On the scale of journal_clock(). */
	double next_expiry;
	double changed_at, no_fold_before;

	struct builder *build;
	struct rebuild running;
	size_t build_mark;
	VECTOR(struct rebuild) waiting;

	struct edition *fallback;
	size_t fallback_mark;
	double rollback_at;

	uint64_t reloads, reload_failures;
	double reload_seconds;
	/* Of the last reload. Empty after one that succeeded. */
	struct error reload_error;
	/* Once `failed`, Weir must stop. With `stalled`, nothing may be freed or waited for. */
	struct error fatal;
	bool failed, stalled;
};

/* Applies a request's changes as one transaction. Returns the outcome, or NULL. */
json_t *rulebook_change(struct rulebook *book, json_t *changes, struct error *error);
bool rulebook_confirm(struct rulebook *book, struct error *error);
/* `generation`, `rules` and `confirm_seconds`. */
json_t *rulebook_outcome(const struct rulebook *book);
/* Does what is due: expiries, a rollback, and the end and start of builds. */
void rulebook_tick(struct rulebook *book);
void rulebook_close(struct rulebook *book);

/* Puts `next` in force, and takes over the reference even when it fails. */
bool rulebook_publish(struct rulebook *book, struct edition *next, struct error *error);
/* `edition` with the journal's changes from `mark` on. */
struct edition *rulebook_catch_up(struct rulebook *book, struct edition *edition, size_t mark,
				  struct error *error);

/* In rebuilds.c. The first build takes a reference to `source`. */
bool rebuilds_begin(struct rulebook *book, const char *path, struct policy *source,
		    struct error *error);
/* Queues it, and copies the path. The client gets its answer in any case. */
void rebuilds_request(struct rulebook *book, struct rebuild rebuild);
void rebuilds_tick(struct rulebook *book);
void rebuilds_cancel_fold(struct rulebook *book);
void rebuilds_close(struct rulebook *book);
