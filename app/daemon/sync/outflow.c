/* The sending half of a mirror. */
#include <sys/param.h>

#include "base/clock.h"
#include "daemon/sync/mirror.h"
#include "dataplane/flow/flow_state.h"

enum {
	FLOW_ENTRY_BYTES = ENTRY_HEAD_BYTES + FLOW_RECORD_BYTES,
	EVENTS_AT_ONCE = 64,
	/* For each batch. */
	FLOW_SLOTS = 16 << 10,
	SET_SLOTS = 128 << 10,
	/* A flow in use is renewed about this often within its timeout. */
	RENEWALS = 8,
};

#define LEAST_ROUND_SECONDS 2.0
#define RENEWAL_PAUSE_SECONDS 0.01

struct filling {
	struct mirror *mirror;
	struct batch *batch;
	double now;
};

static void add_flow(const struct filling *filling, enum shared_kind kind,
		     const struct flow_record *flow)
{
	batch_add(filling->batch, kind, flow_record_encode(flow, batch_body(filling->batch)));
	filling->mirror->out.flows_in_batch++;
}

static void add_live_flow(const struct filling *filling, const struct flow_record *flow)
{
	bool settled = flow->flags & FLOW_REPLIED && flow->phase != PHASE_SYN_RECV;

	if (settled || !filling->mirror->out.only_settled)
		add_flow(filling, flow->foreign ? ENTRY_FLOW_COPY : ENTRY_FLOW, flow);
}

/* Returns whether the feed ran dry. It leaves room for the rest, which must not starve. */
static bool add_events(const struct filling *filling)
{
	struct mirror *mirror = filling->mirror;
	struct flow_event events[EVENTS_AT_ONCE];
	size_t count = mirror->feed ? EVENTS_AT_ONCE : 0;

	while (count == EVENTS_AT_ONCE && filling->batch->length < BATCH_BYTES / 2) {
		count = flow_feed_read(mirror->feed, events, EVENTS_AT_ONCE, filling->now);
		for (size_t i = 0; i < count; i++)
			if (events[i].news > FLOW_CHANGED)
				add_flow(filling, ENTRY_FLOW_END, &events[i].flow);
			else
				add_live_flow(filling, &events[i].flow);
	}
	if (mirror->feed && flow_feed_lost(mirror->feed) != mirror->out.events_lost) {
		mirror->out.events_lost = flow_feed_lost(mirror->feed);
		mirror->out.wanted = LISTING_ALL;
	}
	return count < EVENTS_AT_ONCE;
}

static enum flow_visit list_flow(void *user, const struct flow_record *flow)
{
	const struct filling *filling = user;

	if (!batch_has_room(filling->batch, FLOW_ENTRY_BYTES))
		return FLOW_STOP;
	add_live_flow(filling, flow);
	return FLOW_KEEP;
}

/* A flow with a long timeout is due only every so many rounds, and its ports say in which. */
static enum flow_visit renew_flow(void *user, const struct flow_record *flow)
{
	const struct filling *filling = user;
	const struct outflow *out = &filling->mirror->out;
	double timeout = ((double)flow->idle_ms + flow->left_ms) / 1000;
	unsigned rounds = MIN(MAX(timeout / RENEWALS / out->round_seconds, 1), MIRROR_ROUNDS - 2);
	double last_due = out->round_starts[(out->round - rounds - 1) % MIRROR_ROUNDS];

	if (flow->foreign || flow->idle_ms / 1000.0 > filling->now - last_due ||
	    (out->round + flow->original.src_port + flow->original.dst_port) % rounds)
		return FLOW_KEEP;
	return list_flow(user, flow);
}

static void renew_flows(struct filling *filling)
{
	struct outflow *out = &filling->mirror->out;
	double taken = filling->now - out->round_starts[out->round % MIRROR_ROUNDS];

	if (!filling->mirror->flows || filling->now < out->renewed_at + RENEWAL_PAUSE_SECONDS)
		return;
	if (!out->renewing) {
		if (taken < LEAST_ROUND_SECONDS)
			return;
		out->round_starts[++out->round % MIRROR_ROUNDS] = filling->now;
		out->round_seconds = taken;
		out->renewal_cursor = 0;
	}
	out->renewing = flow_table_walk(filling->mirror->flows, &out->renewal_cursor, FLOW_SLOTS,
					filling->now, renew_flow, filling);
	out->renewed_at = filling->now;
}

/* Returns whether every set's pass is over. Sets take turns at being first. */
static bool compare_sets(const struct filling *filling)
{
	struct mirror *mirror = filling->mirror;
	size_t slots = SET_SLOTS, first = mirror->out.set_turn++;
	bool over = true;

	for (size_t i = 0; i < mirror->sets.count; i++) {
		struct set_shadow *shadow = &mirror->sets.items[(first + i) % mirror->sets.count];

		if (!mirror->out.listing)
			set_shadow_start(shadow, PASS_CHANGES, filling->now * SECOND);
		over &= set_shadow_compare(shadow, filling->batch, &slots, filling->now * SECOND);
	}
	return over;
}

static void start_listing(const struct filling *filling)
{
	struct mirror *mirror = filling->mirror;
	struct outflow *out = &mirror->out;
	uint8_t *body = batch_body(filling->batch);

	out->listing = out->wanted;
	out->wanted = LISTING_NONE;
	out->listing_flows = out->listing == LISTING_ALL && mirror->flows;
	out->flow_cursor = 0;
	for (size_t i = 0; i < mirror->sets.count; i++)
		set_shadow_start(&mirror->sets.items[i],
				 out->listing == LISTING_ALL ? PASS_LISTING : PASS_CONFIRMING,
				 filling->now * SECOND);
	body[0] = out->listing == LISTING_ALL;
	put_u64(body + 1, mirror->known_run);
	batch_add(filling->batch, ENTRY_LISTING, LISTING_BYTES);
}

static void go_on_listing(struct filling *filling)
{
	struct mirror *mirror = filling->mirror;
	struct outflow *out = &mirror->out;

	if (out->listing_flows)
		out->listing_flows = flow_table_walk(mirror->flows, &out->flow_cursor, FLOW_SLOTS,
						     filling->now, list_flow, filling);
	if (out->listing_flows || !compare_sets(filling) ||
	    !batch_has_room(filling->batch, ENTRY_HEAD_BYTES))
		return;
	batch_add(filling->batch, ENTRY_LISTED, 0);
	mirror->counts.listings_sent += out->listing == LISTING_ALL;
	out->listing = LISTING_NONE;
}

/* Events from before the stream would undo what has happened since, and the listing covers them. */
void mirror_begin_sending(struct mirror *mirror, bool only_settled)
{
	struct flow_event events[EVENTS_AT_ONCE];
	double now = clock_seconds();

	pthread_mutex_lock(&mirror->lock);
	mirror_take_offer(mirror);
	while (mirror->feed &&
	       flow_feed_read(mirror->feed, events, EVENTS_AT_ONCE, now) == EVENTS_AT_ONCE)
		continue;
	mirror->out = (struct outflow){
		.wanted = LISTING_ALL,
		.only_settled = only_settled,
		.events_lost = mirror->feed ? flow_feed_lost(mirror->feed) : 0,
		.round_seconds = LEAST_ROUND_SECONDS,
	};
	for (unsigned i = 0; i < MIRROR_ROUNDS; i++)
		mirror->out.round_starts[i] = now;
	pthread_mutex_unlock(&mirror->lock);
}

enum mirror_progress mirror_fill(struct mirror *mirror, struct batch *batch)
{
	struct outflow *out = &mirror->out;

	pthread_mutex_lock(&mirror->lock);
	struct filling filling = {mirror, batch, clock_seconds()};

	mirror_take_offer(mirror);
	batch->length = out->flows_in_batch = 0;
	if (out->wanted && !out->listing)
		start_listing(&filling);
	bool current = add_events(&filling);

	if (out->listing) {
		go_on_listing(&filling);
	} else {
		compare_sets(&filling);
		renew_flows(&filling);
	}
	enum mirror_progress progress = out->listing || out->wanted ? MIRROR_LISTING
					: current && batch->length < BATCH_BYTES / 2
						? MIRROR_CURRENT
						: MIRROR_BEHIND;

	mirror->counts.sent += out->flows_in_batch;
	pthread_mutex_unlock(&mirror->lock);
	return progress;
}
