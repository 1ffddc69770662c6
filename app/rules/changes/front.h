/*
 * The tables for the rules that an overlay adds. There are two, so that a change need not rebuild
 * them all: the newest few rules have a small one, and are moved to the large one in batches.
 */
#pragma once

#include "rules/changes/changes.h"

struct front;

/*
 * Sets `fronts`, sharing what it can with `previous`, which may be NULL. Fills in the patch's
 * `fronts`, `ranks` and `first_added`. Release both fronts and free the ranks whatever it returns.
 */
bool fronts_make(struct front *fronts[PATCH_FRONTS], struct front *const *previous,
		 struct patch *patch, const struct ruleset *base, const struct changes *changes,
		 const struct ruleset_options *options, struct error *error);
void front_release(struct front *front);
/* Whether it holds copies of sets so large that building it again would hold changes up. */
bool front_is_costly(const struct front *front);
