/* The routing decision, between the dnat and forward rules. It changes no frame, and needs no EAL.
 */
#pragma once

#include "dataplane/route/router.h"
#include "packet/burst.h"

/* Enough for a tagged frame's headers, up to the end of a TCP header's options. */
#define SAVED_HEAD_BYTES 128

/* The ICMP errors that a router sends. */
enum complaint {
	COMPLAINT_NONE,
	COMPLAINT_EXPIRED,
	COMPLAINT_TOO_BIG,
	COMPLAINT_NO_ROUTE,
	COMPLAINT_UNREACHABLE,
	COMPLAINT_PROHIBITED,
	COMPLAINT_NO_NEIGHBOUR,
	COMPLAINT_BEYOND_SCOPE,
};

/* What the stage knows of one burst. Call route_stage_start() for each.
 The columns in `needs` must be filled. */
struct route_stage {
	const struct router *router;
	/* IPv4 packets whose header, MAC address and interface the owner knows to be unremarkable.
	 */
	packet_set plain;
	/* The packets that have a hop, and those of them that have a MAC address and fit as well.
	 */
	packet_set routed, ready;
	packet_set for_box, complained;
	const struct hop *hops[BURST];
	uint64_t macs[BURST];
	uint8_t complaints[BURST];
	/* For a routed packet without a MAC address: how its frame started before any translation.
	 */
	uint8_t heads[BURST][SAVED_HEAD_BYTES];
};

static inline void route_stage_start(struct route_stage *stage, packet_set plain)
{
	stage->plain = plain;
	stage->routed = stage->ready = stage->for_box = stage->complained = 0;
}

#define ROUTE_FILLS (ROUTE_FIELDS | FIELD_BIT(FIELD_IN_GROUP))

/* Writes those of ROUTE_FILLS that it needs, by the packets' present addresses. */
void route_fill(const struct route_stage *stage, struct burst *burst, packet_set packets,
		field_set needs);
/*
 * Returns the IP packets that are to be forwarded, and writes their FIELD_OUT. The others get a
 * verdict: a drop, or ACTION_FORWARD if they are for the box.
 */
packet_set route_packets(struct route_stage *stage, struct burst *burst, packet_set packets,
			 field_set needs);

/* All of a datagram's fragments go the same way. Each has only its destination to go by. */
const struct hop *route_hop_for_fragment(const struct router *router, const struct route *route,
					 field_value destination);
/* Whom a packet on that hop is handed to. */
struct neighbour_key hop_neighbour(const struct hop *hop, enum family family,
				   field_value destination);
/* With MAC_KNOWN, or 0. */
uint64_t hop_mac(const struct router *router, const struct hop *hop, enum family family,
		 field_value destination);
/* Whether a packet to that address on that interface is the box's own. */
bool route_reaches_box(const struct router *router, unsigned in, enum family family,
		       field_value destination);
bool route_takes_for_box(const struct router *router, const struct burst *burst, unsigned packet);
