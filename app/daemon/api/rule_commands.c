/* The commands that change the rules, and what `status` says of where the rules come from. */
#include "daemon/api/dynamic_sets.h"
#include "daemon/api/protocol.h"
#include "daemon/api/report.h"
#include "daemon/api/requests.h"

#define MAX_CONFIRM_SECONDS 1e9
#define CHECK_SECONDS 1.0

/* Looks at the rule files now and then, to tell when they have changed. */
struct file_watch {
	struct control *control;
	struct alarm timer;
	struct job job;
	struct origin *origin;
};

static bool submit(struct request *request, struct update_request update)
{
	if (json_object_get(request->arguments, "confirm") &&
	    !(update.confirm_seconds > 0 && update.confirm_seconds <= MAX_CONFIRM_SECONDS))
		return fail(&request->error, "confirm is a number of seconds above 0");
	if (dynamic_sets_concern(request->control, update.changes))
		return dynamic_change(request, update.changes);
	update.client = request->client;
	rulebook_request(&request->control->book, update);
	return true;
}

static bool reload(struct request *request)
{
	struct update_request update = {.kind = UPDATE_RELOAD};
	int force = 0;

	if (!request_unpack(request, "{s?s, s?F, s?b}", "file", &update.path, "confirm",
			    &update.confirm_seconds, "force", &force))
		return false;
	update.force = force;
	return submit(request, update);
}

static bool replace_set(struct request *request)
{
	struct update_request update = {.kind = UPDATE_REPLACE};
	int force = 0;

	if (!request_unpack(request, "{s:s, s:s, s?F, s?b}", "set", &update.set, "file",
			    &update.path, "confirm", &update.confirm_seconds, "force", &force))
		return false;
	update.set += update.set[0] == '@';
	update.force = force;
	if (dynamic_set_named(request->control, update.set))
		return fail(&request->error, "set '%.80s' is dynamic, and has no list to replace",
			    update.set);
	return submit(request, update);
}

static bool change(struct request *request)
{
	struct update_request update = {.kind = UPDATE_CHANGE};

	return request_unpack(request, "{s:o, s?F}", "changes", &update.changes, "confirm",
			      &update.confirm_seconds) &&
	       submit(request, update);
}

static bool confirm(struct request *request)
{
	return submit(request, (struct update_request){.kind = UPDATE_CONFIRM});
}

static bool roll_back(struct request *request)
{
	return submit(request, (struct update_request){.kind = UPDATE_ROLLBACK});
}

static bool flush_changes(struct request *request)
{
	return submit(request, (struct update_request){.kind = UPDATE_FLUSH});
}

static void check_files(void *user)
{
	origin_check(((struct file_watch *)user)->origin);
	origin_release(((struct file_watch *)user)->origin);
}

static void start_check(void *user)
{
	struct file_watch *watch = user;
	struct error ignored = {0};

	if (watch->job.running)
		return;
	watch->job = (struct job){check_files, NULL, watch, .frequent = true};
	watch->origin = origin_hold(watch->control->book.current->base->origin);
	if (!job_start(&watch->control->jobs, &watch->job, &ignored))
		origin_release(watch->origin);
	error_clear(&ignored);
}

static bool watch_files(void *self, struct control *control, struct error *error)
{
	struct file_watch *watch = self;

	watch->control = control;
	return alarm_every(&watch->timer, control->loop, CHECK_SECONDS, start_check, watch, error);
}

static void stop_watching(void *self, struct control *control)
{
	(void)control;
	alarm_close(&((struct file_watch *)self)->timer);
}

/* A list that has replaced a feed hides it. */
static bool describe_lists(json_t *into, json_t *lists, const json_t *hiding)
{
	for (void *at = json_object_iter(lists); at; at = json_object_iter_next(lists, at)) {
		const json_t *entry = json_object_iter_value(at);
		const char *name = json_object_iter_key(at);

		if (!json_object_get(hiding, name) &&
		    json_array_append_new(
			    into,
			    json_pack("{s:o, s:O?, s:b, s:b, s:o}", "name", protocol_text(name),
				      "entries", json_object_get(entry, "entries"), "stale",
				      json_is_true(json_object_get(entry, "stale")), "replaced",
				      !hiding, "file",
				      protocol_text(
					      json_string_value(json_object_get(entry, "file"))))))
			return false;
	}
	return true;
}

static bool add_status(void *self, const struct control *control, json_t *status)
{
	const struct rulebook *book = &control->book;
	const struct origin *origin = book->current->base->origin;
	json_t *replaced = json_object_get(origin->record, "lists");
	bool outdated = origin->outdated;

	(void)self;
	return report_add(
		       status,
		       json_pack("{s:b, s:b, s:b, s:I, s:[]}", "on_trial", book->fallback != NULL,
				 "file_changed", outdated, "differs_from_file",
				 outdated || book->change_count || json_object_size(replaced),
				 "skipped_changes", (json_int_t)book->skipped_changes, "lists")) &&
	       describe_lists(json_object_get(status, "lists"),
			      json_object_get(origin->record, "feeds"), replaced) &&
	       describe_lists(json_object_get(status, "lists"), replaced, NULL);
}

static const struct command commands[] = {
	{"reload", reload, true},
	{"replace-set", replace_set, true},
	{"change", change, true},
	{"confirm", confirm, false},
	{"rollback", roll_back, false},
	{"flush-changes", flush_changes, false},
	{"rules", list_rules, false},
	{"changes", list_changes, false},
	{"list-set", list_set, true},
	{"test-set", test_set, true},
	{0},
};

static const struct metric_family metrics[] = {
	{"status", .metrics =
			   {
				   {"on_trial", "on_trial", "1 while rules wait for confirmation."},
				   {"rule_file_changed", "file_changed",
				    "1 if the files on disk are not those in force."},
				   {"rules_differ_from_file", "differs_from_file",
				    "1 if files or run-time changes make a difference."},
				   {"skipped_changes", "skipped_changes",
				    "Saved changes that could not be applied at the start."},
			   }},
	{"status",
	 "lists",
	 "set",
	 {
		 {"list_entries", "entries", "Address ranges in the set's list."},
		 {"list_stale", "stale", "1 if a last good copy stands in for the list."},
	 }},
	{0},
};

const struct feature ruleset_feature = {
	.size = sizeof(struct file_watch),
	.commands = commands,
	.metrics = metrics,
	.status = add_status,
	.ready = watch_files,
	.stopping = stop_watching,
};
