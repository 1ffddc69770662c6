/*
 * Address translation. A translation is a property of a flow: rules choose it for the first packet,
 * and the tracker gives every packet the tuple that it leaves with. The rules and the router see
 * that tuple arrive in the burst's keys, destination first. The frame itself changes last, so that
 * an ICMP error can still quote the packet as it came.
 */
#pragma once

#include "dataplane/fragment/fragments.h"

struct router;

/* The packets that the dnat and snat hooks see. */
static inline packet_set nat_undecided(const struct tracker *tracker)
{
	return tracker->openers & ~tracker->announced;
}

/* Each puts one end into the keys: after the dnat hook, and for rules after the snat hook. */
void nat_destination(const struct tracker *tracker, struct burst *burst, packet_set span);
void nat_source(const struct tracker *tracker, struct burst *burst, packet_set span);
void nat_rewrite_frames(struct tracker *tracker, struct burst *burst, packet_set packets);

/* After track_open_flows(). It also runs the helpers, and may drop a packet. */
static inline void nat_rewrite(struct tracker *tracker, struct burst *burst, packet_set span)
{
	if (span & (tracker->translated | tracker->tended))
		nat_rewrite_frames(tracker, burst, span & (tracker->translated | tracker->tended));
}

/* Notes the addresses of a first fragment that has been rewritten. */
void nat_note_first(const struct tracker *tracker, const struct burst *burst, unsigned packet,
		    struct first_fragment *first);
/* Gives them to a later fragment's frame. `first` may be NULL. */
void nat_rewrite_later(struct frame frame, const struct first_fragment *first);

/* Ends masqueraded flows whose address has gone, a bounded number in each call. */
void nat_follow_addresses(struct tracker *tracker, const struct router *router);
