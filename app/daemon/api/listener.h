/* Claims the control socket's place in the file system. */
#pragma once

#include "base/error.h"

/* Returns a listening socket that does not block, or -1. `group` may be NULL. */
int listener_open(const char *path, const char *group, struct error *error);
