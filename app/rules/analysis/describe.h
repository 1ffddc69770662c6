/* Makes the free part of a region short to describe. */
#pragma once

#include "rules/analysis/search.h"

/*
 * After a find in `region`, narrows it without losing a packet that gets past the obstacles, and
 * names the rules of each obstacle that still reach into it.
 */
void describe_region(const struct search *search, side *region, struct culprits earlier[2]);
