#include "dataplane/flow/flow_peek.h"

#include "dataplane/flow/table/table.h"
#include "dataplane/flow/tcp.h"
#include "packet/frame.h"
#include "packet/parse.h"

static bool find_key(const struct header *header, enum flow_role *role, struct flow_key *key,
		     uint8_t *side)
{
	uint8_t frame[MAX_FRAME_BYTES];
	struct burst burst = {.count = 1};

	burst.frames[0].bytes = frame;
	burst.frames[0].length = burst.frames[0].readable = frame_write(header, 128, frame);
	parse_burst(&burst, &(struct non_ip_policy){0});
	if (!(burst.ipv4 | burst.ipv6))
		return false;
	*role = flow_key_of(&burst, 0, key, side);
	if (*role < ROLE_INVALID)
		key->words[1] |= header->context[FIELD_ZONE] << 48;
	return true;
}

static bool find_flow(const struct flow_table *table, const struct flow_key *key, unsigned side,
		      double now, struct flow_record *record, bool *is_reply)
{
	struct flow_state state;
	struct flow_copy copy;
	flow_link link = flow_find(table, key, side, flow_hash(table, key), &state);

	if (link == NO_LINK || !flow_read_whole(table, link / 2, &copy))
		return false;
	flow_describe(table, &copy, (uint32_t)(uint64_t)(now * 1e3), record);
	*is_reply = flow_side(state.status, link, side) != state.status.opener;
	return record->left_ms;
}

bool flow_peek(const struct flow_table *table, struct header *header, double now,
	       struct flow_record *record)
{
	uint64_t *context = header->context;
	enum tcp_kind kind = tcp_kind_of(context[FIELD_TCP_FLAGS]);
	bool is_reply, opens = header->key[FIELD_PROTO] != IPPROTO_TCP || kind == KIND_SYN ||
			       kind == KIND_ACK;
	struct flow_key key;
	enum flow_role role;
	uint8_t side;

	context[FIELD_STATE] = STATE_NEW;
	if (context[FIELD_FRAGMENT] || !find_key(header, &role, &key, &side))
		return false;
	if (role >= ROLE_INVALID || !table ||
	    !find_flow(table, &key, side, now, record, &is_reply)) {
		context[FIELD_STATE] = role == ROLE_UNTRACKED	      ? STATE_UNTRACKED
				       : role == ROLE_MEMBER && opens ? STATE_NEW
								      : STATE_INVALID;
		return false;
	}
	if (role != ROLE_ERROR && (is_reply || record->flags & FLOW_REPLIED))
		context[FIELD_STATE] = STATE_ESTABLISHED;
	else if (role == ROLE_ERROR || record->flags & FLOW_EXPECTED)
		context[FIELD_STATE] = STATE_RELATED;
	context[FIELD_STATUS] = flow_status_field(record->flags | FLOW_CONFIRMED);
	context[FIELD_DIRECTION] = is_reply;
	context[FIELD_FLOW_MARK] = record->mark;
	return true;
}
