#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

bool fail(struct error *error, const char *format, ...)
{
	va_list arguments;
	char *text;

	va_start(arguments, format);
	if (vasprintf(&text, format, arguments) < 0)
		text = NULL;
	va_end(arguments);
	free(error->text);
	error->text = text;
	return false;
}

bool fail_no_memory(struct error *error)
{
	error_clear(error);
	return false;
}

/* A failure without text is one whose text could not be allocated. */
const char *error_text(const struct error *error)
{
	return error->text ? error->text : "out of memory";
}

void error_clear(struct error *error)
{
	free(error->text);
	error->text = NULL;
}
