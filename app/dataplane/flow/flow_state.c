#include "dataplane/flow/flow_state.h"

/* Linux's defaults, in seconds. */
enum {
	STREAM_TIMEOUT = 120,
	UNACKNOWLEDGED_TIMEOUT = 300,
};

static const struct {
	const char *name;
	int32_t timeout;
} phases[PHASE_COUNT] = {
	[PHASE_DATAGRAM] = {.timeout = 30},
	[PHASE_QUERY] = {.timeout = 30},
	[PHASE_OTHER] = {.timeout = 600},
	[PHASE_SYN_SENT] = {"syn-sent", 120},
	[PHASE_SYN_SENT2] = {"syn-sent2", 120},
	[PHASE_SYN_RECV] = {"syn-recv", 60},
	[PHASE_ESTABLISHED] = {"established", 5 * 24 * 3600},
	[PHASE_FIN_WAIT] = {"fin-wait", 120},
	[PHASE_CLOSE_WAIT] = {"close-wait", 60},
	[PHASE_LAST_ACK] = {"last-ack", 30},
	[PHASE_TIME_WAIT] = {"time-wait", 120},
	[PHASE_CLOSE] = {"close", FLOW_LEAST_TIMEOUT},
};

static bool awaits_ack(const struct flow_state *state, unsigned side)
{
	return !(state->status.acked >> !side & 1) ||
	       (int32_t)(state->sides[side].end - state->sides[!side].ack) > 0;
}

int32_t flow_timeout(const struct flow_state *state)
{
	union flow_status status = state->status;

	if (status.phase == PHASE_DATAGRAM && status.assured)
		return STREAM_TIMEOUT;
	if (status.phase == PHASE_ESTABLISHED &&
	    (!status.replied || awaits_ack(state, 0) || awaits_ack(state, 1)))
		return UNACKNOWLEDGED_TIMEOUT;
	return phases[status.phase].timeout;
}

bool flow_is_expendable(union flow_status status)
{
	if (status.phase < PHASE_SYN_SENT)
		return !status.replied;
	return !status.assured || status.phase >= PHASE_TIME_WAIT;
}

const char *flow_phase_name(union flow_status status)
{
	if (status.phase >= PHASE_SYN_SENT)
		return phases[status.phase].name;
	return status.replied ? "replied" : "unreplied";
}
