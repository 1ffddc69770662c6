/* Flows for the openers that pass, each with a source port that makes its answers unique. */
#include "base/counter.h"
#include "dataplane/flow/follow.h"
#include "dataplane/flow/table/table.h"
#include "dataplane/flow/tcp.h"

enum {
	/* As in Linux, which also lets a closed connection give up its port late in the search. */
	PORT_TRIES = 128,
	PORT_TRIES_SPARING_CLOSED = 96,
};

struct weir_key6 *track_target(struct tracker *tracker, unsigned packet)
{
	if (!(tracker->translated & PACKET(packet)))
		tracker->targets[packet] =
			flow_key_tuple(&tracker->keys[packet], tracker->sides[packet]);
	tracker->translated |= PACKET(packet);
	return &tracker->targets[packet];
}

struct port_range {
	uint32_t low, count;
};

/* Without a range from the rule, a port stays in its class, since some servers trust low ones. */
static struct port_range port_range(const struct tracker *tracker, unsigned packet)
{
	const struct flow_key *key = &tracker->keys[packet];
	const struct birth *birth = &tracker->births[packet];
	uint16_t port = key->words[tracker->sides[packet]];
	bool query = is_icmp(flow_key_family(key), flow_key_proto(key));

	if (!query && !protocols[flow_key_proto(key)].has_ports)
		return (struct port_range){0, 1};
	if (birth->high_port)
		return (struct port_range){birth->low_port, birth->high_port - birth->low_port + 1};
	if (query)
		return (struct port_range){0, 65536};
	if (port < 1024)
		return port < 512 ? (struct port_range){1, 511} : (struct port_range){600, 424};
	return (struct port_range){1024, 65536 - 1024};
}

/*
 * The first choice depends on the source alone, so that one socket keeps one public port. A small
 * range is tried in order, and a large one at random, since taken ports lie in runs.
 */
static uint16_t candidate_port(const struct tracker *tracker, unsigned packet,
			       struct port_range range, unsigned attempt)
{
	struct weir_key6 own = flow_key_tuple(&tracker->keys[packet], tracker->sides[packet]);
	bool in_order = range.count <= PORT_TRIES;
	uint64_t words[] = {own.src.upper, own.src.lower, own.src_port, in_order ? 0 : attempt};

	if (tracker->births[packet].random_port || (attempt && !in_order))
		words[2] = tracker->hashes[packet] + tracker->now;
	uint64_t offset = (hash_words(&tracker->table->seed, words, 4) >> 32) * range.count >> 32;

	return range.low + (attempt ? (uint32_t)(offset + attempt) % range.count : offset);
}

static void make_reply_key(struct tracker *tracker, unsigned packet)
{
	const struct flow_key *key = &tracker->keys[packet];
	struct flow_key *reply = &tracker->reply_keys[packet];

	tracker->reply_sides[packet] = !flow_key_pack(
		flow_key_family(key), &tracker->targets[packet], flow_key_zone(key), reply);
	tracker->reply_hashes[packet] = flow_hash(tracker->table, reply);
}

void track_choose_port(struct tracker *tracker, unsigned packet)
{
	struct weir_key6 *target = track_target(tracker, packet);
	const struct birth *birth = &tracker->births[packet];

	if (birth->random_port || (birth->high_port && (target->src_port < birth->low_port ||
							target->src_port > birth->high_port)))
		target->src_port = candidate_port(tracker, packet, port_range(tracker, packet), 0);
}

/*
 * A stray packet for a high port of the box opens a flow, whatever Linux then does with it. Until
 * the box answers, that must not keep the port from a host, or hole punching would fail.
 */
static bool is_stray(const struct tracker *tracker, unsigned packet, flow_link link,
		     union flow_status status)
{
	const struct flow_notes *notes = &tracker->table->notes[link / 2];

	return !status.replied && !status.translated && tracker->targets[packet].src_port >= 1024 &&
	       PEEK(notes->out) == FLOW_NO_INTERFACE && PEEK(notes->in) != FLOW_NO_INTERFACE;
}

static bool is_taken(struct tracker *tracker, unsigned packet, bool spare_closed)
{
	struct flow_table *table = tracker->table;
	struct flow_state state;
	flow_link link =
		flow_find(table, &tracker->reply_keys[packet], tracker->reply_sides[packet],
			  tracker->reply_hashes[packet], &state);

	if (link == NO_LINK || flow_has_expired(&table->timeouts, &state, tracker->now))
		return false;
	bool yields = (!spare_closed && flow_is_closed(state.status)) ||
		      is_stray(tracker, packet, link, state.status);

	return !yields || !flow_remove(table, tracker->user, link / 2, state.status, FLOW_CLOSED);
}

/* Moves the target on to a port that looks free. Returns false if there is none. */
static bool find_port(struct tracker *tracker, unsigned packet, unsigned *attempt)
{
	struct port_range range = port_range(tracker, packet);
	struct weir_key6 *target = track_target(tracker, packet);
	bool small = range.count <= PORT_TRIES;
	unsigned sparing = small ? range.count : PORT_TRIES_SPARING_CLOSED;

	while (*attempt < (small ? 2 * range.count : PORT_TRIES)) {
		target->src_port = candidate_port(tracker, packet, range, *attempt);
		make_reply_key(tracker, packet);
		if (!is_taken(tracker, packet, (*attempt)++ < sparing))
			return true;
	}
	return false;
}

static uint64_t identity_of(const struct tracker *tracker, uint32_t rule)
{
	if (rule >= RULE_NONE || !tracker->rule_identities)
		return rule == RULE_DEFAULT ? FLOW_BY_DEFAULT : 0;
	return tracker->rule_identities[rule];
}

static inline void draft_flow(const struct tracker *tracker, const struct burst *burst,
			      unsigned packet, struct flow_draft *draft)
{
	const struct birth *birth = &tracker->births[packet];
	const struct birth *holder = &tracker->births[birth->holder];
	uint8_t proto = flow_key_proto(&tracker->keys[packet]);
	struct flow_state *state = &draft->state;

	draft->keys[0] = &tracker->keys[packet];
	draft->hashes[0] = tracker->hashes[packet];
	draft->extras = &tracker->extras[packet];
	draft->holds = holder->holds;
	draft->notes = (struct flow_notes){
		.flags = birth->flags | (holder->hold_count ? FLOW_COUNTED : 0),
		.mark = birth->mark,
		.rule = identity_of(tracker, burst->verdicts[packet].rule),
		.in = burst->filled & FIELD_BIT(FIELD_IN) ? burst->context[FIELD_IN][packet]
							  : burst->in,
		.out = burst->filled & FIELD_BIT(FIELD_OUT) ? burst->context[FIELD_OUT][packet]
							    : burst->out};
	*state = (struct flow_state){.status = {.opener = tracker->sides[packet],
						.tended = tracker->tended >> packet & 1},
				     .touched = tracker->now};
	if (proto == IPPROTO_TCP) {
		struct segment segment = tcp_segment(burst, packet);

		tcp_open(state, &segment, tracker->hashes[packet]);
		return;
	}
	state->opened = tracker->now;
	if (proto == IPPROTO_UDP || proto == IPPROTO_UDPLITE)
		state->status.phase = PHASE_DATAGRAM;
	else if (proto == IPPROTO_ICMP || proto == IPPROTO_ICMPV6)
		state->status.phase = PHASE_QUERY;
	else
		state->status.phase = PHASE_OTHER;
}

static unsigned changes_of(const struct weir_key6 *own, const struct weir_key6 *target)
{
	return (same_source(own, target) ? 0 : FLOW_SNAT) |
	       (same_destination(own, target) ? 0 : FLOW_DNAT);
}

/* A target that changes nothing is no translation. */
static void draft_translation(const struct tracker *tracker, unsigned packet,
			      struct flow_draft *draft)
{
	struct weir_key6 own = flow_key_tuple(&tracker->keys[packet], tracker->sides[packet]);
	unsigned flags = changes_of(&own, &tracker->targets[packet]);

	draft->notes.flags = (draft->notes.flags & ~(FLOW_SNAT | FLOW_DNAT)) | flags;
	draft->state.status.translated = flags != 0;
	draft->state.status.flipped = tracker->reply_sides[packet] == tracker->sides[packet];
	draft->keys[1] = &tracker->reply_keys[packet];
	draft->hashes[1] = tracker->reply_hashes[packet];
}

/* The packet's double, or another worker, has opened the flow. Returns as track_follow() does. */
static unsigned join_flow(struct tracker *tracker, const struct burst *burst, unsigned packet)
{
	const packet_set translated = tracker->translated;
	const struct weir_key6 target = tracker->targets[packet];

	tracker->translated &= ~PACKET(packet);
	unsigned state = track_follow(tracker, burst, packet);

	if (tracker->links[packet] == NO_LINK) {
		tracker->translated = translated;
		tracker->targets[packet] = target;
	}
	return state;
}

static inline enum drop_reason open_flow(struct tracker *tracker, const struct burst *burst,
					 unsigned packet)
{
	struct flow_table *table = tracker->table;
	struct flow_user *user = &table->users[tracker->user];
	struct flow_draft draft;
	unsigned attempt = 0;
	uint32_t slot;

	if (tracker->births[packet].refusal)
		return tracker->births[packet].refusal;
	draft_flow(tracker, burst, packet, &draft);
	for (;;) {
		if (tracker->translated & PACKET(packet))
			draft_translation(tracker, packet, &draft);
		switch (flow_insert(table, tracker->user, &draft, tracker->now, &slot)) {
		case FLOW_INSERTED:
			tracker->links[packet] = 2 * slot;
			tracker->births[tracker->births[packet].holder].hold_count = 0;
			flow_tell(table, tracker->user, slot, draft.state.status, FLOW_BORN);
			return DROP_NONE;
		case FLOW_EXISTS:
			if (join_flow(tracker, burst, packet) != NO_FLOW)
				return tracker->links[packet] == NO_LINK &&
						       tracker->translated & PACKET(packet)
					       ? DROP_UNTRANSLATABLE
					       : DROP_NONE;
			/* It has just ended. */
			if (attempt++ < PORT_TRIES)
				continue;
			return DROP_FLOW_TABLE_FULL;
		case FLOW_REPLY_TAKEN:
			if (find_port(tracker, packet, &attempt))
				continue;
			counter_add(&user->unmapped, 1);
			return DROP_NO_PORT;
		case FLOW_NO_ROOM:
			counter_add(&user->refused, 1);
			return DROP_FLOW_TABLE_FULL;
		}
	}
}

/* Tries each mapping's first two ports a step at a time, so that the cache misses overlap. */
static void prepare_mappings(struct tracker *tracker, const struct burst *burst)
{
	const struct flow_table *table = tracker->table;
	packet_set mapped = 0, contested = 0;

	FOR_EACH_PACKET(packet, tracker->openers & tracker->translated) {
		if (burst->verdicts[packet].action == ACTION_DROP ||
		    tracker->births[packet].refusal)
			continue;
		mapped |= PACKET(packet);
		make_reply_key(tracker, packet);
		__builtin_prefetch(flow_bucket_of(table, tracker->reply_hashes[packet]), 1);
	}
	FOR_EACH_PACKET(packet, mapped) {
		uint64_t hash = tracker->reply_hashes[packet];
		const struct flow_bucket *bucket = flow_bucket_of(table, hash);
		unsigned ways = flow_matches(bucket, hash, ~table->link_mask);

		if (!ways && !PEEK(bucket->passed))
			continue;
		flow_link link =
			ways ? PEEK(bucket->entries[__builtin_ctz(ways)]) & table->link_mask
			     : NO_LINK;

		contested |= PACKET(packet);
		__builtin_prefetch(&table->flows[link / 2]);
		__builtin_prefetch(flow_key_words(table, link));
	}
	FOR_EACH_PACKET(packet, contested) {
		if (!is_taken(tracker, packet, true))
			continue;
		struct port_range range = port_range(tracker, packet);

		if (range.count == 1)
			continue;
		tracker->targets[packet].src_port = candidate_port(tracker, packet, range, 0);
		make_reply_key(tracker, packet);
		__builtin_prefetch(flow_bucket_of(table, tracker->reply_hashes[packet]), 1);
	}
}

void track_open_flows(struct tracker *tracker, struct burst *burst)
{
	packet_set holding = 0;

	if (!tracker->openers)
		return;
	FOR_EACH_PACKET(packet, tracker->openers & (tracker->wants_ftp | tracker->wants_tftp))
		track_tend(tracker, packet,
			   tracker->wants_ftp & PACKET(packet) ? FLOW_HELPER_FTP
							       : FLOW_HELPER_TFTP);
	prepare_mappings(tracker, burst);
	FOR_EACH_PACKET(packet, tracker->openers) {
		struct verdict *verdict = &burst->verdicts[packet];
		enum drop_reason reason = verdict->action == ACTION_DROP
						  ? DROP_NONE
						  : open_flow(tracker, burst, packet);

		holding |= (packet_set)(tracker->births[packet].hold_count != 0) << packet;
		if (reason == DROP_NONE)
			continue;
		verdict->action = ACTION_DROP;
		verdict->flags |= VERDICT_HAS_REASON;
		verdict->target = reason;
	}
	FOR_EACH_PACKET(packet, holding)
		if (tracker->births[packet].hold_count)
			tally_release(tracker->table, tracker->births[packet].holds);
	tracker->openers = 0;
}

/* An announcement stands for any source port. */
static unsigned pack_expected(const struct flow_key *like, struct weir_key6 tuple,
			      struct flow_key *key)
{
	tuple.src_port = 0;
	unsigned side = flow_key_pack(flow_key_family(like), &tuple, flow_key_zone(like), key);

	key->words[0] |= FLOW_KEY_EXPECTED;
	return side;
}

bool track_expect(struct tracker *tracker, unsigned packet, const struct weir_key6 *original,
		  const struct weir_key6 *translated)
{
	struct flow_table *table = tracker->table;
	const struct flow_notes *master = &table->notes[tracker->links[packet] / 2];
	struct flow_key keys[2];
	unsigned opener = pack_expected(&tracker->keys[packet], *original, &keys[0]);
	unsigned reply_opener = pack_expected(&tracker->keys[packet], *translated, &keys[1]);
	struct flow_draft draft = {
		.keys = {&keys[0], &keys[1]},
		.hashes = {flow_hash(table, &keys[0]), flow_hash(table, &keys[1])},
		.state = {.status = {.phase = PHASE_EXPECTED,
				     .opener = opener,
				     .translated = true,
				     .flipped = opener != reply_opener},
			  .touched = tracker->now},
		.notes = {.mark = PEEK(master->mark),
			  .rule = PEEK(master->rule),
			  .in = FLOW_NO_INTERFACE,
			  .out = FLOW_NO_INTERFACE}};
	struct flow_state state;
	uint32_t slot;

	POKE(table->expecting, true);
	enum flow_outcome outcome = flow_insert(table, tracker->user, &draft, tracker->now, &slot);

	if (outcome == FLOW_INSERTED)
		flow_tell(table, tracker->user, slot, draft.state.status, FLOW_BORN);
	if (outcome != FLOW_EXISTS)
		return outcome == FLOW_INSERTED;
	/* A retransmission announces the same again. */
	return flow_has_key(table, flow_find(table, &keys[0], opener, draft.hashes[0], &state) + 1,
			    &keys[1]);
}

bool track_meet_expectation(struct tracker *tracker, unsigned packet)
{
	struct flow_table *table = tracker->table;
	struct weir_key6 own = flow_key_tuple(&tracker->keys[packet], tracker->sides[packet]);
	struct flow_copy copy;
	struct flow_key key;
	unsigned side = pack_expected(&tracker->keys[packet], own, &key);
	flow_link link = flow_find(table, &key, side, flow_hash(table, &key), &copy.state);

	if (link == NO_LINK || link % 2 || !flow_read_whole(table, link / 2, &copy) ||
	    copy.state.status.phase != PHASE_EXPECTED ||
	    flow_has_expired(&table->timeouts, &copy.state, tracker->now) ||
	    !flow_remove(table, tracker->user, link / 2, copy.state.status, FLOW_CLOSED))
		return false;
	tracker->births[packet].flags = FLOW_EXPECTED;
	tracker->births[packet].mark = copy.notes.mark;
	if (copy.state.status.translated) {
		struct weir_key6 *target = track_target(tracker, packet);

		*target = flow_key_tuple(&copy.keys[1], flow_side(copy.state.status, 1, side));
		target->src_port = own.src_port;
		tracker->births[packet].flags |= changes_of(&own, target);
		if (changes_of(&own, target))
			tracker->announced |= PACKET(packet);
	}
	return true;
}
