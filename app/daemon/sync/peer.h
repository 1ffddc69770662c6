#pragma once

#include "daemon/control.h"

/* Whether this box is one of a pair. */
bool peer_is_configured(const struct control *control);
