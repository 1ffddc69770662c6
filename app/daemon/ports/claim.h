/*
 * Keeps a second Weir off a device. A claim is an abstract socket, so it belongs to one network
 * namespace, as an interface's name does, and ends with its process however that dies.
 */
#pragma once

#include "base/error.h"

/* Sets *claim to a descriptor to close, or to -1. Fails only if another Weir has the device. */
bool claim_take(const char *device, int *claim, struct error *error);
/* Call it now and then, or those who asked for the holder fill the socket's queue. */
void claim_tidy(int claim);
