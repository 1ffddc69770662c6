/* Builds one base on a background thread, from inputs that it shares with nobody. */
#pragma once

#include "daemon/job.h"
#include "daemon/ruleset/base.h"
#include "daemon/ruleset/journal.h"

struct builder {
	/* The outcome, for use once the job has ended: a base or an error. */
	struct base *base;
	struct error error;
	json_t *warnings;
	double started_at;

	char *path;
	struct policy *source;
	change_list changes;
	struct ruleset_options options;
	const struct forwarder *forwarder;
	struct job job;
	pthread_mutex_t warning_lock;
};

struct build_order {
	const char *path;
	/* The build takes a reference of its own. NULL reads the file. */
	struct policy *source;
	/* NULL for none. */
	const change_list *journal;
	const struct ruleset_options *options;
	const struct forwarder *forwarder;
	struct jobs *jobs;
};

struct builder *builder_start(const struct build_order *order, struct error *error);
/* Also releases the base, unless the caller has taken it. */
void builder_free(struct builder *build);
