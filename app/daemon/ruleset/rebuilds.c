/* The updates that make a new base: the first build, reloads, new lists, folds and flushes. */
#include <malloc.h>
#include <sys/resource.h>

#include "daemon/log.h"
#include "daemon/ruleset/rulebook.h"

enum {
	/* Where CPUs are shared, workers and transactions come first. */
	BUILD_NICENESS = 5
};

#define ON_TRIAL "a trial is waiting for confirmation; confirm it or roll it back first"

/* One try at a rebuild. A rollback spoils it, and it is then made again. */
struct attempt {
	struct update *update;
	/* In force when it began. */
	struct origin *before;
	struct origin *origin;
	change_list changes;
	size_t mark;
	uint64_t rollbacks;
	bool stale;
};

static void warn_of(struct update *update, struct error *problem)
{
	fail(problem, "warning: %s", error_text(problem));
	update_warn(update, error_text(problem));
	error_clear(problem);
}

static struct origin *read_origin(struct attempt *attempt)
{
	struct update *update = attempt->update;
	const struct update_request *request = &update->request;
	struct origin_order order = {.shelf = &update->book->shelf,
				     .before = attempt->before,
				     .options = &update->options,
				     .force = request->force,
				     .blocked_since = &update->blocked_since};

	if (request->kind == UPDATE_RELOAD)
		return origin_read(&order, request->path ? request->path : attempt->before->path,
				   &update->error);
	if (request->kind == UPDATE_REPLACE)
		return origin_replace(&order, request->set, request->path, &update->error);
	return origin_hold(attempt->before);
}

/* Compacting moves changes, so it waits for a time when no mark points into the journal. */
static bool take_changes(struct attempt *attempt)
{
	struct rulebook *book = attempt->update->book;
	struct error problem = {0};

	pthread_mutex_lock(&book->commit);
	pthread_mutex_lock(&book->lock);
	bool tidy = !book->fallback && book->enforced == book->journal.count;

	if (tidy) {
		journal_compact(&book->journal, attempt->before->source);
		book->enforced = book->journal.count;
	}
	attempt->mark = book->journal.count;
	bool copied = journal_copy_live(&attempt->changes, book->journal.items, attempt->mark);

	pthread_mutex_unlock(&book->lock);
	if (tidy &&
	    !state_file_trim(book->state, attempt->before->source, journal_clock(), &problem))
		log_warning("%s", error_text(&problem));
	pthread_mutex_unlock(&book->commit);
	error_clear(&problem);
	return copied || fail_no_memory(&attempt->update->error);
}

/* Tells the disk which files a restart is to use. Only a new list depends on that. */
static bool note_origin(struct update *update, const struct origin *origin, bool on_trial)
{
	struct shelf *shelf = &update->book->shelf;
	struct error problem = {0};

	if (update->request.kind == UPDATE_REPLACE)
		return shelf_note(shelf, on_trial ? shelf->confirmed : origin->record,
				  on_trial ? origin->record : shelf->unconfirmed, &update->error);
	if (!on_trial && shelf->unconfirmed && origin_has_files(origin, shelf->unconfirmed) &&
	    !origin_has_files(origin, shelf->confirmed))
		update_warn(update,
			    "warning: these are the rules of a trial that was not confirmed");
	if (!shelf_note(shelf, on_trial ? shelf->confirmed : origin->record,
			on_trial ? origin->record : NULL, &problem))
		warn_of(update, &problem);
	return true;
}

static bool install(struct attempt *attempt, struct edition *built)
{
	struct update *update = attempt->update;
	struct rulebook *book = update->book;
	enum update_kind kind = update->request.kind;
	struct shelf earlier = book->shelf;
	struct error ignored = {0};

	pthread_mutex_lock(&book->lock);
	bool in_trial = book->fallback, asks_for_trial = update->request.confirm_seconds;

	pthread_mutex_unlock(&book->lock);
	if (kind == UPDATE_REPLACE && in_trial && !asks_for_trial)
		return fail(&update->error, ON_TRIAL);
	json_incref(earlier.confirmed);
	json_incref(earlier.unconfirmed);
	bool done = kind == UPDATE_FOLD ||
		    note_origin(update, attempt->origin, in_trial || asks_for_trial);

	pthread_mutex_lock(&book->lock);
	struct edition *old = edition_hold(book->current);

	attempt->stale = book->rollbacks != attempt->rollbacks;
	done = done && !attempt->stale && !job_is_cancelled(&update->job) &&
	       update_enforce(update, built, attempt->mark);
	pthread_mutex_unlock(&book->lock);
	if (!done && kind != UPDATE_FOLD)
		shelf_note(&book->shelf, earlier.confirmed, earlier.unconfirmed, &ignored);
	error_clear(&ignored);
	shelf_close(&earlier);
	edition_release(old);
	return done;
}

static bool rebuild(struct update *update, bool *stale)
{
	struct rulebook *book = update->book;
	struct attempt attempt = {.update = update};
	struct edition *built = NULL;
	bool done = false;

	json_array_clear(update->warnings);
	pthread_mutex_lock(&book->lock);
	attempt.before = origin_hold(book->current->base->origin);
	attempt.rollbacks = book->rollbacks;
	pthread_mutex_unlock(&book->lock);
	attempt.origin = read_origin(&attempt);
	if (attempt.origin && take_changes(&attempt))
		built = update_build(update, attempt.origin, &attempt.changes);
	pthread_mutex_lock(&book->commit);
	done = built && install(&attempt, built);
	if (update->request.kind != UPDATE_FOLD)
		shelf_sweep(&book->shelf);
	pthread_mutex_unlock(&book->commit);
	edition_release(built);
	origin_release(attempt.origin);
	origin_release(attempt.before);
	journal_free(&attempt.changes);
	*stale = attempt.stale && !job_is_cancelled(&update->job);
	return done;
}

/* No other update can run yet. */
static bool build_first(struct update *update)
{
	struct rulebook *book = update->book;
	struct origin *origin = book->first;
	struct error problem = {0};

	policy_report_warnings(origin->read, WARNING_GENERAL, update_warn, update);
	book->next_expiry = journal_expire(&book->journal, journal_clock());
	journal_compact(&book->journal, origin->source);
	struct edition *built = update_build_first(update, origin, &book->journal);

	pthread_mutex_lock(&book->commit);
	if (built && !shelf_note(&book->shelf, origin->record,
				 origin->held_back ? book->shelf.unconfirmed : NULL, &problem))
		warn_of(update, &problem);
	if (built)
		shelf_sweep(&book->shelf);
	pthread_mutex_lock(&book->lock);
	bool done = built && update_enforce(update, built, book->journal.count);

	pthread_mutex_unlock(&book->lock);
	pthread_mutex_unlock(&book->commit);
	edition_release(built);
	origin_release(origin);
	book->first = NULL;
	return done;
}

bool update_rebuild(struct update *update)
{
	bool done = false, stale = update->request.kind != UPDATE_FIRST;

	/* On Linux this sets the calling thread alone, and the threads that it starts. */
	setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, 0) + BUILD_NICENESS);
	if (!stale)
		done = build_first(update);
	while (stale)
		done = rebuild(update, &stale);
	/* Gives the old tables and the build's scratch space back to the system. */
	malloc_trim(0);
	return done;
}

static bool forget_changes(struct update *update, struct edition *built, struct origin *before)
{
	struct rulebook *book = update->book;
	struct origin *origin = built->base->origin;
	struct error problem = {0};
	change_list forgotten = {0};
	bool done = state_file_rewrite(book->state, NULL, 0, &update->error) &&
		    (origin == before || shelf_note(&book->shelf, origin->record, NULL, &problem) ||
		     shelf_forget(&book->shelf, &update->error));

	pthread_mutex_lock(&book->lock);
	forgotten = book->journal;
	book->journal = (change_list){0};
	done = done && update_enforce(update, built, 0);
	if (!done) {
		book->journal = forgotten;
		forgotten = (change_list){0};
	}
	bool copied = done || journal_copy(&forgotten, book->journal.items, book->journal.count);

	pthread_mutex_unlock(&book->lock);
	if (done)
		book->skipped_changes = 0;
	else if (!copied ||
		 !state_file_rewrite(book->state, forgotten.items, forgotten.count, &problem) ||
		 (origin != before && !shelf_note(&book->shelf, before->record, NULL, &problem)))
		log_warning("%s", error_text(&problem));
	error_clear(&problem);
	journal_free(&forgotten);
	return done;
}

/* Transactions wait for it, so that none is forgotten after it was acknowledged. */
bool update_flush(struct update *update)
{
	struct rulebook *book = update->book;

	pthread_mutex_lock(&book->commit);
	pthread_mutex_lock(&book->lock);
	struct edition *old = edition_hold(book->current);
	bool in_trial = book->fallback;

	pthread_mutex_unlock(&book->lock);
	struct origin *origin = in_trial ? NULL : origin_without_lists(old->base->origin);
	struct edition *built = origin ? update_build(update, origin, &(change_list){0}) : NULL;
	bool done = built && forget_changes(update, built, old->base->origin);

	pthread_mutex_unlock(&book->commit);
	edition_release(built);
	edition_release(old);
	origin_release(origin);
	malloc_trim(0);
	return in_trial ? fail(&update->error, ON_TRIAL) : done;
}
