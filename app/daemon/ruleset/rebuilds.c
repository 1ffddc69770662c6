/* The rulebook's background builds: which runs next, and what becomes of its result. */
#include <malloc.h>
#include <math.h>
#include <string.h>

#include "base/clock.h"
#include "daemon/api/describe.h"
#include "daemon/api/server.h"
#include "daemon/control.h"
#include "daemon/log.h"
#include "daemon/ruleset/rulebook.h"

enum {
	/* A fold starts once the overlay has this many entries, or changes have paused. */
	FOLD_WEIGHT = 256,
	FOLD_QUIET_SECONDS = 5,
	FOLD_RETRY_SECONDS = 30,
	/* Changes that cancel out leave the overlay light, but still fill the journal. */
	FOLD_JOURNAL_GROWTH = BASE_SPARE_RULES / 4,
};

static void answer(struct rulebook *book, struct rebuild *rebuild, const struct builder *build,
		   const char *problem)
{
	if (problem && rebuild->kind == REBUILD_FIRST) {
		fail(&book->fatal, "%s", problem);
		book->failed = true;
	} else if (problem && rebuild->kind == REBUILD_FOLD) {
		log_warning("run-time changes stay in the overlay, since their rebuild failed: %s",
			    problem);
		book->no_fold_before = clock_seconds() + FOLD_RETRY_SECONDS;
	} else if (problem && rebuild->kind == REBUILD_RELOAD) {
		log_info("reload failed, so the old rules stay:\n%s", problem);
		book->reload_failures++;
		fail(&book->reload_error, "%s", problem);
	}
	if (rebuild->client && problem)
		client_refuse(rebuild->client, problem);
	else if (rebuild->client && build)
		client_reply(rebuild->client,
			     describe_join(rulebook_outcome(book),
					   json_pack("{s:f, s:O}", "seconds",
						     clock_seconds() - build->started_at,
						     "warnings", build->warnings)));
	free(rebuild->path);
	*rebuild = (struct rebuild){0};
}

/* Compacting moves changes, so it waits for a time when no mark points into the journal. */
static void tidy_journal(struct rulebook *book, const struct policy *source)
{
	struct error error = {0};

	if (book->fallback || book->enforced != book->journal.count)
		return;
	journal_compact(&book->journal, source);
	book->enforced = book->journal.count;
	if (!state_file_trim(book->state, &book->journal, &error))
		log_warning("%s", error_text(&error));
	error_clear(&error);
}

static bool launch(struct rulebook *book, const char *path, struct policy *source,
		   struct error *error)
{
	bool flush = book->running.kind == REBUILD_FLUSH;

	if (flush && book->fallback)
		return fail(
			error,
			"a reload is waiting for confirmation; confirm it or let it roll back first");
	book->build_mark = book->journal.count;
	book->build = builder_start(
		&(struct build_order){path, source, flush ? NULL : &book->journal, &book->options,
				      book->forwarder, &book->control->jobs},
		error);
	return book->build;
}

bool rebuilds_begin(struct rulebook *book, const char *path, struct policy *source,
		    struct error *error)
{
	book->running.kind = REBUILD_FIRST;
	book->next_expiry = journal_expire(&book->journal, journal_clock());
	book->enforced = book->journal.count;
	tidy_journal(book, source);
	return launch(book, path, source, error);
}

static void start(struct rulebook *book, struct rebuild rebuild)
{
	struct base *base = book->current->base;
	struct error error = {0};

	book->running = rebuild;
	tidy_journal(book, base->source);
	if (!launch(book, rebuild.path ? rebuild.path : base->path,
		    rebuild.kind == REBUILD_RELOAD ? NULL : base->source, &error))
		answer(book, &book->running, NULL, error_text(&error));
	error_clear(&error);
}

static bool publish_flushed(struct rulebook *book, struct edition *next, struct error *error)
{
	change_list *journal = &book->journal;
	struct error unsaved = {0};

	if (!state_file_rewrite(book->state, journal->items + book->build_mark,
				journal->count - book->build_mark, error)) {
		edition_release(next);
		return false;
	}
	if (rulebook_publish(book, next, error)) {
		journal_drop(journal, 0, book->build_mark);
		book->enforced = journal->count;
		book->build_mark = 0;
		return true;
	}
	if (!state_file_rewrite(book->state, journal->items, journal->count, &unsaved))
		log_warning("%s", error_text(&unsaved));
	error_clear(&unsaved);
	return false;
}

static bool publish_reloaded(struct rulebook *book, struct edition *next, struct error *error)
{
	double trial = book->running.confirm_seconds;
	struct edition *old = edition_hold(book->current);
	size_t old_mark = book->enforced;
	bool published = rulebook_publish(book, next, error);

	if (published && trial) {
		book->rollback_at = clock_seconds() + trial;
		/* A second trial falls back to the same rules as the first, the last confirmed
		 * ones. */
		if (!book->fallback) {
			book->fallback = edition_hold(old);
			book->fallback_mark = old_mark;
		}
	}
	edition_release(old);
	return published;
}

static bool install(struct rulebook *book, struct builder *build)
{
	struct edition *built = edition_new(build->base, &build->error), *next = NULL;
	change_list whole = book->journal;

	build->base = NULL;
	/* After a flush, an expiry must not restore entries from the part that is forgotten. */
	size_t forgotten = book->running.kind == REBUILD_FLUSH ? book->build_mark : 0;

	book->journal.items += forgotten;
	book->journal.count -= forgotten;
	if (built)
		next = rulebook_catch_up(book, built, book->build_mark - forgotten, &build->error);
	book->journal = whole;
	edition_release(built);
	if (!next)
		return false;
	if (book->running.kind == REBUILD_FLUSH)
		return publish_flushed(book, next, &build->error);
	if (book->running.kind == REBUILD_RELOAD)
		return publish_reloaded(book, next, &build->error);
	return rulebook_publish(book, next, &build->error);
}

static void record_success(struct rulebook *book, const struct builder *build)
{
	enum rebuild_kind kind = book->running.kind;

	if (kind == REBUILD_FOLD)
		return;
	book->generation++;
	for (size_t i = 0; kind != REBUILD_FLUSH && i < json_array_size(build->warnings); i++)
		log_info("%s", json_string_value(json_array_get(build->warnings, i)));
	if (kind == REBUILD_FLUSH) {
		log_info("all run-time changes are undone");
		return;
	}
	book->reload_seconds = clock_seconds() - build->started_at;
	if (kind == REBUILD_FIRST)
		return;
	book->reloads++;
	error_clear(&book->reload_error);
	log_info("reloaded %s in %.3f s: generation %llu, rules %zu, engine %s", build->path,
		 book->reload_seconds, (unsigned long long)book->generation,
		 edition_rule_count(book->current),
		 matcher_engine(book->current->base->ruleset->matcher));
}

static void finish(struct rulebook *book)
{
	struct builder *build = book->build;

	book->build = NULL;
	if (job_is_cancelled(&build->job)) {
		book->running = (struct rebuild){0};
	} else if (build->base && install(book, build)) {
		record_success(book, build);
		answer(book, &book->running, build, NULL);
	} else {
		answer(book, &book->running, build, error_text(&build->error));
	}
	builder_free(build);
	/* Gives the old tables and the build's scratch space back to the system. */
	malloc_trim(0);
}

static bool fold_is_due(const struct rulebook *book)
{
	const struct edition *current = book->current;
	double now = clock_seconds();

	if (!current || !current->overlay || now < book->no_fold_before)
		return false;
	return overlay_weight(current->overlay) >= FOLD_WEIGHT ||
	       now >= book->changed_at + FOLD_QUIET_SECONDS ||
	       book->journal.count >= book->build_mark + FOLD_JOURNAL_GROWTH ||
	       overlay_limit_numbers(current->overlay) + BASE_SPARE_LIMITS / 2 >=
		       current->base->limit_capacity;
}

void rebuilds_tick(struct rulebook *book)
{
	if (book->build && !book->build->job.running)
		finish(book);
	if (book->build || !book->current || book->stalled)
		return;
	if (book->waiting.count) {
		struct rebuild next = book->waiting.items[0];

		memmove(book->waiting.items, book->waiting.items + 1,
			--book->waiting.count * sizeof next);
		start(book, next);
	} else if (fold_is_due(book)) {
		start(book, (struct rebuild){.kind = REBUILD_FOLD});
	}
}

void rebuilds_cancel_fold(struct rulebook *book)
{
	if (book->build && book->running.kind == REBUILD_FOLD)
		job_cancel(&book->build->job);
}

void rebuilds_request(struct rulebook *book, struct rebuild rebuild)
{
	const char *path = rebuild.path;

	/* A storm of signals needs one reload after the last of them. */
	for (size_t i = 0; !rebuild.client && i < book->waiting.count; i++)
		if (!book->waiting.items[i].client)
			return;
	rebuild.path = path ? strdup(path) : NULL;
	if ((path && !rebuild.path) || !vector_push(&book->waiting, rebuild))
		answer(book, &rebuild, NULL, "out of memory");
	else
		rebuilds_cancel_fold(book);
}

static void abandon(struct rebuild *rebuild)
{
	if (rebuild->client)
		client_refuse(rebuild->client, "Weir is stopping");
	free(rebuild->path);
}

void rebuilds_close(struct rulebook *book)
{
	if (book->build) {
		builder_free(book->build);
		abandon(&book->running);
	}
	for (size_t i = 0; i < book->waiting.count; i++)
		abandon(&book->waiting.items[i]);
	free(book->waiting.items);
}
