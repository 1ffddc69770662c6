#include "tools/acl/limits.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <time.h>

/* The builder asks for 8 MiB at a time. Less than that is left for the other threads. */
#define SPARE_BYTES ((size_t)7 << 20)
#define POLL_NANOSECONDS 2000000

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>

/* Left to itself, the sanitizer ends the program when the kernel refuses memory. */
const char *__asan_default_options(void)
{
	return "allocator_may_return_null=1";
}
#endif

struct acl_watch {
	const struct weir_options *options;
	struct rlimit usual;
	size_t at_start;
	struct acl_outcome outcome;

	pthread_mutex_t lock;
	pthread_cond_t changed;
	bool started, done;
};

/* What RLIMIT_DATA is compared with, or 0 if the kernel does not say. */
static size_t data_bytes(void)
{
	static const char label[] = "VmData:";
	FILE *file = fopen("/proc/self/status", "re");
	char line[256];
	size_t bytes = 0;

	while (file && !bytes && fgets(line, sizeof line, file))
		if (strncmp(line, label, strlen(label)) == 0)
			bytes = strtoull(line + strlen(label), NULL, 10) * 1024;
	if (file)
		fclose(file);
	return bytes;
}

static void allow(const struct acl_watch *watch, size_t now, size_t more)
{
	struct rlimit limit = watch->usual;

	if (now && now < limit.rlim_cur && more < limit.rlim_cur - now) {
		limit.rlim_cur = now + more;
		setrlimit(RLIMIT_DATA, &limit);
	}
}

static void look(struct acl_watch *watch)
{
	const struct weir_options *options = watch->options;
	struct acl_outcome *outcome = &watch->outcome;
	size_t now = data_bytes();

	if (now > watch->at_start + outcome->scratch_bytes)
		outcome->scratch_bytes = now - watch->at_start;
	outcome->cancelled |= options->cancelled && options->cancelled(options->user);
	if (outcome->cancelled)
		allow(watch, now, SPARE_BYTES);
}

/* The limit is set from here, once this thread has its own stack and heap. */
static void *keep_watch(void *argument)
{
	struct acl_watch *watch = argument;

	pthread_mutex_lock(&watch->lock);
	/* The first reading may itself make the thread's heap. */
	data_bytes();
	watch->at_start = data_bytes();
	allow(watch, watch->at_start, RTE_MAX(watch->options->max_memory, SPARE_BYTES));
	watch->started = true;
	pthread_cond_signal(&watch->changed);
	while (!watch->done) {
		struct timespec until;

		look(watch);
		clock_gettime(CLOCK_MONOTONIC, &until);
		until.tv_nsec += POLL_NANOSECONDS;
		until.tv_sec += until.tv_nsec / 1000000000;
		until.tv_nsec %= 1000000000;
		pthread_cond_clockwait(&watch->changed, &watch->lock, CLOCK_MONOTONIC, &until);
	}
	pthread_mutex_unlock(&watch->lock);
	return NULL;
}

struct acl_outcome acl_build_within(struct rte_acl_ctx *context,
				    const struct rte_acl_config *config,
				    const struct weir_options *options)
{
	struct acl_watch watch = {.options = options,
				  .lock = PTHREAD_MUTEX_INITIALIZER,
				  .changed = PTHREAD_COND_INITIALIZER};
	pthread_t thread;

	if (getrlimit(RLIMIT_DATA, &watch.usual) ||
	    pthread_create(&thread, NULL, keep_watch, &watch))
		return (struct acl_outcome){.status = -EAGAIN};
	pthread_mutex_lock(&watch.lock);
	while (!watch.started)
		pthread_cond_wait(&watch.changed, &watch.lock);
	pthread_mutex_unlock(&watch.lock);
	errno = 0;
	int status = rte_acl_build(context, config);
	bool refused = status && errno == ENOMEM;

	pthread_mutex_lock(&watch.lock);
	watch.done = true;
	pthread_cond_signal(&watch.changed);
	pthread_mutex_unlock(&watch.lock);
	pthread_join(thread, NULL);
	setrlimit(RLIMIT_DATA, &watch.usual);
	watch.outcome.status = status;
	watch.outcome.over_limit = refused;
	return watch.outcome;
}
