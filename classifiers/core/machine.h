/* What this machine offers a build, beyond what weir.h tells. */
#pragma once

#include "weir.h"

/* AMD's cores before Zen 3 have pext, but take hundreds of cycles for it. */
bool machine_has_fast_pext(void);
