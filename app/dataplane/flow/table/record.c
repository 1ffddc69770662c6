/* Flows as records: the walk of the table, and the way back in. */
#include "dataplane/flow/table/table.h"

#define STORED_FLAGS (FLOW_REPLIED - 1)

void flow_describe(const struct flow_table *table, const struct flow_copy *copy, uint32_t now,
		   struct flow_record *record)
{
	const struct flow_state *state = &copy->state;
	const union flow_status status = state->status;
	uint32_t idle = flow_idle_time(state->touched, now);
	uint32_t timeout = flow_timeout(&table->timeouts, state);

	*record = (struct flow_record){
		.family = flow_key_family(&copy->keys[0]),
		.zone = flow_key_zone(&copy->keys[0]),
		.original = flow_key_tuple(&copy->keys[0], status.opener),
		.translated = flow_key_tuple(&copy->keys[status.translated],
					     flow_side(status, status.translated, status.opener)),
		.phase = status.phase,
		.flags = (copy->notes.flags & STORED_FLAGS) | status.replied * FLOW_REPLIED |
			 status.assured * FLOW_ASSURED,
		.mark = copy->notes.mark,
		.rule = copy->notes.rule,
		.in = copy->notes.in,
		.out = copy->notes.out,
		.idle_ms = idle,
		.simultaneous = status.simultaneous,
		.saw_fin = status.saw_fin,
		.tended = status.tended,
		.left_ms = timeout > idle ? timeout - idle : 0,
		.foreign = status.foreign,
	};
	if (status.tended)
		record->extras = copy->extras;
	for (unsigned i = 0; status.phase >= PHASE_SYN_SENT && i < 2; i++) {
		unsigned side = status.opener ^ i;

		record->tcp[i].end = state->sides[side].end;
		record->tcp[i].ack = state->sides[side].ack;
		record->tcp[i].edge = state->sides[side].edge;
		record->tcp[i].window = state->sides[side].window;
		record->tcp[i].scale = status.scales >> 4 * side & 15;
		record->tcp[i].liberal = status.liberal >> side & 1;
		record->tcp[i].acked = status.acked >> side & 1;
	}
}

bool flow_record_is_translated(const struct flow_record *record)
{
	return !same_source(&record->original, &record->translated) ||
	       !same_destination(&record->original, &record->translated);
}

/* A packet may change the status under the swap. */
static void flush(struct flow_table *table, uint32_t slot, union flow_status seen)
{
	struct flow_state state;

	pthread_mutex_lock(&table->outsiders);
	while (flow_read(table, slot, &state) && state.status.generation == seen.generation &&
	       !flow_remove(table, table->worker_count, slot, state.status, FLOW_FLUSHED))
		continue;
	pthread_mutex_unlock(&table->outsiders);
}

bool flow_table_walk(struct flow_table *table, size_t *cursor, size_t slots, double now,
		     flow_visitor *visit, void *user)
{
	const uint32_t end = PEEK(table->used), time = flow_clock(now);

	for (; slots && *cursor < end; slots--, ++*cursor) {
		uint32_t slot = *cursor + 1;
		struct flow_record record;
		struct flow_copy copy;

		if (!flow_read_whole(table, slot, &copy))
			continue;
		flow_describe(table, &copy, time, &record);
		enum flow_visit answer = record.left_ms ? visit(user, &record) : FLOW_KEEP;

		if (answer == FLOW_STOP)
			break;
		if (answer == FLOW_REMOVE)
			flush(table, slot, copy.state.status);
	}
	return *cursor < end;
}

static unsigned pack(const struct flow_record *record, const struct weir_key6 *tuple,
		     struct flow_key *key)
{
	unsigned side = flow_key_pack(record->family, tuple, record->zone, key);

	key->words[0] |= record->phase == PHASE_EXPECTED ? FLOW_KEY_EXPECTED : 0;
	return side;
}

/* A side whose window is 0 is picked up from its next packet. */
static void restore_tcp(const struct flow_record *record, bool exact, struct flow_state *state)
{
	for (unsigned i = 0; i < 2; i++) {
		unsigned side = state->status.opener ^ i;

		state->sides[side] =
			(struct tcp_side){record->tcp[i].end, record->tcp[i].ack,
					  record->tcp[i].edge, exact ? record->tcp[i].window : 0};
		state->status.scales |= (record->tcp[i].scale & 15) << 4 * side;
		state->status.liberal |= (record->tcp[i].liberal || !exact) << side;
		state->status.acked |= (record->tcp[i].acked && exact) << side;
	}
}

static struct flow_draft draft_of(const struct flow_table *table, const struct flow_record *record,
				  uint32_t now, bool exact, struct flow_key keys[2])
{
	unsigned opener = pack(record, &record->original, &keys[0]);
	unsigned reply_opener = pack(record, &record->translated, &keys[1]);
	struct flow_draft draft = {
		.keys = {&keys[0], &keys[1]},
		.hashes = {flow_hash(table, &keys[0]), flow_hash(table, &keys[1])},
		.state = {.status = {.phase = record->phase,
				     .opener = opener,
				     .replied = !!(record->flags & FLOW_REPLIED),
				     .assured = !!(record->flags & FLOW_ASSURED),
				     .tended = record->tended,
				     .simultaneous = record->simultaneous,
				     .saw_fin = record->saw_fin,
				     .translated = flow_record_is_translated(record),
				     .flipped = opener != reply_opener,
				     .foreign = true},
			  .touched = now - record->idle_ms},
		.notes = {.flags = record->flags & STORED_FLAGS,
			  .mark = record->mark,
			  .rule = record->rule,
			  .in = record->in,
			  .out = record->out},
		.extras = &record->extras,
	};

	if (record->phase >= PHASE_SYN_SENT)
		restore_tcp(record, exact, &draft.state);
	else
		draft.state.opened = draft.state.touched;
	return draft;
}

/* Whether the table's flow differs from the draft in its time at most. */
static bool is_same(const struct flow_table *table, flow_link link, const struct flow_state *old,
		    const struct flow_draft *draft)
{
	union flow_status status = draft->state.status;

	status.generation = old->status.generation;
	return link % 2 == 0 && status.word == old->status.word && !status.tended &&
	       (!status.translated || flow_has_key(table, link + 1, draft->keys[1])) &&
	       PEEK(table->notes[link / 2].mark) == draft->notes.mark;
}

static bool merge(struct flow_table *table, const struct flow_draft *draft, bool second_hand,
		  uint32_t now)
{
	const unsigned user = table->worker_count;
	struct flow_state old;
	uint32_t slot;
	flow_link link;

	while ((link = flow_find(table, draft->keys[0], draft->state.status.opener,
				 draft->hashes[0], &old)) != NO_LINK) {
		bool later = flow_idle_time(old.touched, now) <=
			     flow_idle_time(draft->state.touched, now);

		if (later && (!old.status.foreign || second_hand) &&
		    !flow_has_expired(&table->timeouts, &old, now))
			return true;
		if (is_same(table, link, &old, draft)) {
			if (!later)
				POKE(table->flows[link / 2].touched, draft->state.touched);
			return true;
		}
		flow_remove(table, user, link / 2, old.status, FLOW_SILENT);
	}
	return flow_insert(table, user, draft, now, &slot) == FLOW_INSERTED;
}

bool flow_table_import(struct flow_table *table, const struct flow_record *record, double now,
		       bool exact)
{
	struct flow_key keys[2];
	struct flow_draft draft = draft_of(table, record, flow_clock(now), exact, keys);

	if (record->idle_ms >= flow_timeout(&table->timeouts, &draft.state))
		return false;
	__builtin_prefetch(flow_bucket_of(table, draft.hashes[1]), 1);
	pthread_mutex_lock(&table->outsiders);
	if (!exact && !table->shared)
		POKE(table->shared, true);
	if (record->phase == PHASE_EXPECTED)
		POKE(table->expecting, true);
	bool merged = merge(table, &draft, record->foreign, flow_clock(now));

	pthread_mutex_unlock(&table->outsiders);
	return merged;
}

void flow_table_forget(struct flow_table *table, const struct flow_record *record)
{
	struct flow_state state;
	struct flow_key key;
	unsigned side = pack(record, &record->original, &key);
	flow_link link;

	pthread_mutex_lock(&table->outsiders);
	while ((link = flow_find(table, &key, side, flow_hash(table, &key), &state)) != NO_LINK &&
	       !flow_remove(table, table->worker_count, link / 2, state.status, FLOW_SILENT))
		continue;
	pthread_mutex_unlock(&table->outsiders);
}
