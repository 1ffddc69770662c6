/* Puts an edition in force. The update's thread does the work, and the loop only takes note. */
#include "base/clock.h"
#include "daemon/control.h"
#include "daemon/log.h"
#include "rules/changes/tuple_changes.h"

struct publication {
	struct update *update;
	struct edition *next;
	struct shaper *shaper;
	/* How much of the journal a new base holds. */
	size_t mark;
	bool admitted;
};

static void free_shaper(struct shaper *shaper)
{
	if (shaper)
		shaper_free(shaper);
}

static void admit(void *user)
{
	struct publication *publication = user;
	struct rulebook *book = publication->update->book;
	struct error *error = &publication->update->error;
	void *const *states = book->control->options->states.of;

	publication->admitted = !book->stalled || fail(error, "Weir is stopping");
	for (size_t i = 0; publication->admitted && features[i]; i++)
		if (features[i]->admit)
			publication->admitted = features[i]->admit(states[i], book->control,
								   publication->next, error);
	if (publication->admitted)
		book->incoming = publication->next;
}

static void withdraw(void *user)
{
	((struct rulebook *)user)->incoming = NULL;
}

static void give_up(void *user)
{
	struct update *update = user;

	fail(&update->book->fatal, "%s", error_text(&update->error));
	update->book->failed = update->book->stalled = true;
}

static void follow_trial(struct rulebook *book, const struct update_request *request)
{
	if (request->kind == UPDATE_ROLLBACK)
		book->fallback = NULL;
	if (!request->confirm_seconds)
		return;
	book->rollback_at = clock_seconds() + request->confirm_seconds;
	/* A second trial falls back to the same rules as the first, the last confirmed ones. */
	if (!book->fallback) {
		book->fallback = edition_hold(book->current);
		book->fallback_mark = book->enforced;
	}
}

static void take_over(void *user)
{
	struct publication *publication = user;
	const struct update_request *request = &publication->update->request;
	struct rulebook *book = publication->update->book;
	struct update *rebuild = book->lanes[LANE_REBUILDS];
	void *const *states = book->control->options->states.of;

	packet_log_drain(book->log, publication->next, book->current, true);
	follow_trial(book, request);
	if (!book->current || book->current->base != publication->next->base) {
		book->folded_count = publication->mark;
		if (rebuild && rebuild != publication->update &&
		    rebuild->request.kind == UPDATE_FOLD)
			job_cancel(&rebuild->job);
	}
	book->current = publication->next;
	book->incoming = NULL;
	book->shaper = publication->shaper;
	book->change_count = book->enforced = book->journal.count;
	book->generation += request->kind != UPDATE_FOLD;
	if (request->kind > UPDATE_FOLD)
		book->changed_at = clock_seconds();
	for (size_t i = 0; features[i]; i++)
		if (features[i]->published)
			features[i]->published(states[i], book->control);
}

static bool show_to_workers(struct publication *publication, bool new_base)
{
	struct rulebook *book = publication->update->book;
	struct datapath *datapath = book->forwarder->datapath;
	struct error *error = &publication->update->error;
	struct edition *next = publication->next;
	const struct policy *policy = next->base->ruleset->policy;

	publication->shaper = new_base ? NULL : book->shaper;
	if (new_base && policy->classes.count) {
		publication->shaper =
			shaper_new(datapath, policy->classes.items, policy->classes.count, error);
		if (!publication->shaper)
			return false;
	}
	next->snapshot.shaper = publication->shaper;
	if (book->current && new_base)
		edition_inherit_limits(next, book->current);
	if (datapath_publish(datapath, &next->snapshot, error))
		return true;
	free_shaper(new_base ? publication->shaper : NULL);
	return false;
}

/* Takes over the reference, even when it fails. */
static bool publish(struct update *update, struct edition *next, size_t mark)
{
	struct rulebook *book = update->book;
	struct publication publication = {update, next, .mark = mark};
	struct edition *old = book->current;
	struct shaper *old_shaper = book->shaper;
	bool new_base = !old || old->base != next->base;

	next->snapshot.generation = ++book->publications;
	job_call(&update->job, admit, &publication);
	if (!publication.admitted || !show_to_workers(&publication, new_base)) {
		job_call(&update->job, withdraw, book);
		edition_release(next);
		return false;
	}
	if (!forwarder_wait_for_grace(book->forwarder, &update->error)) {
		job_call(&update->job, give_up, update);
		return false;
	}
	base_index_rules(next->base, edition_rule_numbers(next));
	if (old && new_base)
		edition_inherit_counters(next, old);
	job_call(&update->job, take_over, &publication);
	free_shaper(new_base ? old_shaper : NULL);
	edition_release(old);
	return true;
}

static void log_overlay_warning(void *user, const char *message)
{
	(void)user;
	log_info("%s", message);
}

struct ruleset_options rulebook_amend_options(const struct rulebook *book)
{
	struct ruleset_options options = book->options;

	options.matcher.table.cache = NULL;
	options.matcher.table.threads = 1;
	options.matcher.table.warn = log_overlay_warning;
	return options;
}

/* The tables of a set of tuples belong to a base, so a change to one takes a new base. */
static struct edition *catch_up(struct update *update, struct edition *edition,
				const change_list *replay)
{
	struct ruleset_options options = rulebook_amend_options(update->book);
	const change_list *journal = &update->book->journal;
	struct edition *built = NULL;
	change_list all = {0};
	size_t first = 0;

	while (first < replay->count && !change_is_on_tuples(&replay->items[first]))
		first++;
	if (first == replay->count)
		return edition_amend(edition, replay, &options, &update->error);
	update->options.matcher.table.cache = NULL;
	update->options.matcher.table.warn = NULL;
	if (journal_copy_live(&all, journal->items, journal->count) ||
	    fail_no_memory(&update->error))
		built = update_build(update, edition->base->origin, &all);
	journal_free(&all);
	return built;
}

bool update_enforce(struct update *update, struct edition *edition, size_t mark)
{
	struct rulebook *book = update->book;
	struct edition *next = NULL;
	change_list replay = {0};

	if (journal_replay(&book->journal, mark, edition->base->source, &replay) ||
	    fail_no_memory(&update->error))
		next = catch_up(update, edition, &replay);
	free(replay.items);
	if (next && update->request.kind == UPDATE_ROLLBACK)
		edition_forget_counters(next, book->current);
	if (!next || next != book->current)
		return next && publish(update, next, mark);
	/* The changes make no difference. */
	edition_release(next);
	book->enforced = book->journal.count;
	return true;
}
