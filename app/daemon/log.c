#include "daemon/log.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
static struct outlet *messages;

void log_through(struct outlet *outlet)
{
	pthread_rwlock_wrlock(&lock);
	messages = outlet;
	pthread_rwlock_unlock(&lock);
}

/* One write for each message, so that those of two threads never interleave. */
static void write_message(const char *prefix, const char *format, va_list arguments)
{
	char *text, *line, bare[256];

	if (vasprintf(&text, format, arguments) < 0)
		text = NULL;
	if (asprintf(&line, "weir: %s%s\n", prefix, text ? text : format) < 0) {
		line = NULL;
		snprintf(bare, sizeof bare, "weir: %s%.200s\n", prefix, text ? text : format);
	}
	pthread_rwlock_rdlock(&lock);
	if (messages)
		outlet_write(messages, line ? line : bare, strlen(line ? line : bare), true);
	else
		fputs(line ? line : bare, stderr);
	pthread_rwlock_unlock(&lock);
	free(line);
	free(text);
}

void log_info(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	write_message("", format, arguments);
	va_end(arguments);
}

void log_warning(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	write_message("warning: ", format, arguments);
	va_end(arguments);
}
