/* Run-time changes coming and going: transactions, and expiries. */
#include <math.h>
#include <string.h>

#include "daemon/api/protocol.h"
#include "daemon/log.h"
#include "daemon/ruleset/rulebook.h"
#include "rules/changes/tuple_changes.h"
#include "rules/formats/addresses.h"

/* One try at a transaction. Expiries may pass it, and it then goes into the journal before them. */
struct attempt {
	struct update *update;
	change_list changes;
	/* What it starts from. */
	struct edition *from;
	size_t mark;
	uint64_t rollbacks;
	double now;
	change_list replay;
	/* What it started from is gone. */
	bool stale;
};

bool update_enforce_expiries(struct update *update, double now)
{
	struct rulebook *book = update->book;

	if (now >= book->next_expiry)
		book->next_expiry = journal_expire(&book->journal, now);
	if (book->enforced == book->journal.count)
		return true;
	/* They must not start a trial that the update asks for. */
	double trial = update->request.confirm_seconds;

	update->request.confirm_seconds = 0;
	bool enforced = update_enforce(update, book->current, book->enforced);

	update->request.confirm_seconds = trial;
	if (!enforced)
		book->next_expiry = 0;
	return enforced;
}

/* Nothing is saved, since the state file has each change's time of expiry. */
bool update_expire(struct update *update)
{
	pthread_mutex_lock(&update->book->lock);
	bool enforced = update_enforce_expiries(update, journal_clock());

	pthread_mutex_unlock(&update->book->lock);
	return enforced;
}

/* The changes' meaning depends on those before, so they pay the journal a visit. */
static bool plan(struct attempt *attempt, const change_list *parsed)
{
	struct rulebook *book = attempt->update->book;
	change_list *journal = &book->journal;

	attempt->now = journal_clock();
	if (!update_enforce_expiries(attempt->update, attempt->now))
		return false;
	const struct policy *source = book->current->base->source;

	attempt->from = edition_hold(book->current);
	attempt->mark = journal->count;
	attempt->rollbacks = book->rollbacks;
	bool planned = journal_copy(journal, parsed->items, parsed->count) &&
		       journal_complete_deletes(journal, attempt->mark, source) &&
		       journal_replay(journal, attempt->mark, source, &attempt->replay) &&
		       journal_move(&attempt->changes, 0, journal, attempt->mark, journal->count);

	journal_drop(journal, attempt->mark, journal->count);
	return planned || fail_no_memory(&attempt->update->error);
}

static struct edition *build(struct attempt *attempt)
{
	struct update *update = attempt->update;
	struct rulebook *book = update->book;
	struct edition *built = NULL;
	change_list all = {0};

	pthread_mutex_lock(&book->lock);
	attempt->stale = book->rollbacks != attempt->rollbacks;
	bool copied =
		!attempt->stale && journal_copy_live(&all, book->journal.items, attempt->mark);

	pthread_mutex_unlock(&book->lock);
	/* A rebuild may be using the cache, and has given the file's warnings. */
	update->options.matcher.table.cache = NULL;
	update->options.matcher.table.warn = NULL;
	if ((copied && journal_copy(&all, attempt->changes.items, attempt->changes.count)) ||
	    fail_no_memory(&update->error))
		built = update_build(update, attempt->from->base->origin, &all);
	journal_free(&all);
	return built;
}

/* A trial gets a base of its own, so that the rules it falls back to stay as they are. */
static struct edition *make_edition(struct attempt *attempt)
{
	struct update *update = attempt->update;
	struct ruleset_options options = rulebook_amend_options(update->book);
	bool too_wide = false;

	if (update->request.confirm_seconds)
		return build(attempt);
	options.too_wide = &too_wide;
	struct edition *next =
		edition_amend(attempt->from, &attempt->replay, &options, &update->error);

	return too_wide ? build(attempt) : next;
}

/* Such an expiry, coming after the transaction, could hit a new rule of the same name. */
static bool a_deleted_rule_expired(const struct attempt *attempt, const change_list *journal)
{
	for (size_t i = attempt->mark; i < journal->count; i++) {
		const struct change *expiry = &journal->items[i];

		for (size_t j = 0; expiry->kind == CHANGE_DELETE && j < attempt->changes.count; j++)
			if (attempt->changes.items[j].kind == CHANGE_DELETE &&
			    strcmp(attempt->changes.items[j].name, expiry->name) == 0)
				return true;
	}
	return false;
}

static bool enter(struct attempt *attempt, struct edition *next)
{
	struct rulebook *book = attempt->update->book;
	change_list *journal = &book->journal;
	size_t count = attempt->changes.count, end = attempt->mark + count;

	attempt->stale =
		book->rollbacks != attempt->rollbacks || a_deleted_rule_expired(attempt, journal);
	if (attempt->stale)
		return false;
	journal_settle(&attempt->changes, 0);
	if (!journal_move(journal, attempt->mark, &attempt->changes, 0, count))
		return fail_no_memory(&attempt->update->error);
	if (!update_enforce(attempt->update, next, end)) {
		journal_drop(journal, attempt->mark, end);
		return false;
	}
	for (size_t i = attempt->mark; i < end; i++)
		if (journal->items[i].expires)
			book->next_expiry = fmin(book->next_expiry, journal->items[i].expires);
	return true;
}

/* Saves before it publishes, so that whatever has had an effect is also on the disk. */
static bool commit(struct attempt *attempt, struct edition *next)
{
	struct update *update = attempt->update;
	struct rulebook *book = update->book;
	struct state_file *state = update->request.confirm_seconds ? NULL : book->state;
	size_t count = attempt->changes.count;
	struct error unsaved = {0};

	if (!state_file_append(state, attempt->changes.items, count, attempt->now, &update->error))
		return false;
	pthread_mutex_lock(&book->lock);
	bool entered = enter(attempt, next);

	pthread_mutex_unlock(&book->lock);
	if (!entered && !state_file_retract(state, count, &unsaved))
		log_warning("%s", error_text(&unsaved));
	error_clear(&unsaved);
	return entered;
}

static bool transact(struct update *update, const change_list *parsed, bool *stale)
{
	struct attempt attempt = {.update = update};

	pthread_mutex_lock(&update->book->lock);
	bool planned = plan(&attempt, parsed);

	pthread_mutex_unlock(&update->book->lock);
	struct edition *next = planned ? make_edition(&attempt) : NULL;
	bool committed = next && commit(&attempt, next);

	edition_release(next);
	edition_release(attempt.from);
	journal_free(&attempt.changes);
	free(attempt.replay.items);
	*stale = attempt.stale;
	return committed;
}

static bool describe_changes(struct update *update, change_list *parsed)
{
	char warning[sizeof "warning: " + ADDRESS_WARNING_SIZE] = "warning: ";

	update->added = json_array();
	for (size_t i = 0; i < parsed->count; i++) {
		struct change *change = &parsed->items[i];

		change->on_trial = update->request.confirm_seconds;
		if (change_is_on_set(change) && !change_is_on_tuples(change) &&
		    address_warning(change->text, change->addresses, warning + strlen("warning: ")))
			update_warn(update, warning);
		if (change->kind == CHANGE_ADD &&
		    (json_array_append_new(update->added, protocol_text(change->name)) ||
		     !change_rule_warnings(change->text, update_warn, update, &update->error)))
			return false;
	}
	return update->added;
}

bool update_change(struct update *update)
{
	change_list parsed = {0};
	bool stale = true, done = journal_parse(&parsed, update->request.changes, &update->error) &&
				  describe_changes(update, &parsed);

	if (done && parsed.count) {
		pthread_mutex_lock(&update->book->commit);
		while (stale)
			done = transact(update, &parsed, &stale);
		pthread_mutex_unlock(&update->book->commit);
	}
	journal_free(&parsed);
	return done;
}
