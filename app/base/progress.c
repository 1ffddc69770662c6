#include "base/progress.h"

#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#define ERASE_LINE "\r\033[K"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t ended = PTHREAD_COND_INITIALIZER;
static pthread_t ticker;
static bool active;
static char label[70];

static void *tick(void *unused)
{
	unsigned seconds = 0;
	struct timespec next;
	sigset_t all;

	sigfillset(&all);
	pthread_sigmask(SIG_BLOCK, &all, NULL);
	clock_gettime(CLOCK_MONOTONIC, &next);
	next.tv_sec++;
	pthread_mutex_lock(&lock);
	while (active) {
		if (pthread_cond_clockwait(&ended, &lock, CLOCK_MONOTONIC, &next)) {
			fprintf(stderr, ERASE_LINE "%s (%u s)", label, ++seconds);
			next.tv_sec++;
		}
	}
	pthread_mutex_unlock(&lock);
	if (seconds)
		fputs(ERASE_LINE, stderr);
	return unused;
}

void progress_show(const char *format, ...)
{
	va_list arguments;

	if (!isatty(STDERR_FILENO))
		return;
	pthread_mutex_lock(&lock);
	va_start(arguments, format);
	vsnprintf(label, sizeof label, format, arguments);
	va_end(arguments);
	if (!active)
		active = pthread_create(&ticker, NULL, tick, NULL) == 0;
	pthread_mutex_unlock(&lock);
}

void progress_end(void)
{
	if (!active)
		return;
	pthread_mutex_lock(&lock);
	active = false;
	pthread_cond_signal(&ended);
	pthread_mutex_unlock(&lock);
	pthread_join(ticker, NULL);
}
