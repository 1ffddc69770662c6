#pragma once

#include "dataplane/snapshot.h"
#include "packet/burst.h"

struct rule_counters {
	unsigned worker_count;
	/* For each worker, an array of struct traffic. */
	struct weir_pages workers[];
};

/* RULE_NONE and RULE_DEFAULT wrap round to the first two, so that counting needs no branch. */
static inline struct traffic *rule_counter(struct traffic *counters, uint32_t rule)
{
	return &counters[(uint32_t)(rule - RULE_NONE)];
}
