/*
 * Keeps one other place, the disk or the peer, up to date with the flows and dynamic sets. It runs
 * on threads of its own: workers never wait for it, and the control core only hands it new rules.
 *
 * Sending. A stream begins with a listing of everything, and goes on with changes: the flow table's
 * events, and what differs between each set and its shadow. Plain packets make no event, so a slow
 * walk renews the flows that are in use. If events are lost, another listing follows.
 *
 * Receiving. A listing adds what is missing. Between two runs that have had each other's listings
 * before, it also tells what ended while they were apart: a copy that the other no longer has goes,
 * and a copy that only the other has is not taken back.
 */
#pragma once

#include <pthread.h>

#include "base/hash.h"
#include "daemon/sync/entries.h"
#include "daemon/sync/set_shadow.h"
#include "dataplane/flow/flows.h"

/* The slow walk remembers this many of its rounds. */
#define MIRROR_ROUNDS 64

struct control;

struct holdings {
	struct flow_table *flows;
	set_holds sets;
};

struct mirror {
	/* Guards `offered` alone, so that the control core never waits for long. */
	pthread_mutex_t offer_lock;
	struct holdings *offered;

	/* Guards the rest, between a sending and a receiving thread. */
	pthread_mutex_t lock;
	struct flow_table *flows;
	struct flow_feed *feed;
	VECTOR(struct set_shadow) sets;
	/* This run, and the one from which a whole listing has come. Random, and never 0. */
	uint64_t run, known_run;
	struct hash_seed seed;
	/* Rises when the rules bring a table or a set that was not there. */
	unsigned additions;

	struct outflow {
		enum {
			LISTING_NONE,
			LISTING_SETS,
			LISTING_ALL
		} wanted, listing;
		bool only_settled, listing_flows, renewing;
		size_t flow_cursor, set_turn, flows_in_batch;
		uint64_t events_lost;
		size_t renewal_cursor;
		unsigned round;
		double round_starts[MIRROR_ROUNDS], round_seconds, renewed_at;
	} out;

	struct inflow {
		uint64_t run;
		unsigned additions;
		bool listing, listing_flows, sweeps, sweeping;
		/* Hashes of the flows that the listing has named, by open addressing. */
		uint64_t *named;
		size_t named_count, named_slots, sweep_cursor;
	} in;

	struct mirror_counts {
		_Atomic uint64_t sent, received, refused, listings_sent, listings_received;
	} counts;
};

void mirror_init(struct mirror *mirror);
void mirror_free(struct mirror *mirror);
/* For the control thread, whenever rules have been published. */
void mirror_offer(struct mirror *mirror, const struct control *control);
/* Takes up the last offer. The calls below do that too. Returns whether there is any state. */
bool mirror_refresh(struct mirror *mirror);
/* With the lock held. */
void mirror_take_offer(struct mirror *mirror);

/* Starts a new stream. It may leave out unanswered and half-open flows, which floods are made of.
 */
void mirror_begin_sending(struct mirror *mirror, bool only_settled);
enum mirror_progress {
	/* Call again at once. */
	MIRROR_LISTING,
	MIRROR_BEHIND,
	/* Every event so far is in a batch. Call again within some 10 ms. */
	MIRROR_CURRENT,
};
/* Takes a few milliseconds at most. The batch may come out empty. */
enum mirror_progress mirror_fill(struct mirror *mirror, struct batch *batch);

/* Starts to take a stream from that run. */
void mirror_begin_receiving(struct mirror *mirror, uint64_t run);
enum mirror_outcome {
	MIRROR_TAKEN,
	MIRROR_MALFORMED,
	/* The rules have brought a table or set that the stream so far could not fill. */
	MIRROR_OUTDATED,
};
/* The batch is `age_ms` old. With `exact`, no packet has passed since its TCP windows were read. */
enum mirror_outcome mirror_apply(struct mirror *mirror, const struct batch *batch, uint64_t age_ms,
				 bool exact);
