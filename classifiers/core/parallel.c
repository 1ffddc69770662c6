/* Build threads. They inherit the caller's CPU affinity and signal mask. */
#include "core/build.h"

struct parallel_job {
	struct build *build;
	build_task *task;
	void *context;
	size_t count;
	/* Tickets only, so relaxed. pthread_join() publishes the results. */
	atomic_size_t next_task;
	atomic_uint next_thread;
};

static void *work(void *argument)
{
	struct parallel_job *job = argument;
	unsigned thread = atomic_fetch_add_explicit(&job->next_thread, 1, memory_order_relaxed);

	while (build_alive(job->build)) {
		size_t index = atomic_fetch_add_explicit(&job->next_task, 1, memory_order_relaxed);

		if (index >= job->count)
			break;
		if (!job->task(job->context, index, thread))
			build_fail(job->build, "a build task failed");
	}
	return NULL;
}

bool build_parallel(struct build *build, size_t count, build_task *task, void *context)
{
	struct parallel_job job = {
		.build = build, .task = task, .context = context, .count = count};
	pthread_t threads[build->options.threads];
	unsigned started = 0;

	/* The caller works too, so a thread that cannot start only costs time. */
	while (started + 1 < MIN_OF(build->options.threads, count) &&
	       pthread_create(&threads[started], NULL, work, &job) == 0)
		started++;
	work(&job);
	while (started)
		pthread_join(threads[--started], NULL);
	return build_alive(build);
}
