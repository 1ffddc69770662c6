/* The firewall's figures as JSON. docs/control.md lists the members. NULL means out of memory. */
#pragma once

#include "daemon/control.h"

/* Moves the members of `more`, which may be NULL after a failure, into `report`. */
bool report_add(json_t *report, json_t *more);

/* For the control thread. */
json_t *report_status(const struct control *control);
json_t *report_stats(const struct control *control);
/* The counters, and the rules with the most packets since the last call. */
json_t *report_top(struct control *control);

/*
 * For any thread, between control_start() and control_free(), but not from within control_step().
 * One consistent object: `status`, `stats`, and `rules`, which lists the rules that have a name.
 */
json_t *report_all(struct control *control);
