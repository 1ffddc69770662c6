/* The running firewall's messages. Any thread but a worker may write one. */
#pragma once

#include "daemon/outlet.h"

void log_info(const char *format, ...) __attribute__((format(printf, 1, 2)));
void log_warning(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Messages go through this outlet from now on. With NULL they go straight to standard error. */
void log_through(struct outlet *outlet);
