/* The phases of a TCP connection. */
#include "dataplane/flow/tcp.h"

/* Results of next_phase() that are not phases. */
enum {
	NOT_NOW = PHASE_COUNT,
	STRAY,
};

static unsigned after_syn(enum phase phase, bool from_opener)
{
	if (phase <= PHASE_SYN_SENT2)
		return from_opener ? phase : PHASE_SYN_SENT2;
	if (phase == PHASE_TIME_WAIT || (phase == PHASE_CLOSE && from_opener))
		return PHASE_SYN_SENT;
	return from_opener ? STRAY : NOT_NOW;
}

static unsigned after_syn_ack(enum phase phase, bool from_opener)
{
	if (phase == PHASE_SYN_SENT2 || phase == (from_opener ? PHASE_SYN_RECV : PHASE_SYN_SENT))
		return PHASE_SYN_RECV;
	return from_opener ? NOT_NOW : STRAY;
}

static unsigned after_fin(enum phase phase)
{
	if (phase <= PHASE_SYN_SENT2)
		return NOT_NOW;
	if (phase <= PHASE_ESTABLISHED)
		return PHASE_FIN_WAIT;
	return MAX(phase, PHASE_LAST_ACK);
}

static unsigned after_ack(union flow_status status, bool from_opener)
{
	switch (status.phase) {
	case PHASE_SYN_SENT:
	case PHASE_SYN_SENT2:
		return from_opener ? NOT_NOW : STRAY;
	case PHASE_SYN_RECV:
		return from_opener || status.simultaneous ? PHASE_ESTABLISHED : PHASE_SYN_RECV;
	case PHASE_FIN_WAIT:
		return PHASE_CLOSE_WAIT;
	case PHASE_LAST_ACK:
		return PHASE_TIME_WAIT;
	default:
		return status.phase;
	}
}

static unsigned next_phase(union flow_status status, unsigned side, enum tcp_kind kind)
{
	bool from_opener = side == status.opener;

	switch (kind) {
	case KIND_SYN:
		return after_syn(status.phase, from_opener);
	case KIND_SYN_ACK:
		return after_syn_ack(status.phase, from_opener);
	case KIND_FIN:
		return after_fin(status.phase);
	case KIND_ACK:
		return after_ack(status, from_opener);
	case KIND_RST:
		return PHASE_CLOSE;
	default:
		return NOT_NOW;
	}
}

void tcp_open(struct flow_state *state, const struct segment *segment, uint32_t salt)
{
	unsigned side = state->status.opener;

	state->sides[0] = state->sides[1] = (struct tcp_side){.ack = salt, .edge = salt};
	state->status.scales = NO_SCALE << 4 | NO_SCALE;
	state->status.phase = PHASE_SYN_SENT;
	if (!(segment->flags & FLAG_SYN)) {
		state->status.phase = PHASE_ESTABLISHED;
		state->status.liberal = BOTH_SIDES;
		tcp_pick_up(state, side, segment);
	}
	state->last = (union tcp_last){.kind = tcp_kind_of(segment->flags), .side = side};
	tcp_follow_window(state, side, *segment);
}

static void note_last(struct flow_state *state, unsigned side, enum tcp_kind kind)
{
	state->last.kind = kind;
	state->last.side = side;
}

static bool last_was(const struct flow_state *state, unsigned side, enum tcp_kind kind)
{
	return state->last.kind == kind && state->last.side == side;
}

static enum tcp_outcome note_stray(struct flow_state *state, unsigned side, enum tcp_kind kind,
				   const struct segment *segment)
{
	note_last(state, side, kind);
	state->last.end = segment->end;
	state->last.window = segment->window;
	if (kind == KIND_SYN && side == state->status.opener) {
		state->last.scale = segment->scale;
		state->last.challenged = state->status.phase == PHASE_LAST_ACK;
		state->status.simultaneous = false;
	}
	/* The side has not spoken yet, so this word is free. See answers_last(). */
	if (kind == KIND_ACK && state->status.phase == PHASE_SYN_SENT)
		state->sides[side].ack = segment->ack;
	return TCP_TOLERATE;
}

/* A SYN-ACK for a stray SYN shows that both ends have begun anew, and that this state is stale. */
static bool resynchronise(struct flow_state *state, unsigned side, const struct segment *segment)
{
	if (!last_was(state, !side, KIND_SYN) || segment->ack != state->last.end)
		return false;
	tcp_synchronise(state, !side, state->last.end, state->last.window, state->last.scale);
	state->sides[side].window = 0;
	state->last.challenged = false;
	state->status.acked = state->status.saw_fin = 0;
	state->status.liberal &= 1U << side;
	return true;
}

static enum tcp_outcome enter(struct flow_state *state, unsigned side, enum tcp_kind kind,
			      enum phase phase)
{
	union flow_status *status = &state->status;
	enum phase old = status->phase;

	note_last(state, side, kind);
	status->phase = phase;
	status->saw_fin |= phase == PHASE_FIN_WAIT;
	if (!status->replied && kind == KIND_RST)
		return TCP_REFUSED;
	status->assured |= status->replied && phase == PHASE_ESTABLISHED;
	/* Repeating a SYN does not keep a half-open flow alive. */
	if (!status->replied && kind == KIND_SYN && old == PHASE_SYN_SENT)
		return TCP_TOLERATE;
	return TCP_ACCEPT;
}

static enum tcp_outcome enter_if_in_window(struct flow_state *state, unsigned side,
					   enum tcp_kind kind, const struct segment *segment,
					   enum phase phase)
{
	enum tcp_outcome outcome = tcp_follow_window(state, side, *segment);

	if (outcome == TCP_ACCEPT)
		return enter(state, side, kind, phase);
	bool peer_closed = last_was(state, !side, KIND_FIN) || last_was(state, !side, KIND_RST);

	if (outcome == TCP_INVALID && state->status.assured && !peer_closed &&
	    (kind == KIND_FIN || kind == KIND_RST))
		note_last(state, side, kind);
	return outcome;
}

/* A reset that answers a stray packet takes its numbers from it, and not from the windows. */
static bool answers_last(const struct flow_state *state, unsigned side,
			 const struct segment *segment)
{
	const union flow_status status = state->status;
	const unsigned responder = !status.opener;

	if (status.phase == PHASE_SYN_SENT && last_was(state, responder, KIND_ACK) &&
	    segment->seq == state->sides[responder].ack)
		return true;
	return segment->ack == state->last.end &&
	       ((last_was(state, !side, KIND_SYN) && status.replied) ||
		(state->last.kind == KIND_ACK && !status.assured));
}

static enum tcp_outcome reset(struct flow_state *state, unsigned side,
			      const struct segment *segment)
{
	const union flow_status status = state->status;
	bool established = status.phase == PHASE_ESTABLISHED && status.assured;
	uint32_t expected = state->sides[!side].ack;
	enum phase phase = PHASE_CLOSE;

	/* The ports of a closing connection may already serve another. */
	if (status.phase >= PHASE_FIN_WAIT)
		return enter(state, side, KIND_RST, phase);
	if (status.acked >> !side & 1 && state->last.kind != KIND_SYN) {
		bool follows_data =
			last_was(state, side, KIND_ACK) && segment->seq == state->last.end;

		if (seq_after(expected, segment->seq) && (established || segment->seq))
			return TCP_INVALID;
		/* RFC 5961: the receiver answers an inexact reset with an ACK, and goes on. */
		if (established && segment->seq != expected && !follows_data)
			phase = PHASE_ESTABLISHED;
	}
	if (answers_last(state, side, segment))
		return enter(state, side, KIND_RST, phase);
	return enter_if_in_window(state, side, KIND_RST, segment, phase);
}

enum tcp_outcome tcp_advance(struct flow_state *state, unsigned side, struct segment segment)
{
	const union flow_status status = state->status;
	enum tcp_kind kind = tcp_kind_of(segment.flags);
	unsigned phase = next_phase(status, side, kind);

	if (phase == NOT_NOW)
		return TCP_INVALID;
	if (kind == KIND_RST)
		return reset(state, side, &segment);
	if (phase == PHASE_SYN_SENT && status.phase >= PHASE_TIME_WAIT) {
		if (status.saw_fin || last_was(state, side, KIND_RST))
			return TCP_REOPEN;
		phase = STRAY;
	}
	if (phase == STRAY) {
		if (kind != KIND_SYN_ACK || !resynchronise(state, side, &segment))
			return note_stray(state, side, kind, &segment);
		phase = PHASE_SYN_RECV;
	}
	/* This ACK challenges the stray SYN. It does not acknowledge the last FIN. */
	if (kind == KIND_ACK && state->last.challenged && last_was(state, !side, KIND_SYN)) {
		state->last.challenged = false;
		return TCP_TOLERATE;
	}
	state->status.simultaneous |= phase == PHASE_SYN_SENT2;
	return enter_if_in_window(state, side, kind, &segment, phase);
}
