#include "daemon/ruleset/builder.h"

#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/clock.h"
#include "daemon/api/protocol.h"

enum {
	/* Where CPUs are shared, workers and instant changes come first. */
	BUILD_NICENESS = 5,
	MAX_WARNINGS = 100,
};

static void keep_warning(void *user, const char *message)
{
	struct builder *build = user;

	pthread_mutex_lock(&build->warning_lock);
	if (json_array_size(build->warnings) < MAX_WARNINGS)
		json_array_append_new(build->warnings, protocol_text(message));
	else
		json_array_set_new(build->warnings, MAX_WARNINGS - 1,
				   json_string("warning: more warnings are not shown"));
	pthread_mutex_unlock(&build->warning_lock);
}

static int is_cancelled(void *user)
{
	return job_is_cancelled(&((struct builder *)user)->job);
}

static void run_build(void *argument)
{
	struct builder *build = argument;
	edit_list edits = {0};

	/* On Linux this sets the calling thread alone, and the threads that it starts. */
	setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, 0) + BUILD_NICENESS);
	if (!build->source)
		build->source = policy_load(build->path, &build->options.load, &build->error);
	if (build->source)
		policy_report_warnings(build->source, WARNING_GENERAL, keep_warning, build);
	if (build->source && (journal_to_edits(&build->changes, 0, build->source, &edits) ||
			      fail_no_memory(&build->error))) {
		build->base = base_build(build->path, build->source, edits.items, edits.count,
					 &build->options, build->forwarder, &build->error);
		build->source = NULL;
	}
	free(edits.items);
}

static bool copy_inputs(struct builder *build, const struct build_order *order)
{
	if (!build->path || !build->warnings)
		return fail_no_memory(&build->error);
	for (size_t i = 0; order->journal && i < order->journal->count; i++)
		if (!change_is_void(&order->journal->items[i]) &&
		    !journal_push(&build->changes, &order->journal->items[i]))
			return fail_no_memory(&build->error);
	if (order->source)
		build->source = policy_edit(order->source, NULL, 0, order->options, &build->error);
	return build->source || !order->source;
}

struct builder *builder_start(const struct build_order *order, struct error *error)
{
	struct builder *build = malloc(sizeof *build);

	if (!build) {
		fail_no_memory(error);
		return NULL;
	}
	*build = (struct builder){.warnings = json_array(),
				  .started_at = clock_seconds(),
				  .path = strdup(order->path),
				  .options = *order->options,
				  .forwarder = order->forwarder,
				  .job = {run_build, NULL, build},
				  .warning_lock = PTHREAD_MUTEX_INITIALIZER};
	build->options.matcher.table.warn = keep_warning;
	build->options.matcher.table.cancelled = is_cancelled;
	build->options.matcher.table.user = build;
	if (copy_inputs(build, order) && job_start(order->jobs, &build->job, &build->error))
		return build;
	fail(error, "%s", error_text(&build->error));
	builder_free(build);
	return NULL;
}

void builder_free(struct builder *build)
{
	base_release(build->base);
	if (build->source)
		policy_free(build->source);
	journal_free(&build->changes);
	error_clear(&build->error);
	json_decref(build->warnings);
	free(build->path);
	free(build);
}
