/*
 * Slow work beside the loop. A job's `work` runs on a thread of its own, without the control core's
 * lock, and must touch only what the loop leaves alone meanwhile. Then its `done` runs on the loop.
 *
 * When Weir stops, it cancels every job, waits for it and calls its `done`, before the workers
 * drain.
 */
#pragma once

#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>

#include "daemon/loop.h"

/* The owner sets the first three members. It must stay in place until `done`, which may free it. */
struct job {
	loop_handler *work, *done;
	void *user;

	/* Optional. It leaves its thread as it was, and the next such job may have that. */
	bool frequent;
	/* From job_start() until just before `done`. */
	bool running;
	atomic_bool cancelled, ended;
	/* Of a job that has let go, whoever sets `settled` first has the last word. */
	atomic_bool has_let_go, settled;
	/* What the thread waits for the loop to call. */
	loop_handler *_Atomic call;
	void *call_user;
	sem_t called;
	struct runner *runner;
	struct jobs *jobs;
	struct job *next;
};

struct jobs {
	struct job *first;
	/* Starting a thread takes as long as a small change, and ending one disturbs the workers.
	 */
	struct runner *spare;
	/* An eventfd that an ending job writes to. */
	int wake;
	struct alarm on_wake, reminder;
	bool closing;
};

/* Fails once Weir is stopping. */
bool job_start(struct jobs *jobs, struct job *job, struct error *error);
/* Asks it to end. From now on its blocking system calls fail with EINTR. */
void job_cancel(struct job *job);
bool job_is_cancelled(struct job *job);
/* For the job's own thread: has the loop run the handler, and waits for that. */
void job_call(struct job *job, loop_handler *handler, void *user);
/* For the job's own thread: it needs nothing of the control core any more, so a stop need not wait.
 */
void job_let_go(struct job *job);

bool jobs_open(struct jobs *jobs, sd_event *loop, struct error *error);
/* Ends every job. May be repeated. */
void jobs_close(struct jobs *jobs);
