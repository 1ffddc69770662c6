#include "daemon/outlet.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "daemon/log.h"

enum {
	BUFFER_BYTES = 2 << 20
};

#define PROMPT_SECONDS 0.01
#define CLOSE_SECONDS 1.0

struct outlet {
	const char *path;
	/* The writer's own. -1 while a FIFO has had no reader. */
	int file;
	bool failing;
	pthread_t thread;
	atomic_uint_least64_t lost;

	pthread_mutex_t lock;
	pthread_cond_t work, idle;
	/* The writer empties one buffer while the other fills. */
	char buffers[2][BUFFER_BYTES];
	unsigned filling;
	size_t length;
	bool writing, reopen, closing;
};

static void lose(struct outlet *outlet, const char *lines, size_t length)
{
	for (const char *end = lines + length; (lines = memchr(lines, '\n', end - lines)); lines++)
		outlet->lost++;
}

static bool open_file(struct outlet *outlet)
{
	int file = open(outlet->path, O_WRONLY | O_CREAT | O_APPEND | O_NONBLOCK | O_CLOEXEC, 0666);

	if (file < 0)
		return false;
	fcntl(file, F_SETFL, O_APPEND);
	if (outlet->file >= 0)
		close(outlet->file);
	outlet->file = file;
	return true;
}

/* A pipe keeps a write of up to PIPE_BUF in one piece, so lines of two outlets do not mix. */
static size_t piece_length(const char *lines, size_t length)
{
	const char *newline = length > PIPE_BUF ? memrchr(lines, '\n', PIPE_BUF) : NULL;

	return newline ? (size_t)(newline - lines) + 1 : length;
}

static void write_out(struct outlet *outlet, const char *lines, size_t length)
{
	ssize_t written = outlet->file >= 0 || open_file(outlet);

	while (length && written > 0) {
		written = write(outlet->file, lines, piece_length(lines, length));
		lines += written > 0 ? written : 0;
		length -= written > 0 ? written : 0;
	}
	if (length && !outlet->failing && outlet->path)
		log_warning("%s: log lines are being lost: %s", outlet->path,
			    errno == ENXIO ? "it has no reader" : strerror(errno));
	outlet->failing = length;
	lose(outlet, lines, length);
}

static void *run(void *argument)
{
	struct outlet *outlet = argument;

	pthread_mutex_lock(&outlet->lock);
	while (outlet->length || !outlet->closing) {
		const char *lines = outlet->buffers[outlet->filling];
		size_t length = outlet->length;
		bool reopen = outlet->reopen;

		outlet->writing = length || reopen;
		if (!outlet->writing) {
			pthread_cond_broadcast(&outlet->idle);
			pthread_cond_wait(&outlet->work, &outlet->lock);
			continue;
		}
		outlet->filling ^= 1;
		outlet->length = 0;
		outlet->reopen = false;
		pthread_mutex_unlock(&outlet->lock);
		if (reopen && !open_file(outlet))
			log_warning("%s: cannot open the log: %m", outlet->path);
		if (length)
			write_out(outlet, lines, length);
		pthread_mutex_lock(&outlet->lock);
	}
	outlet->writing = false;
	pthread_cond_broadcast(&outlet->idle);
	pthread_mutex_unlock(&outlet->lock);
	return NULL;
}

static bool lacks_reader(const char *path)
{
	struct stat status;

	return errno == ENXIO && stat(path, &status) == 0 && S_ISFIFO(status.st_mode);
}

static bool start(struct outlet *outlet, struct error *error)
{
	sigset_t all, usual;

	if (outlet->path && !open_file(outlet) && !lacks_reader(outlet->path))
		return fail(error, "%s: cannot open the log: %m", outlet->path);
	pthread_mutex_init(&outlet->lock, NULL);
	pthread_cond_init(&outlet->work, NULL);
	pthread_cond_init(&outlet->idle, NULL);
	sigfillset(&all);
	pthread_sigmask(SIG_BLOCK, &all, &usual);
	int status = pthread_create(&outlet->thread, NULL, run, outlet);

	pthread_sigmask(SIG_SETMASK, &usual, NULL);
	return !status || fail(error, "cannot start a thread: %s", strerror(status));
}

static void release(struct outlet *outlet)
{
	if (outlet->path && outlet->file >= 0)
		close(outlet->file);
	free(outlet);
}

struct outlet *outlet_open(const char *path, struct error *error)
{
	struct outlet *outlet = calloc(1, sizeof *outlet);

	if (!outlet) {
		fail_no_memory(error);
		return NULL;
	}
	outlet->path = path;
	outlet->file = path ? -1 : STDERR_FILENO;
	if (start(outlet, error))
		return outlet;
	release(outlet);
	return NULL;
}

/* With the lock held. */
static bool await_idle(struct outlet *outlet, double seconds)
{
	double end = clock_seconds() + seconds;
	struct timespec deadline = {(time_t)end, (long)((end - (double)(time_t)end) * 1e9)};

	pthread_cond_signal(&outlet->work);
	while (outlet->length || outlet->writing)
		if (pthread_cond_clockwait(&outlet->idle, &outlet->lock, CLOCK_MONOTONIC,
					   &deadline))
			return false;
	return true;
}

void outlet_write(struct outlet *outlet, const char *lines, size_t length, bool prompt)
{
	pthread_mutex_lock(&outlet->lock);
	bool was_idle = !outlet->length && !outlet->writing;
	size_t room = BUFFER_BYTES - outlet->length, taken = length;

	if (length > room) {
		const char *newline = memrchr(lines, '\n', room);

		taken = newline ? (size_t)(newline - lines) + 1 : 0;
		lose(outlet, lines + taken, length - taken);
	}
	memcpy(outlet->buffers[outlet->filling] + outlet->length, lines, taken);
	outlet->length += taken;
	pthread_cond_signal(&outlet->work);
	if (prompt && was_idle)
		await_idle(outlet, PROMPT_SECONDS);
	pthread_mutex_unlock(&outlet->lock);
}

void outlet_reopen(struct outlet *outlet)
{
	pthread_mutex_lock(&outlet->lock);
	outlet->reopen = outlet->path;
	pthread_cond_signal(&outlet->work);
	pthread_mutex_unlock(&outlet->lock);
}

void outlet_follow(struct outlet *outlet)
{
	cpu_set_t cpus;

	if (pthread_getaffinity_np(pthread_self(), sizeof cpus, &cpus) == 0)
		pthread_setaffinity_np(outlet->thread, sizeof cpus, &cpus);
}

uint64_t outlet_lost(struct outlet *outlet)
{
	return outlet->lost;
}

/* A writer that is stuck is left to end with the process. */
void outlet_close(struct outlet *outlet)
{
	if (!outlet)
		return;
	pthread_mutex_lock(&outlet->lock);
	outlet->closing = true;
	bool ended = await_idle(outlet, CLOSE_SECONDS);

	pthread_mutex_unlock(&outlet->lock);
	if (!ended) {
		pthread_detach(outlet->thread);
		return;
	}
	pthread_join(outlet->thread, NULL);
	release(outlet);
}
