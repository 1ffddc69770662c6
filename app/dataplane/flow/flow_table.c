#include "dataplane/flow/flow_table.h"

#include <bsd/stdlib.h>
#include <string.h>

#include "base/counter.h"

/* With this many slots free in the first bucket, an insert does not consider the second. */
#define ROOMY 5

struct flow_table *flow_table_new(size_t flows, unsigned user_count, struct error *error)
{
	if (flows > FLOWS_MAX) {
		fail(error, "%zu flows are too many: the limit is %d", flows, FLOWS_MAX);
		return NULL;
	}
	/* Two choices of sixteen slots begin to overflow when about 85% of all are taken. */
	size_t buckets = (flows + flows / 4) / BUCKET_SLOTS + 1, slots = buckets * BUCKET_SLOTS;
	size_t bytes = slots * (sizeof(struct flow) + sizeof(struct flow_addresses)) +
		       buckets * sizeof(struct flow_bucket);
	size_t head_bytes = sizeof(struct flow_table) + user_count * sizeof(struct flow_counters);
	struct flow_table *table = aligned_alloc(_Alignof(struct flow_table), head_bytes);

	if (table)
		memset(table, 0, head_bytes);
	if (!table || !pages_allocate(&table->pages, bytes, ANY_NODE)) {
		fail(error, "not enough memory for %zu flows, which take %zu MiB", flows,
		     bytes >> 20);
		free(table);
		return NULL;
	}
	table->flows = table->pages.start;
	table->addresses = (struct flow_addresses *)(table->flows + slots);
	table->buckets = (struct flow_bucket *)(table->addresses + slots);
	table->bucket_count = buckets;
	table->user_count = user_count;
	arc4random_buf(&table->seed, sizeof table->seed);
	return table;
}

void flow_table_touch(struct flow_table *table)
{
	memset(table->pages.start, 0, table->pages.bytes);
}

void flow_table_free(struct flow_table *table)
{
	if (table)
		pages_release(&table->pages);
	free(table);
}

struct flow_stats flow_table_stats(const struct flow_table *table)
{
	struct flow_stats stats = {.capacity = (uint64_t)table->bucket_count * BUCKET_SLOTS};
	uint64_t gone = counter_read(&table->flushed);

	for (unsigned i = 0; i < table->user_count; i++) {
		gone += counter_read(&table->users[i].removed);
		stats.created += counter_read(&table->users[i].created);
		stats.evicted += counter_read(&table->users[i].evicted);
	}
	stats.active = stats.created > gone ? stats.created - gone : 0;
	return stats;
}

/* Copies the slot's state, if it holds a flow and that flow has `key`. NULL matches any key. */
static bool read_flow(const struct flow_table *table, uint32_t slot, const struct flow_key *key,
		      struct flow_state *state)
{
	const struct flow *flow = &table->flows[slot];

	state->status = flow_status_of(flow);
	if (key && !flow_has_key(table, slot, key))
		return false;
	for (unsigned i = 0; i < FLOW_DETAIL_WORDS; i++)
		state->words[i] = flow_word(&flow->details[i]);
	return flow_is_still(flow, state->status);
}

static uint32_t find_except(const struct flow_table *table, const struct flow_key *key,
			    uint64_t hash, uint32_t except, struct flow_state *state)
{
	for (unsigned choice = 0; choice < 2; choice++) {
		uint32_t bucket = flow_bucket_of(table, hash, choice);
		unsigned matches = flow_tag_matches(table, bucket, flow_tag(hash));

		for (; matches; matches &= matches - 1) {
			uint32_t slot = flow_slot(table, bucket, __builtin_ctz(matches));

			if (slot != except && read_flow(table, slot, key, state))
				return slot;
		}
	}
	return NO_SLOT;
}

uint32_t flow_find(const struct flow_table *table, const struct flow_key *key, uint64_t hash,
		   struct flow_state *state)
{
	return find_except(table, key, hash, NO_SLOT, state);
}

bool flow_update(struct flow_table *table, uint32_t slot, const struct flow_state *old,
		 const struct flow_state *new)
{
	struct flow *flow = &table->flows[slot];

	if (new->status.word != old->status.word &&
	    !flow_swap(&flow->status, old->status.word, new->status.word))
		return false;
	for (unsigned i = 0; i < FLOW_DETAIL_WORDS; i++)
		if (new->words[i] != old->words[i])
			flow_set_detail(table, flow, i, old->words[i], new->words[i]);
	return true;
}

/* Pairs with flow_word() and flow_status_of(). */
static void publish(uint64_t *word, uint64_t value)
{
	__atomic_store_n(word, value, __ATOMIC_RELEASE);
}

static void set_tag(struct flow_table *table, uint32_t slot, uint16_t tag)
{
	__atomic_store_n(
		&table->buckets[slot % table->bucket_count].tags[slot / table->bucket_count], tag,
		__ATOMIC_RELAXED);
}

/* Starts a turn. On success, `status` is the slot's new one. */
static bool claim(struct flow_table *table, uint32_t slot, union flow_status *status)
{
	uint64_t old = status->word;

	*status = (union flow_status){.phase = PHASE_BUSY, .generation = status->generation + 1};
	return flow_swap(&table->flows[slot].status, old, status->word);
}

static bool empty_slot(struct flow_table *table, uint32_t slot, union flow_status status)
{
	if (!claim(table, slot, &status))
		return false;
	set_tag(table, slot, 0);
	status.phase = PHASE_FREE;
	publish(&table->flows[slot].status, status.word);
	return true;
}

bool flow_remove(struct flow_table *table, unsigned user, uint32_t slot, union flow_status status)
{
	bool removed = empty_slot(table, slot, status);

	counter_add(&table->users[user].removed, removed);
	return removed;
}

static uint32_t claim_free(struct flow_table *table, uint64_t hash, union flow_status *status)
{
	uint32_t buckets[2] = {flow_bucket_of(table, hash, 0), flow_bucket_of(table, hash, 1)};
	unsigned vacant[2] = {flow_tag_matches(table, buckets[0], 0),
			      flow_tag_matches(table, buckets[1], 0)};
	int room = __builtin_popcount(vacant[0]);
	unsigned choice = room < ROOMY && room < __builtin_popcount(vacant[1]);

	for (unsigned tries = 0; tries < 2; tries++, choice = !choice)
		for (unsigned left = vacant[choice]; left; left &= left - 1) {
			uint32_t slot = flow_slot(table, buckets[choice], __builtin_ctz(left));

			*status = flow_status_of(&table->flows[slot]);
			if (status->phase == PHASE_FREE && claim(table, slot, status))
				return slot;
		}
	return NO_SLOT;
}

/* The search starts at a slot that the sender cannot predict, so victims are as good as random. */
static uint32_t claim_victim(struct flow_table *table, unsigned user, uint64_t hash,
			     uint32_t second, union flow_status *status)
{
	for (unsigned i = 0; i < 2 * BUCKET_SLOTS; i++) {
		uint32_t slot = flow_slot(table, flow_bucket_of(table, hash, i / BUCKET_SLOTS),
					  (hash / 2 + i) % BUCKET_SLOTS);
		struct flow_state victim;

		if (!read_flow(table, slot, NULL, &victim))
			continue;
		bool expired = flow_has_expired(&victim, second);

		*status = victim.status;
		if ((expired || flow_is_expendable(*status)) && claim(table, slot, status)) {
			counter_add(&table->users[user].removed, 1);
			counter_add(&table->users[user].evicted, !expired);
			return slot;
		}
	}
	return NO_SLOT;
}

/* Workers can open one flow from both ends at once. Each then gives up the higher slot. */
static void remove_twins(struct flow_table *table, unsigned user, const struct flow_key *key,
			 uint64_t hash, uint32_t own)
{
	struct flow_state mine, other;
	uint32_t twin;

	while ((twin = find_except(table, key, hash, own, &other)) != NO_SLOT &&
	       read_flow(table, own, key, &mine))
		if (twin > own)
			flow_remove(table, user, twin, other.status);
		else
			flow_remove(table, user, own, mine.status);
}

bool flow_insert(struct flow_table *table, unsigned user, const struct flow_key *key, uint64_t hash,
		 const struct flow_state *state)
{
	union flow_status busy, live = state->status;
	uint32_t slot = claim_free(table, hash, &busy);

	if (slot == NO_SLOT)
		slot = claim_victim(table, user, hash, live.touched, &busy);
	if (slot == NO_SLOT)
		return false;
	struct flow *flow = &table->flows[slot];

	for (unsigned i = 0; i < FLOW_KEY_WORDS; i++)
		publish(&flow->key[i], key->words[i]);
	for (unsigned i = FLOW_KEY_WORDS; flow_key_is_ipv6(key) && i < FLOW_KEY_WORDS6; i++)
		publish(&table->addresses[slot].words[i - FLOW_KEY_WORDS], key->words[i]);
	for (unsigned i = 0; i < FLOW_DETAIL_WORDS; i++)
		publish(&flow->details[i], state->words[i]);
	set_tag(table, slot, flow_tag(hash));
	live.generation = busy.generation;
	flow_swap(&flow->status, busy.word, live.word);
	counter_add(&table->users[user].created, 1);
	if (table->user_count > 1)
		remove_twins(table, user, key, hash, slot);
	return true;
}

void flow_sweep(struct flow_table *table, unsigned user, uint32_t bucket, uint32_t second)
{
	uint16_t taken = ~flow_tag_matches(table, bucket, 0);

	for (; taken; taken &= taken - 1) {
		uint32_t slot = flow_slot(table, bucket, __builtin_ctz(taken));
		struct flow_state state;

		if (read_flow(table, slot, NULL, &state) && flow_has_expired(&state, second))
			flow_remove(table, user, slot, state.status);
	}
}

static enum flow_visit visit_slot(struct flow_table *table, uint32_t slot, uint32_t second,
				  flow_visitor *visit, void *user)
{
	struct flow_state state;
	struct flow_key key;
	struct flow_info info;

	for (unsigned i = 0; i < FLOW_KEY_WORDS; i++)
		key.words[i] = flow_word(&table->flows[slot].key[i]);
	for (unsigned i = FLOW_KEY_WORDS; flow_key_is_ipv6(&key) && i < FLOW_KEY_WORDS6; i++)
		key.words[i] = flow_word(&table->addresses[slot].words[i - FLOW_KEY_WORDS]);
	if (!read_flow(table, slot, &key, &state) || flow_has_expired(&state, second))
		return FLOW_KEEP;
	info.family = flow_key_unpack(&key, state.status.opener, info.key);
	info.state = flow_phase_name(state.status);
	info.seconds_left = flow_timeout(&state) - flow_idle_time(state.status, second);
	enum flow_visit answer = visit(user, &info);

	/* A packet may change the status under the swap. The count orders nothing. */
	while (answer == FLOW_REMOVE && read_flow(table, slot, &key, &state))
		if (empty_slot(table, slot, state.status)) {
			__atomic_fetch_add(&table->flushed, 1, __ATOMIC_RELAXED);
			break;
		}
	return answer;
}

bool flow_table_walk(struct flow_table *table, size_t *cursor, size_t slots, double now,
		     flow_visitor *visit, void *user)
{
	size_t end = (size_t)table->bucket_count * BUCKET_SLOTS;

	for (; slots && *cursor < end; slots--, ++*cursor) {
		uint32_t bucket = *cursor / BUCKET_SLOTS, way = *cursor % BUCKET_SLOTS;
		bool vacant = flow_tag_matches(table, bucket, 0) >> way & 1;

		if (!vacant && visit_slot(table, flow_slot(table, bucket, way), (uint64_t)now,
					  visit, user) == FLOW_STOP)
			break;
	}
	return *cursor < end;
}
