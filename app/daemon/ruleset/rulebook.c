/* The loop's side of the rulebook: which update runs next, and who hears of its end. */
#include "daemon/ruleset/rulebook.h"

#include <math.h>
#include <string.h>

#include "base/clock.h"
#include "daemon/api/describe.h"
#include "daemon/api/protocol.h"
#include "daemon/api/server.h"
#include "daemon/control.h"
#include "daemon/log.h"

enum {
	/* A fold starts once the overlay has this many entries, or changes have paused. */
	FOLD_WEIGHT = 256,
	FOLD_QUIET_SECONDS = 5,
	FOLD_RETRY_SECONDS = 30,
	/* Changes that cancel out leave the overlay light, but still fill the journal. */
	FOLD_JOURNAL_GROWTH = BASE_SPARE_RULES / 4,
	/* How long a pipe may keep a rebuild waiting: on its own, and with others behind it. */
	PIPE_SECONDS = 60,
	PIPE_SECONDS_IN_A_QUEUE = 2,
	MAX_WARNINGS = 100,
};

static const struct {
	enum lane lane;
	bool (*run)(struct update *update);
} kinds[] = {
	[UPDATE_FIRST] = {LANE_REBUILDS, update_rebuild},
	[UPDATE_RELOAD] = {LANE_REBUILDS, update_rebuild},
	[UPDATE_REPLACE] = {LANE_REBUILDS, update_rebuild},
	[UPDATE_FLUSH] = {LANE_REBUILDS, update_flush},
	[UPDATE_FOLD] = {LANE_REBUILDS, update_rebuild},
	[UPDATE_CHANGE] = {LANE_TRANSACTIONS, update_change},
	[UPDATE_CONFIRM] = {LANE_TRANSACTIONS, update_confirm},
	[UPDATE_ROLLBACK] = {LANE_URGENT, update_roll_back},
	[UPDATE_EXPIRE] = {LANE_URGENT, update_expire},
};

void update_warn(void *user, const char *message)
{
	struct update *update = user;

	pthread_mutex_lock(&update->warning_lock);
	if (json_array_size(update->warnings) < MAX_WARNINGS)
		json_array_append_new(update->warnings, protocol_text(message));
	else
		json_array_set_new(update->warnings, MAX_WARNINGS - 1,
				   json_string("warning: more warnings are not shown"));
	pthread_mutex_unlock(&update->warning_lock);
}

static int is_cancelled(void *user)
{
	return job_is_cancelled(&((struct update *)user)->job);
}

json_t *rulebook_outcome(const struct rulebook *book)
{
	double left = fmax(0, round((book->rollback_at - clock_seconds()) * 10) / 10);

	return json_pack("{s:I, s:I, s:o}", "generation", (json_int_t)book->generation, "rules",
			 (json_int_t)edition_rule_count(book->current), "confirm_seconds",
			 book->fallback ? json_real(left) : json_null());
}

static void record_failure(struct rulebook *book, enum update_kind kind, const char *problem)
{
	if (kind == UPDATE_FIRST) {
		fail(&book->fatal, "%s", problem);
		book->failed = true;
	} else if (kind == UPDATE_FOLD) {
		log_warning("run-time changes stay in the overlay, since their rebuild failed: %s",
			    problem);
		book->no_fold_before = clock_seconds() + FOLD_RETRY_SECONDS;
	} else if (kind == UPDATE_RELOAD) {
		log_info("reload failed, so the old rules stay:\n%s", problem);
		book->reload_failures++;
		fail(&book->reload_error, "%s", problem);
	} else if (kind == UPDATE_REPLACE) {
		log_info("a list was not replaced:\n%s", problem);
	} else if (kind == UPDATE_EXPIRE) {
		log_warning("cannot remove expired changes yet: %s", problem);
	} else if (kind == UPDATE_ROLLBACK && book->fallback) {
		log_warning("cannot roll back yet: %s", problem);
	}
}

static void record_success(struct rulebook *book, const struct update *update, double seconds)
{
	enum update_kind kind = update->request.kind;

	for (size_t i = 0; kind <= UPDATE_REPLACE && i < json_array_size(update->warnings); i++)
		log_info("%s", json_string_value(json_array_get(update->warnings, i)));
	if (kind == UPDATE_FLUSH)
		log_info("all run-time changes are undone");
	if (kind <= UPDATE_RELOAD)
		book->reload_seconds = seconds;
	if (kind != UPDATE_RELOAD)
		return;
	book->reloads++;
	error_clear(&book->reload_error);
	log_info("reloaded %s in %.3f s: generation %llu, rules %zu, engine %s",
		 book->current->base->path, seconds, (unsigned long long)book->generation,
		 edition_rule_count(book->current),
		 matcher_engine(book->current->base->ruleset->matcher));
}

static void discard(struct update *update)
{
	update->book->confirming -= update->request.kind == UPDATE_CONFIRM;
	free((char *)update->request.path);
	free((char *)update->request.set);
	json_decref(update->request.changes);
	json_decref(update->warnings);
	json_decref(update->added);
	error_clear(&update->error);
	free(update);
}

static void work(void *user)
{
	struct update *update = user;

	update->succeeded = kinds[update->request.kind].run(update);
}

static void finish(void *user)
{
	struct update *update = user;
	struct rulebook *book = update->book;
	enum update_kind kind = update->request.kind;
	struct client *client = update->request.client;
	double seconds = clock_seconds() - update->started_at;
	bool cancelled = job_is_cancelled(&update->job), closing = book->control->jobs.closing;

	book->lanes[kinds[kind].lane] = update->next;
	if (!update->succeeded && cancelled)
		fail(&update->error, "%s",
		     closing ? "Weir is stopping"
			     : "gave up waiting for a file that is a pipe or a device");
	if (update->succeeded)
		record_success(book, update, seconds);
	else if (!closing && !(cancelled && kind == UPDATE_FOLD))
		record_failure(book, kind, error_text(&update->error));
	if (!update->succeeded && kinds[kind].lane == LANE_URGENT && !client)
		book->no_urgency_before = clock_seconds() + 1;
	if (client && !update->succeeded)
		client_refuse(client, error_text(&update->error));
	else if (client)
		client_reply(client, describe_join(rulebook_outcome(book),
						   json_pack("{s:f, s:O, s:O*}", "seconds", seconds,
							     "warnings", update->warnings, "added",
							     update->added)));
	discard(update);
}

static struct update *update_new(struct rulebook *book, struct update_request request)
{
	struct update *update = malloc(sizeof *update);

	if (!update)
		return NULL;
	*update = (struct update){.request = request,
				  .book = book,
				  .job = {work, finish, update,
					  .frequent = kinds[request.kind].lane != LANE_REBUILDS},
				  .options = book->options,
				  .warning_lock = PTHREAD_MUTEX_INITIALIZER,
				  .warnings = json_array()};
	book->confirming += request.kind == UPDATE_CONFIRM;
	update->request.path = request.path ? strdup(request.path) : NULL;
	update->request.set = request.set ? strdup(request.set) : NULL;
	json_incref(request.changes);
	update->options.matcher.table.warn = update_warn;
	update->options.matcher.table.cancelled = is_cancelled;
	update->options.matcher.table.user = update;
	if (update->warnings && !request.path == !update->request.path &&
	    !request.set == !update->request.set)
		return update;
	discard(update);
	return NULL;
}

void rulebook_request(struct rulebook *book, struct update_request request)
{
	struct update **link = &book->lanes[kinds[request.kind].lane];

	for (struct update *other; (other = *link); link = &other->next) {
		if (other->request.kind == UPDATE_FOLD)
			job_cancel(&other->job);
		/* A storm of signals needs one reload after the last of them. */
		if (!request.client && !other->request.client && !other->job.running &&
		    other->request.kind == request.kind)
			return;
	}
	*link = update_new(book, request);
	if (*link)
		return;
	record_failure(book, request.kind, "out of memory");
	if (request.client)
		client_refuse(request.client, "out of memory");
}

static bool fold_is_due(const struct rulebook *book, double now)
{
	const struct edition *current = book->current;

	if (!current->overlay || now < book->no_fold_before)
		return false;
	return overlay_weight(current->overlay) >= FOLD_WEIGHT ||
	       now >= book->changed_at + FOLD_QUIET_SECONDS ||
	       book->change_count >= book->folded_count + FOLD_JOURNAL_GROWTH;
}

static void queue_due_updates(struct rulebook *book, double now)
{
	struct update *rebuild = book->lanes[LANE_REBUILDS];
	double blocked_since = rebuild ? rebuild->blocked_since : 0;

	if (rebuild && blocked_since &&
	    now > blocked_since + (rebuild->next ? PIPE_SECONDS_IN_A_QUEUE : PIPE_SECONDS))
		job_cancel(&rebuild->job);
	if (!rebuild && fold_is_due(book, now))
		rulebook_request(book, (struct update_request){.kind = UPDATE_FOLD});
	if (book->lanes[LANE_URGENT] || now < book->no_urgency_before)
		return;
	if (book->fallback && now >= book->rollback_at && !book->confirming)
		rulebook_request(book, (struct update_request){.kind = UPDATE_ROLLBACK});
	else if (journal_clock() >= book->next_expiry)
		rulebook_request(book, (struct update_request){.kind = UPDATE_EXPIRE});
}

void rulebook_tick(struct rulebook *book)
{
	double now = clock_seconds();

	if (book->failed)
		return;
	if (book->current)
		queue_due_updates(book, now);
	for (enum lane lane = 0; lane < LANES; lane++) {
		struct update *update;

		while ((update = book->lanes[lane]) && !update->job.running) {
			update->started_at = now;
			if (!job_start(&book->control->jobs, &update->job, &update->error))
				finish(update);
		}
	}
}

bool rulebook_is_reloading(const struct rulebook *book)
{
	const struct update *update = book->lanes[LANE_REBUILDS];

	return update && (update->next || update->request.kind != UPDATE_FOLD);
}

bool rulebook_read(struct rulebook *book, const char *path, const char *state_directory,
		   struct error *error)
{
	if (state_directory) {
		book->state = state_file_open(state_directory, &book->journal, error);
		if (!book->state)
			return false;
		shelf_open(&book->shelf, state_directory);
	}
	book->first = origin_restore(&book->shelf, path, &book->options, error);
	return book->first;
}

void rulebook_abandon(struct rulebook *book)
{
	for (enum lane lane = 0; lane < LANES; lane++) {
		for (struct update *update = book->lanes[lane], *next; update; update = next) {
			next = update->next;
			fail(&update->error, "Weir is stopping");
			finish(update);
		}
	}
}

void rulebook_close(struct rulebook *book)
{
	if (book->shaper)
		shaper_free(book->shaper);
	edition_release(book->current);
	edition_release(book->fallback);
	origin_release(book->first);
	shelf_close(&book->shelf);
	state_file_close(book->state);
	journal_free(&book->journal);
	error_clear(&book->reload_error);
	error_clear(&book->fatal);
}
