/* What routed mode changes in Linux. All of it outlasts Weir. */
#pragma once

#include "daemon/host/roster.h"

/* Makes the interface's TAP or takes it over, without a carrier. Returns its descriptor, or -1. */
int tap_open(const struct roster *roster, unsigned interface, struct error *error);
void tap_set_carrier(int tap, bool carrier);

/* Whether a kernel interface has an address that the fence would make useless. */
bool fence_would_cut(const char *name);
/*
 * Keeps Linux from using a kernel interface that is a port. It would otherwise answer ARP there,
 * and forward what Weir drops, or everything while Weir is down.
 */
bool fence_raise(const char *name, struct error *error);
