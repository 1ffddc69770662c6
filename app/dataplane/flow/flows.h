/* The table of tracked connections. Any thread may call these while workers use the table. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"
#include "packet/header.h"

#define FLOWS_DEFAULT 1000000
#define FLOWS_MAX 1000000000

struct flow_table;

/* `user_count` is the number of threads that will track packets. */
struct flow_table *flow_table_new(size_t flows, unsigned user_count, struct error *error);
void flow_table_free(struct flow_table *table);

struct flow_stats {
	/* `capacity` counts slots, of which the table has a quarter more than it was asked for. */
	uint64_t active, capacity;
	/* `evicted` counts the flows that gave way to new ones before their time. */
	uint64_t created, evicted;
};

struct flow_stats flow_table_stats(const struct flow_table *table);

struct flow_info {
	enum family family;
	/* As in the packet that opened the flow. For an ICMP query, both ports are its identifier.
	 */
	field_value key[KEY_FIELDS];
	/* "syn-sent", "established", "time-wait" and so on for TCP, else "unreplied" or "replied".
	 */
	const char *state;
	uint32_t seconds_left;
};

enum flow_visit {
	FLOW_KEEP,
	FLOW_REMOVE,
	/* Ends the walk. A walk from the same cursor visits this flow again. */
	FLOW_STOP,
};

typedef enum flow_visit flow_visitor(void *user, const struct flow_info *flow);

/*
 * Visits the live flows in up to `slots` slots from *cursor, which starts at 0, and moves the
 * cursor on. Returns whether slots remain. `now` is on the scale of clock_seconds().
 */
bool flow_table_walk(struct flow_table *table, size_t *cursor, size_t slots, double now,
		     flow_visitor *visit, void *user);
