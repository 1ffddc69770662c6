/* An error on its way to whoever reports it. Only the CLI and the log print. */
#pragma once

#include <stdbool.h>

/* Zero-initialise it, and release it with error_clear(). The text may span lines. */
struct error {
	char *text;
};

/* Replaces the message, which the arguments may quote. Returns false, for `return fail(...)`. */
bool fail(struct error *error, const char *format, ...) __attribute__((format(printf, 2, 3)));
bool fail_no_memory(struct error *error);

/* Never NULL. */
const char *error_text(const struct error *error);
void error_clear(struct error *error);
