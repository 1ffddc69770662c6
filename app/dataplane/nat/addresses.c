/* Masqueraded flows end when the box loses the address that they show. */
#include "dataplane/flow/table/table.h"
#include "dataplane/nat/nat.h"
#include "dataplane/route/router.h"

#define SLOTS_PER_CALL 2048

/*
 * A copy from the other box of a pair has that box's address. Each box judges for itself, so the
 * end counts as an expiry, which is not passed on.
 */
static void check_slot(struct tracker *tracker, const struct router *router, uint32_t slot)
{
	struct flow_copy copy;

	while (PEEK(tracker->table->notes[slot].flags) & FLOW_MASQUERADE &&
	       flow_read_whole(tracker->table, slot, &copy)) {
		const union flow_status status = copy.state.status;
		const struct flow_key *key = &copy.keys[status.translated];
		struct weir_key6 tuple =
			flow_key_tuple(key, flow_side(status, status.translated, status.opener));

		if (status.foreign || !(copy.notes.flags & FLOW_MASQUERADE) ||
		    router_is_local(router, flow_key_family(key), address6_unpack(tuple.src)) ||
		    flow_remove(tracker->table, tracker->user, slot, status, FLOW_EXPIRED))
			return;
	}
}

/* Each worker goes down its own share of the slots. */
void nat_follow_addresses(struct tracker *tracker, const struct router *router)
{
	const struct flow_table *table = tracker->table;
	uint32_t epoch = router_address_epoch(router);

	if (epoch != tracker->address_epoch) {
		tracker->address_epoch = epoch;
		tracker->unchecked = PEEK(table->used) / table->worker_count + 1;
	}
	for (unsigned i = 0; tracker->unchecked && i < SLOTS_PER_CALL; i++) {
		uint64_t slot =
			(uint64_t)--tracker->unchecked * table->worker_count + tracker->user;

		if (slot <= table->capacity)
			check_slot(tracker, router, slot);
	}
}
