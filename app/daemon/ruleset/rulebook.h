/*
 * The rules in force, and every way in which they change.
 *
 * Each way is an *update*, which runs as a job, so the loop only ever swaps a pointer. Updates
 * queue in three lanes, and the head of each lane runs:
 *
 * - Rebuilds make a new base. Changes go on meanwhile: a mark remembers how much of the journal the
 *   build has, and it catches up with the rest before it is published.
 * - Transactions amend the edition in force, or build a base if they reach too far for that. They
 *   enter the journal only once they are on the disk.
 * - Expiries and rollbacks wait for neither a build nor the disk.
 *
 * A trial keeps the edition before it, with a mark of its own, so that rolling back needs neither
 * the old file nor a build. An update ends after the grace period, so by then every worker obeys.
 */
#pragma once

#include "daemon/job.h"
#include "daemon/monitor/packet_log.h"
#include "daemon/state/origin.h"
#include "daemon/state/state_file.h"

enum update_kind {
	UPDATE_FIRST,
	UPDATE_RELOAD,
	/* Gives one set another list. */
	UPDATE_REPLACE,
	/* Forgets all run-time changes. */
	UPDATE_FLUSH,
	/* Merges the overlay into the tables. */
	UPDATE_FOLD,
	UPDATE_CHANGE,
	UPDATE_CONFIRM,
	UPDATE_ROLLBACK,
	UPDATE_EXPIRE,
};

enum lane {
	LANE_REBUILDS,
	LANE_TRANSACTIONS,
	LANE_URGENT,
	LANES,
};

struct update_request {
	enum update_kind kind;
	/* Who waits for the outcome, or NULL. */
	struct client *client;
	/* The file to read. For a reload, NULL is the one in force. */
	const char *path, *set;
	json_t *changes;
	/* Above 0, the update is on trial for this long. */
	double confirm_seconds;
	/* Accepts lists that have shrunk. */
	bool force;
};

struct update {
	/* It owns the strings and the changes. */
	struct update_request request;
	struct rulebook *book;
	struct update *next;
	struct job job;
	double started_at;
	/* When it began to wait for a file that may never come, or 0. */
	_Atomic double blocked_since;
	/* What it builds with, and gathers warnings by. */
	struct ruleset_options options;
	pthread_mutex_t warning_lock;

	bool succeeded;
	struct error error;
	json_t *warnings, *added;
};

struct rulebook {
	struct control *control;
	struct forwarder *forwarder;
	struct packet_log *log;
	struct ruleset_options options;

	/* The loop's own. */
	struct update *lanes[LANES];
	/* What workers may already obey, while the grace period runs. */
	struct edition *incoming;
	double changed_at, no_fold_before, no_urgency_before;
	uint64_t reloads, reload_failures;
	double reload_seconds;
	/* Of the last reload. Empty after one that succeeded. */
	struct error reload_error;
	/* Once `failed`, Weir must stop. With `stalled`, nothing may be freed or waited for. */
	struct error fatal;
	bool failed, stalled;

	/*
	 * The loop writes these for an update that holds `lock`, so both may read them. `current`
	 * is NULL until the first build is in force, and `fallback` outside a trial.
	 */
	struct edition *current, *fallback;
	struct shaper *shaper;
	/* Rises with each change to the rules. */
	uint64_t generation;
	double rollback_at;
	/* The journal's length, and how much of it the tables hold. */
	size_t change_count, folded_count;

	/* Held while an update reads or writes the following, and while it publishes. */
	pthread_mutex_t lock;
	change_list journal;
	/* The changes that `current` and `fallback` have. Only failed expiries lie beyond the
	 * first. */
	size_t enforced, fallback_mark;
	/* A rollback spoils whatever was being made from the rules before it. */
	uint64_t publications, rollbacks;

	/* Taken before `lock`, for the disk and for moving changes within the journal. */
	pthread_mutex_t commit;
	struct state_file *state;
	struct shelf shelf;

	/* On the scale of journal_clock(). */
	_Atomic double next_expiry;
	atomic_uint confirming;
	atomic_size_t skipped_changes;
	/* From rulebook_read() until the first build. */
	struct origin *first;
};

/* The steps of a start. The first opens the state directory, if any, and reads the rule file. */
bool rulebook_read(struct rulebook *book, const char *path, const char *state_directory,
		   struct error *error);
/* Queues it, and copies what it points to. The client gets its answer in any case. */
void rulebook_request(struct rulebook *book, struct update_request request);
/* Starts what is due. */
void rulebook_tick(struct rulebook *book);
/* `generation`, `rules` and `confirm_seconds`. */
json_t *rulebook_outcome(const struct rulebook *book);
bool rulebook_is_reloading(const struct rulebook *book);
/* Refuses the updates that wait. No job may be running. */
void rulebook_abandon(struct rulebook *book);
void rulebook_close(struct rulebook *book);

/* The work of each kind, on the update's thread. */
bool update_rebuild(struct update *update);
bool update_flush(struct update *update);
bool update_change(struct update *update);
bool update_expire(struct update *update);
bool update_confirm(struct update *update);
bool update_roll_back(struct update *update);

/* A warn function for the update's answer. Any of its build threads may call it. */
void update_warn(void *user, const char *message);
/* Builds `origin` with the changes. */
struct edition *update_build(struct update *update, struct origin *origin,
			     const change_list *changes);
/* The same for the saved changes, which must not stop a start. It may mark some as skipped. */
struct edition *update_build_first(struct update *update, struct origin *origin,
				   change_list *changes);
/*
 * With the lock held, puts `edition` in force, after giving it the journal's changes from `mark`
 * on. Hold the edition before it to free that outside the lock.
 */
bool update_enforce(struct update *update, struct edition *edition, size_t mark);
/* With the lock held. */
bool update_enforce_expiries(struct update *update, double now);
/* Options for an amendment, which shares nothing with a build. */
struct ruleset_options rulebook_amend_options(const struct rulebook *book);
