/*
 * Lines on their way to a file, a pipe or standard error. A thread writes them from a bounded
 * buffer, so whoever logs never waits for a reader or a disk. Lines that do not get out are
 * counted.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

struct outlet;

/* NULL is standard error. A FIFO is opened once it has a reader. */
struct outlet *outlet_open(const char *path, struct error *error);
/* Takes whole lines, from any thread. With `prompt`, gives an idle writer a moment to finish them.
 */
void outlet_write(struct outlet *outlet, const char *lines, size_t length, bool prompt);
/* Opens the path again, after the file was rotated. On failure the old one stays in use. */
void outlet_reopen(struct outlet *outlet);
/* Moves the thread to the caller's CPUs. */
void outlet_follow(struct outlet *outlet);
uint64_t outlet_lost(struct outlet *outlet);
/* Waits a second at most for the last lines. */
void outlet_close(struct outlet *outlet);
