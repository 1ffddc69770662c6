/* The birth and the end of flows, and how a full table makes room. */
#include "base/counter.h"
#include "dataplane/flow/table/table.h"

enum {
	/* A search for a victim looks at this many slots in order, and then at random ones. */
	HAND_STEPS = 16,
	RANDOM_STEPS = 48,
	/* How far ahead of the hand the index entries of victims are fetched. */
	LOOKAHEAD = 8,
	/* Threads that open one flow at once can spoil each other this often. */
	INSERT_TRIES = 8,
};

/* The count of changes in a list's head makes a swap fail if the slot has been away meanwhile. */
static uint64_t next_head(uint64_t head, uint32_t slot)
{
	return ((head >> 32) + 1) << 32 | slot;
}

static void push_free(struct flow_table *table, unsigned user, uint32_t slot)
{
	uint64_t head;

	do {
		head = PEEK(table->users[user].free);
		POKE(table->next_free[slot], (uint32_t)head);
	} while (!FLOW_SWAP(table->users[user].free, head, next_head(head, slot)));
}

static inline uint32_t pop_free(struct flow_table *table, struct flow_user *user)
{
	for (uint64_t head; (uint32_t)(head = FLOW_LOAD(user->free));) {
		uint32_t next = PEEK(table->next_free[(uint32_t)head]);

		if (!FLOW_SWAP(user->free, head, next_head(head, next)))
			continue;
		__builtin_prefetch(&table->flows[next], 1);
		__builtin_prefetch(&table->notes[next], 1);
		return head;
	}
	return 0;
}

static inline uint32_t take_free(struct flow_table *table, unsigned user)
{
	uint32_t slot = pop_free(table, &table->users[user]);

	for (uint32_t used; !slot && (used = PEEK(table->used)) < table->capacity;)
		if (FLOW_SWAP(table->used, used, used + 1))
			slot = used + 1;
	for (unsigned other = 0; !slot && other <= table->worker_count; other++)
		slot = pop_free(table, &table->users[other]);
	return slot;
}

static void count_passing(struct flow_bucket *bucket, unsigned distance, int change)
{
	for (; distance; distance--)
		__atomic_fetch_add(&(bucket - distance)->passed, change, __ATOMIC_SEQ_CST);
}

static inline bool enter_key(struct flow_table *table, flow_link link, uint64_t hash)
{
	struct flow_bucket *bucket = flow_bucket_of(table, hash);
	struct flow_notes *notes = &table->notes[link / 2];
	uint32_t entry = (hash & ~table->link_mask) | link;

	for (unsigned distance = 0; distance <= UINT8_MAX; distance++, bucket++)
		for (unsigned ways = flow_matches(bucket, 0, UINT32_MAX); ways; ways &= ways - 1) {
			uint32_t *place = &bucket->entries[__builtin_ctz(ways)];

			if (!FLOW_SWAP(*place, 0, entry))
				continue;
			count_passing(bucket, distance, 1);
			POKE(notes->places[link % 2], place - (uint32_t *)table->buckets);
			POKE(notes->distances[link % 2], distance);
			return true;
		}
	return false;
}

static inline void withdraw_keys(struct flow_table *table, uint32_t slot, unsigned count)
{
	const struct flow_notes *notes = &table->notes[slot];

	for (unsigned i = 0; i < count; i++) {
		uint32_t place = PEEK(notes->places[i]);
		struct flow_bucket *bucket = &table->buckets[place / (BUCKET_WAYS + 1)];

		FLOW_STORE(bucket->entries[place % (BUCKET_WAYS + 1)], 0);
		count_passing(bucket, PEEK(notes->distances[i]), -1);
	}
}

static uint32_t emptied(union flow_status status)
{
	return FLOW_STATUS(.phase = PHASE_NONE, .generation = status.generation);
}

/* On success, the slot is the caller's. */
static inline bool end_flow(struct flow_table *table, unsigned user, uint32_t slot,
			    union flow_status status, enum flow_news news)
{
	if (!FLOW_SWAP(table->flows[slot].status, status.word, emptied(status)))
		return false;
	withdraw_keys(table, slot, 1 + status.translated);
	if (PEEK(table->notes[slot].flags) & FLOW_COUNTED)
		tally_release(table, table->holds[slot]);
	flow_tell(table, user, slot, status, news);
	counter_add(&table->users[user].removed, 1);
	counter_add(&table->users[user].altering, -(uint64_t)(status.translated | status.tended));
	counter_add(&table->users[user].evicted, news == FLOW_EVICTED);
	return true;
}

bool flow_remove(struct flow_table *table, unsigned user, uint32_t slot, union flow_status status,
		 enum flow_news news)
{
	if (!end_flow(table, user, slot, status, news))
		return false;
	push_free(table, user, slot);
	return true;
}

static inline uint32_t move_hand(const struct flow_table *table, struct flow_user *user)
{
	uint32_t hand = user->hand = user->hand + 1 < user->end ? user->hand + 1 : user->first;
	const struct flow_notes *ahead = &table->notes[hand + LOOKAHEAD];

	__builtin_prefetch(&table->flows[hand + 2 * LOOKAHEAD], 1);
	__builtin_prefetch(ahead + 2 * LOOKAHEAD, 1);
	for (unsigned i = 0; i < 2; i++)
		__builtin_prefetch((uint32_t *)table->buckets + PEEK(ahead->places[i]), 1);
	return hand;
}

/*
 * The hand goes round the slots, so of the flows that may give way, the oldest does, and a real
 * handshake has a whole round in which to finish. Random slots get past a long run of flows that
 * must stay. The longest idle of the streams that were met is the last resort.
 */
static inline uint32_t take_victim(struct flow_table *table, unsigned user, uint64_t random,
				   uint32_t now)
{
	uint32_t stream = 0, longest_idle = 0;

	for (unsigned step = 0; step < HAND_STEPS + RANDOM_STEPS; step++) {
		random = random * 6364136223846793005U + 1;
		uint32_t slot = step < HAND_STEPS ? move_hand(table, &table->users[user])
						  : 1 + ((random >> 32) * table->capacity >> 32);
		const struct flow *flow = &table->flows[slot];
		union flow_status status = flow_status_of(flow);
		uint32_t idle = flow_idle_time(PEEK(flow->touched), now);
		struct flow_state state;

		if (!flow_is_live(status))
			continue;
		bool expired = idle >= 1000 && flow_read(table, slot, &state) &&
			       flow_has_expired(&table->timeouts, &state, now);

		if (expired || !status.assured || flow_is_closed(status)) {
			if (end_flow(table, user, slot, status,
				     expired ? FLOW_EXPIRED : FLOW_EVICTED))
				return slot;
		} else if (status.phase < PHASE_SYN_SENT && idle >= longest_idle) {
			stream = slot;
			longest_idle = idle;
		}
	}
	union flow_status status = flow_status_of(&table->flows[stream]);

	if (flow_is_live(status) && status.phase < PHASE_SYN_SENT &&
	    end_flow(table, user, stream, status, FLOW_EVICTED))
		return stream;
	return 0;
}

static inline void write_key(struct flow_table *table, flow_link link, const struct flow_key *key)
{
	uint64_t *words = flow_key_words(table, link);

	FLOW_STORE(words[0], key->words[0]);
	FLOW_STORE(words[1], key->words[1]);
	for (unsigned i = FLOW_KEY_WORDS; flow_key_is_ipv6(key) && i < FLOW_KEY_WORDS6; i++)
		FLOW_STORE(table->addresses[link % 2][link / 2].words[i - FLOW_KEY_WORDS],
			   key->words[i]);
}

static inline void fill(struct flow_table *table, uint32_t slot, const struct flow_draft *draft)
{
	struct flow *flow = &table->flows[slot];
	struct flow_notes *notes = &table->notes[slot];

	write_key(table, 2 * slot, draft->keys[0]);
	if (draft->state.status.translated)
		write_key(table, 2 * slot + 1, draft->keys[1]);
	if (draft->state.status.tended)
		flow_write_extras(table, slot, draft->extras);
	for (unsigned i = 0; draft->notes.flags & FLOW_COUNTED && i < FLOW_HOLDS; i++)
		FLOW_STORE(table->holds[slot][i], draft->holds[i]);
	FLOW_STORE(flow->touched, draft->state.touched);
	for (unsigned i = 0; i < FLOW_DETAIL_WORDS; i++)
		FLOW_STORE(flow->details[i], draft->state.words[i]);
	FLOW_STORE(notes->flags, draft->notes.flags);
	FLOW_STORE(notes->mark, draft->notes.mark);
	FLOW_STORE(notes->rule, draft->notes.rule);
	FLOW_STORE(notes->in, draft->notes.in);
	FLOW_STORE(notes->out, draft->notes.out);
}

/* Whether the linked flow matches packets from `side`, and stays. */
static bool is_rival(struct flow_table *table, unsigned user, flow_link link,
		     const struct flow_key *key, unsigned side, uint32_t now)
{
	struct flow *flow = &table->flows[link / 2];
	struct flow_state state;

	for (;;) {
		union flow_status status = flow_status_of(flow);

		if (status.phase == PHASE_NONE || !flow_faces(status, link, side) ||
		    !flow_has_key(table, link, key))
			return false;
		if (status.phase == PHASE_OPENING)
			FLOW_SWAP(flow->status, status.word, emptied(status));
		else if (!flow_read(table, link / 2, &state) || state.status.word != status.word)
			continue;
		else if (flow_has_expired(&table->timeouts, &state, now))
			flow_remove(table, user, link / 2, status, FLOW_EXPIRED);
		else
			return true;
	}
}

/* `sides` has a bit for each side of the key to look for. Returns that of a side with a rival. */
static inline unsigned find_rival(struct flow_table *table, unsigned user, uint32_t own,
				  const struct flow_key *key, uint64_t hash, unsigned sides,
				  uint32_t now)
{
	unsigned found = 0;

	for (const struct flow_bucket *bucket = flow_bucket_of(table, hash);; bucket++) {
		for (unsigned ways = flow_matches(bucket, hash, ~table->link_mask); ways;
		     ways &= ways - 1) {
			flow_link link =
				FLOW_LOAD(bucket->entries[__builtin_ctz(ways)]) & table->link_mask;

			for (unsigned side = 0; link / 2 != own && side < 2; side++)
				if (sides >> side & 1 &&
				    is_rival(table, user, link, key, side, now))
					found |= 1U << side;
		}
		if (!__atomic_load_n(&bucket->passed, __ATOMIC_SEQ_CST))
			return found;
	}
}

static inline enum flow_outcome check_rivals(struct flow_table *table, unsigned user, uint32_t slot,
					     const struct flow_draft *draft, uint32_t now)
{
	const union flow_status status = draft->state.status;
	unsigned opener = 1U << status.opener;
	unsigned found = find_rival(table, user, slot, draft->keys[0], draft->hashes[0],
				    status.translated ? opener : BOTH_SIDES, now);

	if (found & opener)
		return FLOW_EXISTS;
	if (status.translated)
		found = find_rival(table, user, slot, draft->keys[1], draft->hashes[1],
				   1U << flow_side(status, 1, !status.opener), now);
	return found ? FLOW_REPLY_TAKEN : FLOW_INSERTED;
}

enum flow_outcome flow_insert(struct flow_table *table, unsigned user,
			      const struct flow_draft *draft, uint32_t now, uint32_t *result)
{
	uint32_t slot = take_free(table, user);

	if (!slot && !(slot = take_victim(table, user, draft->hashes[0], now)))
		return FLOW_NO_ROOM;
	struct flow *flow = &table->flows[slot];
	union flow_status live = draft->state.status;
	const unsigned key_count = 1 + live.translated;
	enum flow_outcome outcome = FLOW_NO_ROOM;
	unsigned entered = 0;

	live.generation = flow_status_of(flow).generation + 1;
	union flow_status opening = live;

	opening.phase = PHASE_OPENING;
	fill(table, slot, draft);
	FLOW_STORE(flow->status, opening.word);
	while (entered < key_count && enter_key(table, 2 * slot + entered, draft->hashes[entered]))
		entered++;
	for (unsigned tries = 0; entered == key_count && tries < INSERT_TRIES; tries++) {
		outcome = check_rivals(table, user, slot, draft, now);
		if (outcome != FLOW_INSERTED)
			break;
		if (FLOW_SWAP(flow->status, opening.word, live.word)) {
			counter_add(&table->users[user].created, 1);
			counter_add(&table->users[user].altering, live.translated | live.tended);
			*result = slot;
			return FLOW_INSERTED;
		}
		outcome = FLOW_NO_ROOM;
		__atomic_store_n(&flow->status, opening.word, __ATOMIC_SEQ_CST);
	}
	FLOW_STORE(flow->status, emptied(live));
	withdraw_keys(table, slot, entered);
	push_free(table, user, slot);
	return outcome;
}
