/*
 * Connection tracking over a burst: the state of each packet, and flows for those that pass.
 *
 * For each burst call track_prefetch(). For each span call track_packets(), then the rules, whose
 * operations use the functions at the end of this file, and then track_open_flows().
 */
#pragma once

#include "dataplane/flow/flow_key.h"
#include "dataplane/flow/flow_state.h"

#define OPENER_CHAINS 256
#define HINT_BUCKETS 4096
/* The counts that one flow can be in. */
#define FLOW_HOLDS 4

/* What the rules have decided about a flow that is not yet in the table. */
struct birth {
	uint32_t mark;
	uint16_t flags;
	/* Where its source port may be moved. 0 to 0 leaves that to the port's own class. */
	uint16_t low_port, high_port;
	bool random_port;
	/* An enum drop_reason, if it must not be opened. */
	uint8_t refusal;
	/* The first opener of the span with this flow. Its holds stand for its doubles too. */
	uint8_t holder;
	uint8_t hold_count;
	uint32_t holds[FLOW_HOLDS];
};

/* One for each thread. Zero it, and set `table` and `user`. */
struct tracker {
	struct flow_table *table;
	unsigned user;
	/* Whether a bare ACK without a flow is invalid. Otherwise it picks up the connection. */
	bool strict;
	/* Set if track_age() may take as long as it needs. */
	bool offline;
	/* Set by track_age(): some flows change their packets, whatever the rules now say. */
	bool alters;
	/* By rule: a number that the rule keeps across reloads. It may be NULL. */
	const uint64_t *rule_identities;
	/* The next slot to age, and when it is due, in nanoseconds. */
	uint32_t sweep_slot;
	uint64_t sweep_time;
	/* The router's addresses as last seen, and the slots not yet checked against them. */
	uint32_t address_epoch, unchecked;

	/* Set these before track_prefetch(), which clears them: no tracking, and with a zone. */
	packet_set skipped, zoned;
	uint16_t zones[BURST];

	/* Milliseconds. */
	uint32_t now;
	/* Packets of this span that open a flow if they pass. */
	packet_set openers;
	/* Of those, the ones that have their translation from a helper. */
	packet_set announced;
	/* Packets whose flow, if they open one, gets that helper. */
	packet_set wants_ftp, wants_tftp;
	/* Packets of the burst that the short path cannot take. */
	packet_set unusual;
	/* Packets whose key was not in the index, and whether a span has begun since. */
	packet_set absent;
	bool begun;
	/* Packets of the burst with an entry in `targets`, and with one in `extras`. */
	packet_set translated, tended;
	/* Packets of the burst whose flow has FLOW_AWAITS_SERVER. */
	packet_set handshakes;
	/* Packets of the burst whose frame a helper has given another length. */
	packet_set resized;

	uint64_t hashes[BURST];
	/* Where each packet's flow probably is. After track_packets(), where it is, or NO_LINK. */
	flow_link links[BURST];
	uint8_t sides[BURST], roles[BURST];
	/* Chains of the openers, by hash. */
	uint8_t chain_heads[OPENER_CHAINS], chain_links[BURST];
	struct flow_key keys[BURST];
	/*
	 * The tuple that a packet leaves with. For an ICMP error, it is that of an answer to the
	 * quoted packet.
	 */
	struct weir_key6 targets[BURST];
	struct birth births[BURST];
	/* For openers that are translated: the key of the answers, and its hash. */
	struct flow_key reply_keys[BURST];
	uint64_t reply_hashes[BURST];
	uint8_t reply_sides[BURST];
	struct flow_extras extras[BURST];

	/*
	 * Copies of index entries that were used lately. The index spreads even a few flows over
	 * more pages than the TLB holds. `hint_rest` counts the bursts that will do without.
	 */
	struct flow_bucket hints[HINT_BUCKETS];
	unsigned hint_rest;
};

/* Comes first for each burst. Computes the keys, and starts to fetch the flows. */
void track_prefetch(struct tracker *tracker, const struct burst *burst);
/*
 * Sets the state in each packet's context. It stops before a packet whose state depends on the
 * verdict of an earlier one, and returns the part of `span` that it did, which is never empty.
 */
packet_set track_packets(struct tracker *tracker, struct burst *burst, packet_set span);
/* Follows the verdicts. A packet that finds no room or no port for its flow is dropped. */
void track_open_flows(struct tracker *tracker, struct burst *burst);
/* Ages a bounded part of this thread's share of the table. Call it about every millisecond. */
void track_age(struct tracker *tracker, uint64_t now);

/* A TCP segment of which only the first fragment has been tracked. */
struct segment_head {
	/* NULL for any other datagram. */
	struct flow_table *table;
	struct flow_key key;
	uint32_t end;
	uint8_t side;
};

/* For a packet that track_packets() has just done. */
struct segment_head track_segment_head(const struct tracker *tracker, const struct burst *burst,
				       unsigned packet);
/* Tells the flow that `bytes` more followed, so that the ACK for them is valid. */
void track_segment_tail(const struct segment_head *head, uint32_t bytes);

/* The rest is for a packet of the span that track_packets() has just done. */

static inline bool track_has_flow(const struct tracker *tracker, unsigned packet)
{
	return tracker->links[packet] != NO_LINK || tracker->openers & PACKET(packet);
}

/* Without a flow, a packet's mark and status are 0, and setting the mark does nothing. */
uint32_t track_mark(const struct tracker *tracker, unsigned packet);
void track_set_mark(struct tracker *tracker, unsigned packet, uint32_t mark);
/* A set of enum flow_flag. */
unsigned track_status(const struct tracker *tracker, unsigned packet);
bool track_is_reply(const struct tracker *tracker, unsigned packet);
/* The tuple of the flow's first packet, as it came and as it left. False without a flow. */
bool track_tuples(const struct tracker *tracker, unsigned packet, struct weir_key6 *original,
		  struct weir_key6 *translated);

/*
 * The number of open flows that are counted under `identity`. An opener joins them, until its
 * flow closes or it turns out to open none. UINT32_MAX if it cannot be counted.
 */
uint32_t track_count(struct tracker *tracker, unsigned packet, uint64_t identity);

/* For an opener: has it dropped in place of opening its flow. */
void track_refuse(struct tracker *tracker, unsigned packet, enum drop_reason reason);
/* For an opener: the tuple that it will leave with, which the caller may change. */
struct weir_key6 *track_target(struct tracker *tracker, unsigned packet);
/* Moves the target's source port into the range of the birth, or to a random one if that asks. */
void track_choose_port(struct tracker *tracker, unsigned packet);
/* For an opener: gives its flow extras, and a flag that says what for. */
void track_tend(struct tracker *tracker, unsigned packet, enum flow_flag flag);
/* Announces a flow from any port of `original`'s source, to be given `translated`'s addresses. */
bool track_expect(struct tracker *tracker, unsigned packet, const struct weir_key6 *original,
		  const struct weir_key6 *translated);
/* Between the packet's entry in `extras` and its flow. */
void track_load_extras(struct tracker *tracker, unsigned packet);
void track_save_extras(struct tracker *tracker, unsigned packet);

/*
 * For a packet without a flow that has been made into the SYN for a server: makes it an opener.
 * The numbers are those of the SYN-ACK that the client got.
 */
void track_proxy_open(struct tracker *tracker, struct burst *burst, unsigned packet, uint32_t seq,
		      uint32_t timestamp, uint8_t scale);
/*
 * For the server's SYN-ACK, one of `handshakes`: establishes the flow. From this packet on,
 * nat_rewrite() shifts its numbers. Returns the window field for the ACK to the server.
 */
uint16_t track_proxy_join(struct tracker *tracker, const struct burst *burst, unsigned packet,
			  uint32_t server_timestamp);

/* A flow, for as long as it lasts. */
struct flow_ref {
	uint32_t slot, generation;
};

/* An opener has one after track_open_flows(). */
struct flow_ref track_flow(const struct tracker *tracker, unsigned packet);
bool flow_awaits_server(const struct flow_table *table, struct flow_ref flow);
