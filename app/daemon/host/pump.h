/*
 * The thread that makes the workers' system calls. It moves frames between their rings and the
 * TAPs, has Linux ask for the neighbours that they lack, and shows each port's link on its TAPs.
 */
#pragma once

#include "daemon/host/roster.h"
#include "dataplane/route/routing.h"

/* Opens the TAPs, without a carrier. */
struct pump *pump_open(const struct roster *roster, struct error *error);
bool pump_start(struct pump *pump, struct routing *routing, struct error *error);
/* Ends the thread and closes the TAPs, which so lose their carrier. */
void pump_close(struct pump *pump);
/* For any thread: the frames that Linux did not take, or that found no mbuf. */
uint64_t pump_lost(const struct pump *pump);
