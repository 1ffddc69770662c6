/*
 * A dynamic set as the other place knows it, slot by slot. Workers raise no event for a set, so
 * its changes are found by comparing the two. Times are in nanoseconds, as in the set.
 */
#pragma once

#include "daemon/sync/entries.h"
#include "dataplane/meter/sets.h"

struct set_shadow {
	struct set_hold hold;
	uint8_t *slots;
	size_t slot_bytes;
	/* A pass compares every slot once. It is over when the cursor is at the end. */
	uint32_t cursor;
	uint64_t version, passed_at;
	enum shadow_pass {
		PASS_CHANGES,
		/* These two also name what has not changed; the second as copies, whoever owns it.
		 */
		PASS_LISTING,
		PASS_CONFIRMING,
	} pass;
};

bool set_shadow_open(struct set_shadow *shadow, const struct set_hold *hold);
void set_shadow_close(struct set_shadow *shadow);

/* A pass for changes starts only if there may be some, and not too often. */
void set_shadow_start(struct set_shadow *shadow, enum shadow_pass pass, uint64_t now);
/* Goes on with the pass, until the batch is full or *slots are used up. Returns whether it is over.
 */
bool set_shadow_compare(struct set_shadow *shadow, struct batch *batch, size_t *slots,
			uint64_t now);

/*
 * Applies a member's entry, which is `age_ms` old. Returns false if that is malformed. A key that
 * does not fit the set is left out. With `known`, a copy is only noted, and never added.
 */
bool set_shadow_apply(struct set_shadow *shadow, enum shared_kind kind, const uint8_t *body,
		      size_t length, uint64_t age_ms, bool known, uint64_t now);
/* The second removes the copies that no entry has named since the first. */
void set_shadow_forget_names(struct set_shadow *shadow);
void set_shadow_sweep(struct set_shadow *shadow, uint64_t now);
