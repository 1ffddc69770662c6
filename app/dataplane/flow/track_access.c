/* What rules, fragments and the SYN proxy ask of a packet's flow. */
#include "dataplane/flow/follow.h"
#include "dataplane/flow/table/table.h"
#include "dataplane/flow/tcp.h"

static bool is_opener(const struct tracker *tracker, unsigned packet)
{
	return tracker->openers & PACKET(packet);
}

/* Slot 0, which a packet without a flow has, is all zeros. */
static uint32_t slot_of(const struct tracker *tracker, unsigned packet)
{
	return tracker->links[packet] / 2;
}

static union flow_status status_of(const struct tracker *tracker, unsigned packet)
{
	return flow_status_of(&tracker->table->flows[slot_of(tracker, packet)]);
}

/* Whether the slot still has the packet's flow, as far as can be told without holding it. */
static bool is_current(const struct tracker *tracker, unsigned packet)
{
	return flow_is_live(status_of(tracker, packet)) &&
	       flow_has_key(tracker->table, tracker->links[packet], &tracker->keys[packet]);
}

static void tell_change(struct tracker *tracker, unsigned packet)
{
	flow_tell(tracker->table, tracker->user, slot_of(tracker, packet),
		  status_of(tracker, packet), FLOW_CHANGED);
}

uint32_t track_mark(const struct tracker *tracker, unsigned packet)
{
	if (is_opener(tracker, packet))
		return tracker->births[packet].mark;
	return PEEK(tracker->table->notes[slot_of(tracker, packet)].mark);
}

void track_set_mark(struct tracker *tracker, unsigned packet, uint32_t mark)
{
	uint32_t old = track_mark(tracker, packet);

	if (is_opener(tracker, packet))
		tracker->births[packet].mark = mark;
	else if (mark != old && is_current(tracker, packet) &&
		 FLOW_SWAP(tracker->table->notes[slot_of(tracker, packet)].mark, old, mark))
		tell_change(tracker, packet);
}

unsigned track_status(const struct tracker *tracker, unsigned packet)
{
	if (is_opener(tracker, packet))
		return tracker->births[packet].flags;
	if (tracker->links[packet] == NO_LINK)
		return 0;
	union flow_status status = status_of(tracker, packet);

	return (PEEK(tracker->table->notes[slot_of(tracker, packet)].flags) & ~FLOW_COUNTED) |
	       FLOW_CONFIRMED | status.replied * FLOW_REPLIED | status.assured * FLOW_ASSURED;
}

bool track_is_reply(const struct tracker *tracker, unsigned packet)
{
	union flow_status status = status_of(tracker, packet);

	return tracker->links[packet] != NO_LINK &&
	       flow_side(status, tracker->links[packet], tracker->sides[packet]) != status.opener;
}

bool track_tuples(const struct tracker *tracker, unsigned packet, struct weir_key6 *original,
		  struct weir_key6 *translated)
{
	if (!track_has_flow(tracker, packet))
		return false;
	struct weir_key6 own = flow_key_tuple(&tracker->keys[packet], tracker->sides[packet]);
	struct weir_key6 target =
		tracker->translated & PACKET(packet) ? tracker->targets[packet] : own;
	bool reply = track_is_reply(tracker, packet);

	*original = reply ? tuple_reversed(&target) : own;
	*translated = reply ? tuple_reversed(&own) : target;
	return true;
}

uint32_t track_count(struct tracker *tracker, unsigned packet, uint64_t identity)
{
	struct flow_table *table = tracker->table;
	bool joins = is_opener(tracker, packet);
	struct birth *birth = &tracker->births[joins ? tracker->births[packet].holder : packet];

	for (unsigned i = 0; joins && i < birth->hold_count; i++)
		joins = !tally_is(table, birth->holds[i], identity);
	if (joins) {
		uint32_t hold = birth->hold_count < FLOW_HOLDS ? tally_hold(table, identity) : 0;

		if (!hold)
			return UINT32_MAX;
		birth->holds[birth->hold_count++] = hold;
	}
	return tally_read(table, identity);
}

void track_refuse(struct tracker *tracker, unsigned packet, enum drop_reason reason)
{
	struct birth *birth = &tracker->births[packet];

	birth->refusal = reason;
	tally_release(tracker->table, birth->holds);
	birth->hold_count = 0;
}

void track_load_extras(struct tracker *tracker, unsigned packet)
{
	if (is_current(tracker, packet))
		flow_read_extras(tracker->table, slot_of(tracker, packet),
				 &tracker->extras[packet]);
}

void track_save_extras(struct tracker *tracker, unsigned packet)
{
	if (!is_current(tracker, packet))
		return;
	flow_write_extras(tracker->table, slot_of(tracker, packet), &tracker->extras[packet]);
	tell_change(tracker, packet);
}

void track_tend(struct tracker *tracker, unsigned packet, enum flow_flag flag)
{
	if (!(tracker->tended & PACKET(packet)))
		tracker->extras[packet] = (struct flow_extras){0};
	tracker->tended |= PACKET(packet);
	tracker->births[packet].flags |= flag;
}

/* Until the server answers, the responder's shifts keep what the client was told. */
void track_proxy_open(struct tracker *tracker, struct burst *burst, unsigned packet, uint32_t seq,
		      uint32_t timestamp, uint8_t scale)
{
	if (tracker->links[packet] != NO_LINK || tracker->roles[packet] != ROLE_MEMBER)
		return;
	if (!is_opener(tracker, packet))
		tracker->births[packet] = (struct birth){.holder = packet};
	tracker->openers |= PACKET(packet);
	burst->context[FIELD_STATE][packet] = STATE_NEW;
	track_tend(tracker, packet, FLOW_AWAITS_SERVER);
	tracker->extras[packet].shifts[1].from = seq;
	tracker->extras[packet].timestamp_shift = timestamp;
	tracker->extras[packet].window_shifts[1] = MIN(scale, NO_SCALE - 1);
}

/* The client was told a window scale before the server had named its own. Returns the client's. */
static unsigned settle_scales(union flow_status status, int8_t shifts[2])
{
	int client = status.scales >> 4 * status.opener & 15;
	int server = status.scales >> 4 * !status.opener & 15;

	shifts[0] = client != NO_SCALE && server == NO_SCALE ? client : 0;
	shifts[1] = client == NO_SCALE ? 0 : (server == NO_SCALE ? 0 : server) - shifts[1];
	return client == NO_SCALE || server == NO_SCALE ? 0 : client;
}

uint16_t track_proxy_join(struct tracker *tracker, const struct burst *burst, unsigned packet,
			  uint32_t server_timestamp)
{
	struct flow_table *table = tracker->table;
	struct flow_extras *extras = &tracker->extras[packet];
	uint32_t slot = slot_of(tracker, packet), seq = read32(burst_transport(burst, packet) + 4);
	struct flow_state old, new;

	tracker->handshakes &= ~PACKET(packet);
	if (!flow_read(table, slot, &old) || !is_current(tracker, packet))
		return 0;
	/* Another SYN-ACK of the same span may have done it. */
	if (!(__atomic_fetch_and(&table->notes[slot].flags, ~FLOW_AWAITS_SERVER, __ATOMIC_RELAXED) &
	      FLOW_AWAITS_SERVER)) {
		flow_read_extras(table, slot, extras);
		return 1;
	}
	const struct tcp_side client = old.sides[old.status.opener];
	uint16_t window = MAX(client.window >> settle_scales(old.status, extras->window_shifts), 1);
	struct segment ack = {client.end, client.end, seq + 1, window, FLAG_ACK, NO_SCALE};

	extras->shifts[1].before = extras->shifts[1].after = extras->shifts[1].from - seq;
	extras->timestamp_shift -= server_timestamp;
	flow_write_extras(table, slot, extras);
	while (flow_read(table, slot, &old) && old.status.phase == PHASE_SYN_RECV) {
		new = old;
		tcp_advance(&new, old.status.opener, ack);
		if (flow_update(table, slot, &old, &new)) {
			track_note_change(tracker, slot, old.status, new.status);
			break;
		}
	}
	return window;
}

struct flow_ref track_flow(const struct tracker *tracker, unsigned packet)
{
	return (struct flow_ref){slot_of(tracker, packet), status_of(tracker, packet).generation};
}

bool flow_awaits_server(const struct flow_table *table, struct flow_ref flow)
{
	union flow_status status = flow_status_of(&table->flows[flow.slot]);

	return status.phase == PHASE_SYN_SENT && status.generation == flow.generation &&
	       PEEK(table->notes[flow.slot].flags) & FLOW_AWAITS_SERVER;
}

struct segment_head track_segment_head(const struct tracker *tracker, const struct burst *burst,
				       unsigned packet)
{
	if (burst->context[FIELD_STATE][packet] > STATE_RELATED ||
	    tracker->roles[packet] != ROLE_MEMBER ||
	    flow_key_proto(&tracker->keys[packet]) != IPPROTO_TCP)
		return (struct segment_head){0};
	return (struct segment_head){tracker->table, tracker->keys[packet],
				     tcp_segment(burst, packet).end, tracker->sides[packet]};
}

void track_segment_tail(const struct segment_head *head, uint32_t bytes)
{
	struct flow_table *table = head->table;
	struct flow_state old, new;
	flow_link link =
		flow_find(table, &head->key, head->side, flow_hash(table, &head->key), &old);

	if (link == NO_LINK)
		return;
	unsigned side = flow_side(old.status, link, head->side);

	/* A stray head passes with any sequence number, so the tail must join on to known data. */
	if (old.sides[side].end - head->end >= bytes)
		return;
	new = old;
	new.sides[side].end = head->end + bytes;
	flow_update(table, link / 2, &old, &new);
}
