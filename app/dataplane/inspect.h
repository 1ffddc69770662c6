/*
 * From parsed packets to verdicts: the hooks' rules, tracking and fragments. It needs no EAL, and
 * both the workers and `weir classify` run it.
 *
 * A burst is decided in spans. Most bursts are one span. A span ends early where a verdict can
 * depend on that of an earlier packet: at a fragment, or at the answer to a flow just opened.
 */
#pragma once

#include "dataplane/flow/track.h"
#include "dataplane/fragment/fragments.h"
#include "dataplane/operations.h"
#include "dataplane/snapshot.h"

struct stage_clock;
struct worker;

struct inspector {
	/* The owner sets these, and may change them between bursts. */
	const struct matcher *matcher;
	const struct operations *operations;
	uint64_t generation;
	/* By class index: a number that a class keeps across reloads. NULL if nothing is queued. */
	const uint16_t *accounts;
	struct fragment_table *fragments;
	/* Its table must be set if the matcher needs any of FLOW_FIELDS. */
	struct tracker tracker;
	/* Optional. By rule, for each that a packet meets but the one in its final verdict. */
	struct traffic *counters;
	/* Optional. `verdict` is NULL for a rule that logs a packet and lets it go on. */
	void (*log)(void *user, unsigned packet, uint32_t rule, const struct verdict *verdict);
	void *user;
	/* NULL where there is only a capture. */
	struct worker *worker;
	/* Both are NULL in the wire. The owner starts the stage for each burst. */
	const struct router *router;
	struct route_stage *route;
	struct stage_clock *clock;
	/* See trace.h. `records` has an entry for each packet in `traced`. */
	struct tracer *trace;
	packet_set traced;

	struct burst *burst;
	/* Those without a verdict, and those that a stage has taken off the path with one. */
	packet_set undecided, taken;
	field_set needs;
	unsigned hooks;
	/* Whether the span in hand has been through tracking. */
	bool tracked;
	/* The rule whose operations are running. */
	uint32_t rule;
	uint8_t streaks[HOOK_COUNT][MATCHER_STREAKS];
	struct trace_record *records[BURST];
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

void inspect_start(struct inspector *inspector, struct burst *burst);

/*
 * Returns the next packets that have a verdict, or 0 at the end of the burst. A fragment that is
 * held is in no span: it comes back through the fragment table's release function.
 */
packet_set inspect_next(struct inspector *inspector, struct burst *burst);

/*
 * For a burst of one packet that the box itself sends. No rule sees it, but it opens or follows a
 * flow, so that no mapping takes its port, and may be translated. Returns false if it is held.
 */
bool inspect_own_packet(struct inspector *inspector, struct burst *burst);
/* Ages fragments and flows. A worker calls it about every millisecond. */
void inspect_tick(struct inspector *inspector, uint64_t now);

/* In hooks.c. Runs one hook's rules, and returns the packets that it does not drop. */
packet_set pass_hook(struct inspector *inspector, enum hook hook, packet_set packets);

/*
 * Says whether a rule that names fragments drops a later fragment, and then sets its verdict. Other
 * rules take no token for it, and neither log nor count it. Their tests pass only for `first_rule`,
 * which decided the first fragment. The columns must have that fragment's state and marks.
 */
bool dropped_as_fragment(struct inspector *inspector, unsigned packet, uint32_t first_rule);
