/* The table's memory, and the reading and changing of live flows. */
#include "dataplane/flow/table/table.h"

#include <bsd/stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "base/counter.h"

/* Keys that pass the last bucket go into these. No key goes further than this from its own. */
#define SPARE_BUCKETS (UINT8_MAX + 1)
/* Eviction looks this far ahead. */
#define SPARE_SLOTS 32
#define PAGE_BYTES 4096

static void *carve(uintptr_t *next, size_t count, size_t size)
{
	void *start = (void *)*next;

	*next += roundup(count * size, sizeof(struct flow));
	return start;
}

/* Returns the bytes that it took. */
static size_t lay_out(struct flow_table *table, uintptr_t start)
{
	size_t slots = (size_t)table->capacity + SPARE_SLOTS;
	uintptr_t next = start;

#define CARVE(array, count) ((array) = carve(&next, count, sizeof *(array)))
	CARVE(table->buckets, (size_t)table->bucket_count + SPARE_BUCKETS);
	CARVE(table->flows, slots);
	CARVE(table->notes, slots);
	CARVE(table->addresses[0], slots);
	CARVE(table->next_free, slots);
	table->common_bytes = next - start;
	CARVE(table->replies, slots);
	CARVE(table->addresses[1], slots);
	CARVE(table->extras, slots);
	CARVE(table->holds, slots);
	CARVE(table->tallies, (size_t)table->tally_buckets * TALLY_WAYS);
#undef CARVE
	return next - start;
}

static void configure(struct flow_table *table, const struct flow_settings *settings, size_t flows)
{
	static const enum flow_timeout plain[] = {TIMEOUT_UDP,	       TIMEOUT_UDP_STREAM,
						  TIMEOUT_ICMP,	       TIMEOUT_OTHER,
						  TIMEOUT_ESTABLISHED, TIMEOUT_UNACKNOWLEDGED};
	unsigned workers = settings->workers;

	table->capacity = flows;
	/* When every flow has two keys, a bucket has four on average. */
	table->bucket_count = flows / 2 + 1;
	table->tally_buckets = flows / 4 + 16;
	table->link_mask = UINT32_MAX >> __builtin_clz(2 * flows + 1);
	table->worker_count = workers;
	table->shared = workers > 1;
	table->timeouts = flow_timeouts_complete(settings->timeouts);
	table->least_timeout = UINT32_MAX;
	for (size_t i = 0; i < sizeof plain / sizeof *plain; i++)
		table->least_timeout =
			MIN(table->least_timeout, table->timeouts.milliseconds[plain[i]]);
	for (unsigned i = 0; i <= workers; i++) {
		struct flow_user *user = &table->users[i];
		bool whole = i == workers || flows < workers;

		user->first = 1 + (whole ? 0 : flows * i / workers);
		user->end = user->hand = 1 + (whole ? flows : flows * (i + 1) / workers);
	}
	arc4random_buf(&table->seed, sizeof table->seed);
	arc4random_buf(&table->address_seed, sizeof table->address_seed);
}

struct flow_table *flow_table_new(const struct flow_settings *settings, struct error *error)
{
	size_t flows = settings->flows ? settings->flows : FLOWS_DEFAULT;
	size_t head =
		sizeof(struct flow_table) + (settings->workers + 1) * sizeof(struct flow_user);

	if (flows > FLOWS_MAX) {
		fail(error, "%zu flows are too many: the limit is %d", flows, FLOWS_MAX);
		return NULL;
	}
	struct flow_table *table = aligned_alloc(_Alignof(struct flow_table), head);

	if (!table) {
		fail_no_memory(error);
		return NULL;
	}
	memset(table, 0, head);
	configure(table, settings, flows);
	size_t bytes = lay_out(table, 0);

	if (!weir_pages_allocate(&table->pages, bytes, settings->node)) {
		fail(error, "not enough memory for %zu flows, which take %zu MiB", flows,
		     bytes >> 20);
		free(table);
		return NULL;
	}
	lay_out(table, (uintptr_t)table->pages.start);
	pthread_mutex_init(&table->outsiders, NULL);
	return table;
}

/* Adding 0 changes nothing under a worker's hands. */
void flow_table_touch(struct flow_table *table, bool whole)
{
	size_t end = whole ? table->pages.bytes : table->common_bytes;

	for (; table->touched_bytes < end; table->touched_bytes += PAGE_BYTES)
		__atomic_fetch_add((volatile char *)table->pages.start + table->touched_bytes, 0,
				   __ATOMIC_RELAXED);
}

void flow_table_free(struct flow_table *table)
{
	if (!table)
		return;
	flow_feeds_free(table);
	pthread_mutex_destroy(&table->outsiders);
	weir_pages_release(&table->pages);
	free(table);
}

struct flow_stats flow_table_stats(const struct flow_table *table)
{
	struct flow_stats stats = {.capacity = table->capacity};
	uint64_t gone = 0;

	for (unsigned i = 0; i <= table->worker_count; i++) {
		const struct flow_user *user = &table->users[i];

		stats.created += counter_read(&user->created);
		gone += counter_read(&user->removed);
		stats.evicted += counter_read(&user->evicted);
		stats.refused += counter_read(&user->refused);
		stats.unmapped += counter_read(&user->unmapped);
	}
	stats.active = stats.created > gone ? MIN(stats.created - gone, stats.capacity) : 0;
	return stats;
}

/* Copies the rest of the state that has this status. Returns false if that has changed. */
static bool read_state(const struct flow *flow, union flow_status status, struct flow_state *state)
{
	state->status = status;
	state->touched = FLOW_LOAD(flow->touched);
	for (unsigned i = 0; i < FLOW_DETAIL_WORDS; i++)
		state->words[i] = FLOW_LOAD(flow->details[i]);
	return flow_is_still(flow, status);
}

bool flow_read(const struct flow_table *table, uint32_t slot, struct flow_state *state)
{
	const struct flow *flow = &table->flows[slot];

	for (union flow_status status; flow_is_live(status = flow_status_of(flow));)
		if (read_state(flow, status, state))
			return true;
	return false;
}

void flow_read_extras(const struct flow_table *table, uint32_t slot, struct flow_extras *extras)
{
	for (size_t i = 0; i < sizeof *extras / sizeof(uint32_t); i++)
		((uint32_t *)extras)[i] = FLOW_LOAD(((uint32_t *)&table->extras[slot])[i]);
}

void flow_write_extras(struct flow_table *table, uint32_t slot, const struct flow_extras *extras)
{
	for (size_t i = 0; i < sizeof *extras / sizeof(uint32_t); i++)
		FLOW_STORE(((uint32_t *)&table->extras[slot])[i], ((const uint32_t *)extras)[i]);
}

bool flow_read_whole(const struct flow_table *table, uint32_t slot, struct flow_copy *copy)
{
	const struct flow_notes *notes = &table->notes[slot];

	while (flow_read(table, slot, &copy->state)) {
		flow_read_key(table, 2 * slot, &copy->keys[0]);
		if (copy->state.status.translated)
			flow_read_key(table, 2 * slot + 1, &copy->keys[1]);
		if (copy->state.status.tended)
			flow_read_extras(table, slot, &copy->extras);
		copy->notes = (struct flow_notes){.flags = FLOW_LOAD(notes->flags),
						  .mark = FLOW_LOAD(notes->mark),
						  .rule = FLOW_LOAD(notes->rule),
						  .in = FLOW_LOAD(notes->in),
						  .out = FLOW_LOAD(notes->out)};
		if (flow_is_still(&table->flows[slot], copy->state.status))
			return true;
	}
	return false;
}

static bool read_match(const struct flow_table *table, flow_link link, const struct flow_key *key,
		       unsigned side, struct flow_state *state)
{
	const struct flow *flow = &table->flows[link / 2];

	for (union flow_status status; flow_is_live(status = flow_status_of(flow)) &&
				       flow_faces(status, link, side) &&
				       flow_has_key(table, link, key);)
		if (read_state(flow, status, state))
			return true;
	return false;
}

flow_link flow_find(const struct flow_table *table, const struct flow_key *key, unsigned side,
		    uint64_t hash, struct flow_state *state)
{
	for (const struct flow_bucket *bucket = flow_bucket_of(table, hash);; bucket++) {
		for (unsigned ways = flow_matches(bucket, hash, ~table->link_mask); ways;
		     ways &= ways - 1) {
			flow_link link =
				FLOW_LOAD(bucket->entries[__builtin_ctz(ways)]) & table->link_mask;

			if (read_match(table, link, key, side, state))
				return link;
		}
		if (!FLOW_LOAD(bucket->passed))
			return NO_LINK;
	}
}

bool flow_update(struct flow_table *table, uint32_t slot, const struct flow_state *old,
		 const struct flow_state *new)
{
	struct flow *flow = &table->flows[slot];

	/* The time goes first, so that nobody sees a short timeout beside an old time. */
	if (new->touched != old->touched)
		POKE(flow->touched, new->touched);
	if (new->status.word != old->status.word &&
	    !FLOW_SWAP(flow->status, old->status.word, new->status.word))
		return false;
	for (unsigned i = 0; i < FLOW_DETAIL_WORDS; i++)
		if (new->words[i] != old->words[i])
			flow_set_detail(PEEK(table->shared), flow, i, old->words[i], new->words[i]);
	return true;
}
