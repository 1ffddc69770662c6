#include "daemon/job.h"

#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define INTERRUPT SIGRTMIN

enum {
	/* An interrupt that arrives between two system calls is lost, so it is repeated. */
	REMINDER_MILLISECONDS = 10
};

struct runner {
	pthread_t thread;
	/* Posted when `job` is set. NULL ends the thread. */
	sem_t go;
	struct job *job;
};

static void wait_for(sem_t *semaphore)
{
	while (sem_wait(semaphore))
		continue;
}

static void *run(void *argument)
{
	struct runner *runner = argument;

	for (wait_for(&runner->go); runner->job; wait_for(&runner->go)) {
		struct job *job = runner->job;
		int wake = job->jobs->wake;

		job->work(job->user);
		if (atomic_exchange(&job->settled, true))
			break;
		/* Pairs with the acquire in reap(). */
		atomic_store_explicit(&job->ended, true, memory_order_release);
		eventfd_write(wake, 1);
	}
	return NULL;
}

static struct runner *runner_new(struct error *error)
{
	struct runner *runner = malloc(sizeof *runner);

	if (!runner) {
		fail_no_memory(error);
		return NULL;
	}
	sem_init(&runner->go, 0, 0);
	int status = pthread_create(&runner->thread, NULL, run, runner);

	if (!status)
		return runner;
	fail(error, "cannot start a thread: %s", strerror(status));
	free(runner);
	return NULL;
}

static void runner_end(struct runner *runner)
{
	if (!runner)
		return;
	runner->job = NULL;
	sem_post(&runner->go);
	pthread_join(runner->thread, NULL);
	free(runner);
}

bool job_start(struct jobs *jobs, struct job *job, struct error *error)
{
	if (jobs->closing)
		return fail(error, "Weir is stopping");
	struct runner *runner = job->frequent && jobs->spare ? jobs->spare : runner_new(error);

	if (!runner)
		return false;
	if (runner == jobs->spare)
		jobs->spare = NULL;
	*job = (struct job){job->work,	     job->done,	       job->user,    job->frequent,
			    .running = true, .runner = runner, .jobs = jobs, .next = jobs->first};
	sem_init(&job->called, 0, 0);
	jobs->first = runner->job = job;
	sem_post(&runner->go);
	return true;
}

void job_cancel(struct job *job)
{
	if (!job->running)
		return;
	/* Orders nothing: the flag carries no data. */
	atomic_store_explicit(&job->cancelled, true, memory_order_relaxed);
	pthread_kill(job->runner->thread, INTERRUPT);
	alarm_set(&job->jobs->reminder, REMINDER_MILLISECONDS / 1e3);
}

bool job_is_cancelled(struct job *job)
{
	return atomic_load_explicit(&job->cancelled, memory_order_relaxed);
}

void job_call(struct job *job, loop_handler *handler, void *user)
{
	job->call_user = user;
	/* Pairs with the exchange in reap(). */
	atomic_store_explicit(&job->call, handler, memory_order_release);
	eventfd_write(job->jobs->wake, 1);
	wait_for(&job->called);
}

void job_let_go(struct job *job)
{
	job->has_let_go = true;
}

static void remind(void *user)
{
	for (struct job *job = ((struct jobs *)user)->first; job; job = job->next)
		if (job_is_cancelled(job))
			job_cancel(job);
}

/* A handler may start jobs, which go to the head of the list. */
static void reap(void *user)
{
	struct jobs *jobs = user;

	eventfd_read(jobs->wake, &(eventfd_t){0});
	for (struct job **link = &jobs->first, *job; (job = *link);) {
		loop_handler *call =
			atomic_exchange_explicit(&job->call, NULL, memory_order_acquire);

		if (call) {
			call(job->call_user);
			sem_post(&job->called);
		}
		if (!atomic_load_explicit(&job->ended, memory_order_acquire)) {
			link = &job->next;
			continue;
		}
		while (*link != job)
			link = &(*link)->next;
		*link = job->next;
		if (job->frequent && !jobs->spare)
			jobs->spare = job->runner;
		else
			runner_end(job->runner);
		job->running = false;
		if (job->done)
			job->done(job->user);
	}
}

static void on_interrupt(int signal)
{
	(void)signal;
}

bool jobs_open(struct jobs *jobs, sd_event *loop, struct error *error)
{
	sigaction(INTERRUPT, &(struct sigaction){.sa_handler = on_interrupt}, NULL);
	jobs->wake = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
	if (jobs->wake < 0)
		return fail(error, "cannot make an eventfd: %m");
	return alarm_on_input(&jobs->on_wake, loop, jobs->wake, reap, jobs, error) &&
	       alarm_every(&jobs->reminder, loop, 0, remind, jobs, error);
}

void jobs_close(struct jobs *jobs)
{
	jobs->closing = true;
	while (jobs->first) {
		for (struct job **link = &jobs->first, *job; (job = *link);) {
			if (job->has_let_go && !atomic_exchange(&job->settled, true)) {
				*link = job->next;
				pthread_detach(job->runner->thread);
			} else {
				job_cancel(job);
				link = &job->next;
			}
		}
		poll(&(struct pollfd){jobs->wake, POLLIN, 0}, 1, REMINDER_MILLISECONDS);
		reap(jobs);
	}
	runner_end(jobs->spare);
	jobs->spare = NULL;
	alarm_close(&jobs->on_wake);
	alarm_close(&jobs->reminder);
	if (jobs->wake >= 0)
		close(jobs->wake);
	jobs->wake = -1;
}
