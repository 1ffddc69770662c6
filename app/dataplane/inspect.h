/*
 * From parsed packets to verdicts: tracking, fragments and the rules. It needs no EAL, and both
 * the workers and `weir classify` run it.
 *
 * A burst is decided in spans. Most bursts are one span. A span ends early where a verdict can
 * depend on that of an earlier packet: at a fragment, or at the answer to a flow just opened.
 */
#pragma once

#include "dataplane/flow/track.h"
#include "dataplane/fragment/fragments.h"
#include "dataplane/snapshot.h"

struct stage_clock;

struct inspector {
	/* The owner sets these, and may change them between bursts. */
	const struct matcher *matcher;
	struct limiters *limiters;
	uint64_t generation;
	/* By class index: a number that a class keeps across reloads. NULL if nothing is queued. */
	const uint16_t *accounts;
	struct fragment_table *fragments;
	/* Its table must be set if the matcher needs FIELD_STATE. */
	struct tracker tracker;
	/* Optional. Called for a rule that logs a packet and lets it go on. */
	void (*log)(void *user, unsigned packet, uint32_t rule);
	void *user;
	struct stage_clock *clock;

	packet_set undecided;
	unsigned needs;
};

static inline struct verdict verdict_by_account(const struct inspector *inspector,
						struct verdict verdict)
{
	if (verdict.action == ACTION_QUEUE && inspector->accounts &&
	    !(verdict.flags & VERDICT_HAS_ACCOUNT)) {
		verdict.target = inspector->accounts[verdict.target];
		verdict.flags |= VERDICT_HAS_ACCOUNT;
	}
	return verdict;
}

void inspect_start(struct inspector *inspector, const struct burst *burst);
/*
 * Returns the next packets that have a verdict, or 0 at the end of the burst. A fragment that is
 * held is in no span: it comes back through the fragment table's release function.
 */
packet_set inspect_next(struct inspector *inspector, struct burst *burst);
