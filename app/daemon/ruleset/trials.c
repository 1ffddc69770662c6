/* The two ends of a trial. Until it is confirmed, the disk keeps what was in force before it. */
#include <malloc.h>

#include "base/clock.h"
#include "daemon/log.h"
#include "daemon/ruleset/rulebook.h"

#define NO_TRIAL "no reload is waiting for confirmation, and no change"

static void end_trial(void *user)
{
	((struct rulebook *)user)->fallback = NULL;
}

static bool has_trial_changes(const change_list *journal)
{
	for (size_t i = 0; i < journal->count; i++)
		if (journal->items[i].on_trial)
			return true;
	return false;
}

static void take_off_trial(change_list *journal)
{
	for (size_t i = 0; i < journal->count; i++)
		journal->items[i].on_trial = false;
}

/* No rollback gets in between, since `confirming` is set. */
static bool confirm(struct update *update, change_list *copy)
{
	struct rulebook *book = update->book;

	pthread_mutex_lock(&book->lock);
	struct edition *fallback = book->fallback;
	struct origin *origin = book->current->base->origin;
	bool copied = !has_trial_changes(&book->journal) ||
		      journal_copy(copy, book->journal.items, book->journal.count);

	pthread_mutex_unlock(&book->lock);
	if (!fallback)
		return fail(&update->error, NO_TRIAL);
	if (!copied)
		return fail_no_memory(&update->error);
	take_off_trial(copy);
	if (origin != fallback->base->origin &&
	    !shelf_note(&book->shelf, origin->record, NULL, &update->error))
		return false;
	if (copy->count &&
	    !state_file_rewrite(book->state, copy->items, copy->count, &update->error)) {
		struct error ignored = {0};

		if (origin != fallback->base->origin)
			shelf_note(&book->shelf, fallback->base->origin->record, origin->record,
				   &ignored);
		error_clear(&ignored);
		return false;
	}
	pthread_mutex_lock(&book->lock);
	take_off_trial(&book->journal);
	job_call(&update->job, end_trial, book);
	pthread_mutex_unlock(&book->lock);
	edition_release(fallback);
	malloc_trim(0);
	log_info("the trial is confirmed");
	return true;
}

bool update_confirm(struct update *update)
{
	change_list copy = {0};

	pthread_mutex_lock(&update->book->commit);
	bool confirmed = confirm(update, &copy);

	pthread_mutex_unlock(&update->book->commit);
	journal_free(&copy);
	return confirmed;
}

static bool roll_back(struct update *update)
{
	struct rulebook *book = update->book;
	struct origin *tried = book->current->base->origin, *origin = book->fallback->base->origin;
	change_list whole = book->journal, kept = {0};
	bool done = true;

	for (size_t i = 0; done && i < whole.count; i++)
		done = whole.items[i].on_trial || journal_push(&kept, &whole.items[i]) ||
		       fail_no_memory(&update->error);
	book->journal = kept;
	origin_compare(origin, tried);
	done = done && update_enforce(update, book->fallback, book->fallback_mark);
	book->journal = done ? kept : whole;
	journal_free(done ? &whole : &kept);
	book->rollbacks += done;
	/* A rule that the trial had deleted may be overdue. */
	book->next_expiry = 0;
	return done;
}

bool update_roll_back(struct update *update)
{
	struct rulebook *book = update->book;
	bool asked = update->request.client;

	pthread_mutex_lock(&book->lock);
	struct edition *fallback = book->fallback, *tried = edition_hold(book->current);
	bool due = fallback && !book->confirming && (asked || clock_seconds() >= book->rollback_at);
	bool done = due && roll_back(update);

	pthread_mutex_unlock(&book->lock);
	edition_release(tried);
	if (!due)
		return !asked || fail(&update->error, "%s",
				      fallback ? "the trial is being confirmed" : NO_TRIAL);
	if (!done)
		return false;
	edition_release(fallback);
	malloc_trim(0);
	log_warning("%s: rolled back to the earlier rules",
		    asked ? "the trial was called off" : "the trial was not confirmed in time");
	return true;
}
