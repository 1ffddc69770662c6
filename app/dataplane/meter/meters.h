/* The tests that measure traffic, for a whole rule or for each key: rates, quotas, connections. */
#pragma once

#include "dataplane/operations.h"

/* For OPERATION_LIMIT, OPERATION_OVER and OPERATION_QUOTA. */
extern const struct operator_row meter_operator;
extern const struct operator_row connections_operator;

/* Summed over the meters that have a key. */
struct meter_stats {
	uint64_t size, entries, evicted;
};

/* `now` is in nanoseconds. */
struct meter_stats meters_stats(struct stores *stores, uint64_t now);
