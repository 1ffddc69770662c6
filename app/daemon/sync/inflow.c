/* The receiving half of a mirror. */
#include <stdlib.h>
#include <sys/param.h>

#include "base/clock.h"
#include "base/hash.h"
#include "daemon/sync/mirror.h"

enum {
	/* For each batch. */
	SWEEP_SLOTS = 256 << 10,
};

struct applying {
	struct mirror *mirror;
	uint64_t age_ms;
	bool exact;
	double now;
	/* That of the last ENTRY_SET, unless the rules here have no such set. */
	struct set_shadow *set;
	uint64_t received, refused;
};

static bool knows_sender(const struct mirror *mirror)
{
	return mirror->known_run && mirror->known_run == mirror->in.run;
}

/* The flow's place in the table of names: where its hash is, or would go. */
static uint64_t *name_place(const struct mirror *mirror, const struct flow_record *flow,
			    uint64_t *hash)
{
	const struct weir_key6 *key = &flow->original;
	const uint64_t words[] = {key->src.upper,
				  key->src.lower,
				  key->dst.upper,
				  key->dst.lower,
				  (uint64_t)key->src_port << 16 | key->dst_port,
				  (uint64_t)flow->zone << 16 | key->proto << 8 | flow->family};
	const struct inflow *in = &mirror->in;

	*hash = hash_words(&mirror->seed, words, sizeof words / sizeof *words) | 1;
	size_t at = (*hash >> 1) % in->named_slots;

	while (in->named[at] && in->named[at] != *hash)
		at = (at + 1) % in->named_slots;
	return &in->named[at];
}

static void drop_names(struct inflow *in)
{
	free(in->named);
	in->named = NULL;
	in->sweeping = false;
}

/* Without all the names there is no sweep, and the copies last until they time out. */
static void name_flow(struct mirror *mirror, const struct flow_record *flow)
{
	struct inflow *in = &mirror->in;
	uint64_t hash, *place = name_place(mirror, flow, &hash);

	in->named_count += !*place;
	*place = hash;
	if (in->named_count > in->named_slots / 4 * 3)
		drop_names(in);
}

static enum flow_visit sweep_flow(void *mirror, const struct flow_record *flow)
{
	return !flow->foreign || *name_place(mirror, flow, &(uint64_t){0}) ? FLOW_KEEP
									   : FLOW_REMOVE;
}

static bool take_flow(struct applying *applying, enum shared_kind kind, const uint8_t *body,
		      size_t length)
{
	struct mirror *mirror = applying->mirror;
	struct flow_record flow;

	if (!flow_record_decode(body, length, &flow))
		return false;
	if (!mirror->flows)
		return true;
	applying->received++;
	if (kind == ENTRY_FLOW_END) {
		flow_table_forget(mirror->flows, &flow);
		return true;
	}
	if (mirror->in.named)
		name_flow(mirror, &flow);
	flow.foreign = kind == ENTRY_FLOW_COPY;
	flow.idle_ms = MIN(flow.idle_ms + applying->age_ms, UINT32_MAX);
	if ((flow.foreign && knows_sender(mirror)) ||
	    flow_table_import(mirror->flows, &flow, applying->now, applying->exact))
		return true;
	/* It may have timed out since, and must then not live on as an earlier entry left it. */
	if (applying->age_ms)
		flow_table_forget(mirror->flows, &flow);
	else
		applying->refused++;
	return true;
}

static void choose_set(struct applying *applying, const uint8_t *name, size_t length)
{
	struct mirror *mirror = applying->mirror;

	applying->set = NULL;
	for (size_t i = 0; i < mirror->sets.count; i++)
		if (strlen(mirror->sets.items[i].hold.name) == length &&
		    memcmp(mirror->sets.items[i].hold.name, name, length) == 0)
			applying->set = &mirror->sets.items[i];
}

static void start_listing(struct mirror *mirror, const uint8_t *body)
{
	struct inflow *in = &mirror->in;

	in->listing = true;
	in->listing_flows = body[0];
	in->sweeps = get_u64(body + 1) == mirror->run;
	for (size_t i = 0; in->sweeps && i < mirror->sets.count; i++)
		set_shadow_forget_names(&mirror->sets.items[i]);
	if (!in->listing_flows)
		return;
	drop_names(in);
	if (in->sweeps && mirror->flows) {
		in->named_count = in->sweep_cursor = 0;
		in->named_slots = 2 * flow_table_stats(mirror->flows).capacity + 1024;
		in->named = calloc(in->named_slots, sizeof *in->named);
	}
}

/*
 * Two listings cross, so one may bring back a member that the other removes. A second listing of
 * the sets, which adds nothing, settles that.
 */
static void end_listing(struct mirror *mirror, double now)
{
	struct inflow *in = &mirror->in;

	for (size_t i = 0; in->sweeps && i < mirror->sets.count; i++)
		set_shadow_sweep(&mirror->sets.items[i], now * SECOND);
	in->listing = false;
	if (!in->listing_flows)
		return;
	in->sweeping = in->named;
	mirror->known_run = in->run;
	mirror->counts.listings_received++;
	if (mirror->sets.count)
		mirror->out.wanted = MAX(mirror->out.wanted, LISTING_SETS);
}

static bool take_entry(struct applying *applying, enum shared_kind kind, const uint8_t *body,
		       size_t length)
{
	struct mirror *mirror = applying->mirror;

	switch (kind) {
	case ENTRY_FLOW:
	case ENTRY_FLOW_COPY:
	case ENTRY_FLOW_END:
		return take_flow(applying, kind, body, length);
	case ENTRY_SET:
		choose_set(applying, body, length);
		return true;
	case ENTRY_MEMBER:
	case ENTRY_MEMBER_COPY:
	case ENTRY_MEMBER_END:
		return !applying->set ||
		       set_shadow_apply(applying->set, kind, body, length, applying->age_ms,
					knows_sender(mirror), applying->now * SECOND);
	case ENTRY_LISTING:
		if (length >= LISTING_BYTES)
			start_listing(mirror, body);
		return length >= LISTING_BYTES;
	case ENTRY_LISTED:
		if (mirror->in.listing)
			end_listing(mirror, applying->now);
		return true;
	}
	return true;
}

static bool take_batch(struct applying *applying, const struct batch *batch)
{
	const uint8_t *at = batch->bytes, *end = at + batch->length;

	while (end - at >= ENTRY_HEAD_BYTES) {
		const uint8_t *body = at + ENTRY_HEAD_BYTES;
		ptrdiff_t length = at[1] << 8 | at[2];

		if (length > end - body || !take_entry(applying, *at, body, length))
			return false;
		at = body + length;
	}
	return at == end;
}

void mirror_begin_receiving(struct mirror *mirror, uint64_t run)
{
	pthread_mutex_lock(&mirror->lock);
	mirror_take_offer(mirror);
	drop_names(&mirror->in);
	mirror->in = (struct inflow){.run = run, .additions = mirror->additions};
	pthread_mutex_unlock(&mirror->lock);
}

enum mirror_outcome mirror_apply(struct mirror *mirror, const struct batch *batch, uint64_t age_ms,
				 bool exact)
{
	struct inflow *in = &mirror->in;

	pthread_mutex_lock(&mirror->lock);
	struct applying applying = {
		.mirror = mirror, .age_ms = age_ms, .exact = exact, .now = clock_seconds()};

	mirror_take_offer(mirror);
	enum mirror_outcome outcome = in->additions != mirror->additions ? MIRROR_OUTDATED
				      : take_batch(&applying, batch)	 ? MIRROR_TAKEN
									 : MIRROR_MALFORMED;

	if (in->sweeping && !flow_table_walk(mirror->flows, &in->sweep_cursor, SWEEP_SLOTS,
					     applying.now, sweep_flow, mirror))
		drop_names(in);
	mirror->counts.received += applying.received;
	mirror->counts.refused += applying.refused;
	pthread_mutex_unlock(&mirror->lock);
	return outcome;
}
