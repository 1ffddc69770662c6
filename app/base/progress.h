/* A status line for long work. It appears after a second, and only on a terminal. */
#pragma once

/* Starts the line, or changes its text. Call both functions from one thread. */
void progress_show(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* Erases the line. Call it before printing anything else. */
void progress_end(void);
