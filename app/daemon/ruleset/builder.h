/* Builds one base on a background thread, from inputs that it shares with nobody. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "daemon/ruleset/base.h"
#include "daemon/ruleset/journal.h"

struct builder {
	/* The outcome, for use after builder_finish(): a base or an error. */
	struct base *base;
	struct error error;
	json_t *warnings;
	double started_at;

	char *path;
	struct policy *source;
	change_list changes;
	struct ruleset_options options;
	const struct forwarder *forwarder;
	int wake;
	pthread_t thread;
	pthread_mutex_t warning_lock;
	atomic_bool cancelled, done;
};

struct build_order {
	const char *path;
	/* The build takes a reference of its own. NULL reads the file. */
	struct policy *source;
	/* NULL for none. */
	const change_list *journal;
	const struct ruleset_options *options;
	const struct forwarder *forwarder;
	/* An eventfd, written when the build is done. */
	int wake;
};

struct builder *builder_start(const struct build_order *order, struct error *error);
bool builder_is_done(struct builder *build);
/* Makes it fail soon. Its outcome must be ignored, since it may also have succeeded. */
void builder_cancel(struct builder *build);
/* Waits for the thread. */
void builder_finish(struct builder *build);
/* Also releases the base, unless the caller has taken it. */
void builder_free(struct builder *build);
