/* The sweep that ends flows whose time is up. */
#include <sys/param.h>

#include "dataplane/flow/table/table.h"

/* The time in which the threads together age the whole table, and one call's share at most. */
#define SWEEP_TIME (4 * SECOND)
#define SWEEP_SLOTS 1024

static void sweep(struct tracker *tracker, uint32_t slot, uint32_t now)
{
	struct flow_table *table = tracker->table;
	struct flow_state state;

	if (flow_read(table, slot, &state) && flow_has_expired(&table->timeouts, &state, now))
		flow_remove(table, tracker->user, slot, state.status, FLOW_EXPIRED);
}

static bool any_flow_alters(const struct flow_table *table)
{
	uint64_t count = 0;

	for (unsigned i = 0; i <= table->worker_count; i++)
		count += PEEK(table->users[i].altering);
	return count;
}

void track_age(struct tracker *tracker, uint64_t now)
{
	const struct flow_table *table = tracker->table;
	uint64_t used = PEEK(table->used);
	uint32_t first = used * tracker->user / table->worker_count;
	uint32_t count = used * (tracker->user + 1) / table->worker_count - first;
	uint32_t most = tracker->offline ? count : MIN(count, SWEEP_SLOTS);

	tracker->alters = any_flow_alters(table);
	if (tracker->sweep_time + SWEEP_TIME < now)
		tracker->sweep_time = now - SWEEP_TIME;
	for (unsigned i = 0; i < most && tracker->sweep_time <= now; i++) {
		if (++tracker->sweep_slot >= count)
			tracker->sweep_slot = 0;
		sweep(tracker, 1 + first + tracker->sweep_slot, now / (SECOND / 1000));
		tracker->sweep_time += SWEEP_TIME / count;
	}
}
