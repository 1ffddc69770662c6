#include "daemon/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

/* One write for each message, so that those of two threads never interleave. */
static void write_message(const char *prefix, const char *format, va_list arguments)
{
	char *text;

	if (vasprintf(&text, format, arguments) < 0)
		text = NULL;
	fprintf(stderr, "weir: %s%s\n", prefix, text ? text : format);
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
