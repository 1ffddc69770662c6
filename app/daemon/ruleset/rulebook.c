#include "daemon/ruleset/rulebook.h"

#include <malloc.h>
#include <math.h>
#include <string.h>

#include "base/clock.h"
#include "daemon/api/describe.h"
#include "daemon/api/protocol.h"
#include "daemon/control.h"
#include "daemon/log.h"

static void free_shaper(struct shaper *shaper)
{
	if (shaper)
		shaper_free(shaper);
}

bool rulebook_publish(struct rulebook *book, struct edition *next, struct error *error)
{
	struct datapath *datapath = book->forwarder->datapath;
	const struct policy *policy = next->base->ruleset->policy;
	struct edition *old = book->current;
	bool new_base = !old || old->base != next->base;
	struct shaper *shaper = new_base ? NULL : book->shaper;
	void *const *states = book->control->options->states.of;

	for (size_t i = 0; features[i]; i++) {
		if (features[i]->admit &&
		    !features[i]->admit(states[i], book->control, next, error)) {
			edition_release(next);
			return false;
		}
	}
	if (new_base && policy->classes.count) {
		shaper = shaper_new(datapath, policy->classes.items, policy->classes.count, error);
		if (!shaper) {
			edition_release(next);
			return false;
		}
	}
	next->snapshot.shaper = shaper;
	next->snapshot.generation = ++book->publications;
	if (old && new_base)
		edition_inherit_limits(next, old);
	if (!datapath_publish(datapath, &next->snapshot, error)) {
		free_shaper(new_base ? shaper : NULL);
		edition_release(next);
		return false;
	}
	if (!forwarder_wait_for_grace(book->forwarder, &book->fatal)) {
		book->failed = book->stalled = true;
		return fail(error, "%s", error_text(&book->fatal));
	}
	packet_log_drain(book->log, next, old);
	base_index_rules(next->base, edition_rule_numbers(next));
	if (old && new_base)
		edition_inherit_counters(next, old);
	free_shaper(new_base ? book->shaper : NULL);
	edition_release(old);
	book->current = next;
	book->shaper = shaper;
	book->enforced = book->journal.count;
	for (size_t i = 0; features[i]; i++)
		if (features[i]->published)
			features[i]->published(states[i], book->control);
	return true;
}

static void log_overlay_warning(void *user, const char *message)
{
	(void)user;
	log_info("%s", message);
}

struct edition *rulebook_catch_up(struct rulebook *book, struct edition *edition, size_t mark,
				  struct error *error)
{
	struct ruleset_options options = book->options;

	/* A build may be using the cache. */
	options.matcher.table.cache = NULL;
	options.matcher.table.threads = 1;
	options.matcher.table.warn = log_overlay_warning;
	return edition_amend(edition, &book->journal, mark, &options, error);
}

json_t *rulebook_outcome(const struct rulebook *book)
{
	return json_pack(
		"{s:I, s:I, s:o}", "generation", (json_int_t)book->generation, "rules",
		(json_int_t)edition_rule_count(book->current), "confirm_seconds",
		book->fallback
			? json_real(fmax(0, round((book->rollback_at - clock_seconds()) * 10) / 10))
			: json_null());
}

static bool publish_changes(struct rulebook *book, struct edition *next, struct error *error)
{
	if (!rulebook_publish(book, next, error))
		return false;
	book->generation++;
	book->changed_at = clock_seconds();
	return true;
}

/*
 * An added rule that a reload left without its place must still be deletable. And where it gives
 * way to a rule in the file, the user means both, which takes a second delete.
 */
static bool complete_deletes(change_list *journal, size_t first, const struct policy *source)
{
	for (size_t i = first; i < journal->count; i++) {
		struct edit *edit = &journal->items[i].edit;

		if (edit->kind != EDIT_DELETE || !journal_find_rule(journal, i, edit->name))
			continue;
		edit->optional = true;
		if (!journal_is_shadowed(journal, i, edit->name, source))
			continue;
		if (!journal_push(journal, &journal->items[i]))
			return false;
		struct change second = journal->items[journal->count - 1];

		memmove(journal->items + i + 1, journal->items + i,
			(journal->count - 1 - i) * sizeof second);
		journal->items[i] = second;
	}
	return true;
}

/* Saves before it publishes, so that whatever has had an effect is also on the disk. */
static bool commit(struct rulebook *book, size_t first, struct error *error)
{
	change_list *journal = &book->journal;
	struct error unsaved = {0};

	if (!complete_deletes(journal, first, book->current->base->source))
		return fail_no_memory(error);
	struct edition *next = rulebook_catch_up(book, book->current, book->enforced, error);

	if (!next || !state_file_append(book->state, journal, book->enforced, error)) {
		edition_release(next);
		return false;
	}
	if (publish_changes(book, next, error))
		return true;
	if (!state_file_rewrite(book->state, journal->items, book->enforced, &unsaved))
		log_warning("%s", error_text(&unsaved));
	error_clear(&unsaved);
	return false;
}

json_t *rulebook_change(struct rulebook *book, json_t *changes, struct error *error)
{
	change_list *journal = &book->journal;
	size_t first = journal->count;

	if (!journal_parse(journal, changes, error))
		return NULL;
	if (journal->count > first && !commit(book, first, error)) {
		journal_drop(journal, first, journal->count);
		return NULL;
	}
	json_t *added = json_array();

	journal_settle(journal, first);
	for (size_t i = first; i < journal->count; i++) {
		const struct change *change = &journal->items[i];

		if (change->expires)
			book->next_expiry = fmin(book->next_expiry, change->expires);
		if (change->edit.kind == EDIT_ADD)
			json_array_append_new(added, protocol_text(change->edit.name));
	}
	return describe_join(rulebook_outcome(book), json_pack("{s:o}", "added", added));
}

/* A full disk must not keep a rule alive. The saved time of expiry ends it after a restart. */
static void expire(struct rulebook *book)
{
	struct error error = {0};
	double now = journal_clock();

	if (now < book->next_expiry)
		return;
	book->next_expiry = journal_expire(&book->journal, now);
	if (book->enforced == book->journal.count)
		return;
	struct edition *next = rulebook_catch_up(book, book->current, book->enforced, &error);

	if (next && !state_file_append(book->state, &book->journal, book->enforced, &error))
		log_warning("%s", error_text(&error));
	if (!next || !publish_changes(book, next, &error)) {
		log_warning("cannot remove expired changes yet: %s", error_text(&error));
		book->next_expiry = now + 1;
	}
	error_clear(&error);
}

bool rulebook_confirm(struct rulebook *book, struct error *error)
{
	if (!book->fallback)
		return fail(error, "no reload is waiting for confirmation");
	edition_release(book->fallback);
	book->fallback = NULL;
	malloc_trim(0);
	log_info("the reload is confirmed");
	return true;
}

static void roll_back(struct rulebook *book)
{
	struct error error = {0};
	struct edition *next = rulebook_catch_up(book, book->fallback, book->fallback_mark, &error);

	if (next)
		edition_forget_counters(next, book->current);
	if (next && publish_changes(book, next, &error)) {
		rebuilds_cancel_fold(book);
		edition_release(book->fallback);
		book->fallback = NULL;
		malloc_trim(0);
		log_warning(
			"the reload was not confirmed in time: rolled back to the earlier rules");
	} else {
		log_warning("cannot roll back yet: %s", error_text(&error));
		book->rollback_at = clock_seconds() + 1;
	}
	error_clear(&error);
}

void rulebook_tick(struct rulebook *book)
{
	if (book->current && !book->stalled)
		expire(book);
	if (book->fallback && clock_seconds() >= book->rollback_at && !book->stalled)
		roll_back(book);
	if (!book->stalled)
		rebuilds_tick(book);
}

void rulebook_close(struct rulebook *book)
{
	free_shaper(book->shaper);
	edition_release(book->current);
	edition_release(book->fallback);
	state_file_close(book->state);
	journal_free(&book->journal);
	error_clear(&book->reload_error);
	error_clear(&book->fatal);
}
