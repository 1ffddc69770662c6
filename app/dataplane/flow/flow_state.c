#include "dataplane/flow/flow_state.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Well within the 49 days after which a flow's clock wraps. */
#define LONGEST_SECONDS (30 * 24 * 3600)

/* The defaults are Linux's. */
static const struct {
	const char *name;
	uint32_t seconds;
} timeout_rows[TIMEOUT_COUNT] = {
	[TIMEOUT_UDP] = {"udp", 30},
	[TIMEOUT_UDP_STREAM] = {"udp-stream", 120},
	[TIMEOUT_ICMP] = {"icmp", 30},
	[TIMEOUT_OTHER] = {"other", 600},
	[TIMEOUT_EXPECTED] = {"expected", 300},
	[TIMEOUT_SYN_SENT] = {"tcp-syn-sent", 120},
	[TIMEOUT_SYN_RECV] = {"tcp-syn-recv", 60},
	[TIMEOUT_ESTABLISHED] = {"tcp-established", 5 * 24 * 3600},
	[TIMEOUT_UNACKNOWLEDGED] = {"tcp-unacknowledged", 300},
	[TIMEOUT_FIN_WAIT] = {"tcp-fin-wait", 120},
	[TIMEOUT_CLOSE_WAIT] = {"tcp-close-wait", 60},
	[TIMEOUT_LAST_ACK] = {"tcp-last-ack", 30},
	[TIMEOUT_TIME_WAIT] = {"tcp-time-wait", 120},
	[TIMEOUT_CLOSE] = {"tcp-close", 10},
};

static const struct {
	const char *name;
	enum flow_timeout timeout;
} phases[PHASE_COUNT] = {
	[PHASE_EXPECTED] = {"expected", TIMEOUT_EXPECTED},
	[PHASE_DATAGRAM] = {.timeout = TIMEOUT_UDP},
	[PHASE_QUERY] = {.timeout = TIMEOUT_ICMP},
	[PHASE_OTHER] = {.timeout = TIMEOUT_OTHER},
	[PHASE_SYN_SENT] = {"syn-sent", TIMEOUT_SYN_SENT},
	[PHASE_SYN_SENT2] = {"syn-sent2", TIMEOUT_SYN_SENT},
	[PHASE_SYN_RECV] = {"syn-recv", TIMEOUT_SYN_RECV},
	[PHASE_ESTABLISHED] = {"established", TIMEOUT_ESTABLISHED},
	[PHASE_FIN_WAIT] = {"fin-wait", TIMEOUT_FIN_WAIT},
	[PHASE_CLOSE_WAIT] = {"close-wait", TIMEOUT_CLOSE_WAIT},
	[PHASE_LAST_ACK] = {"last-ack", TIMEOUT_LAST_ACK},
	[PHASE_TIME_WAIT] = {"time-wait", TIMEOUT_TIME_WAIT},
	[PHASE_CLOSE] = {"close", TIMEOUT_CLOSE},
};

static bool parse_timeout(const char *item, size_t length, struct flow_timeouts *timeouts,
			  struct error *error)
{
	size_t name_length = strcspn(item, "=,");
	char names[256] = "", *end = NULL;

	for (unsigned i = 0; i < TIMEOUT_COUNT; i++) {
		const char *name = timeout_rows[i].name;

		strcat(strcat(names, i ? ", " : ""), name);
		if (strlen(name) != name_length || memcmp(name, item, name_length) != 0)
			continue;
		double seconds = name_length < length ? strtod(item + name_length + 1, &end) : 0;

		if (end != item + length || !(seconds >= 0.001 && seconds <= LONGEST_SECONDS))
			return fail(error, "'%.*s': write %s=SECONDS, with 0.001 to %d seconds",
				    (int)length, item, name, LONGEST_SECONDS);
		timeouts->milliseconds[i] = lround(seconds * 1000);
		return true;
	}
	return fail(error, "'%.*s' is not a timeout; they are %s", (int)name_length, item, names);
}

bool flow_timeouts_set(void *timeouts, const char *text, struct error *error)
{
	for (;; text++) {
		size_t length = strcspn(text, ",");

		if (!parse_timeout(text, length, timeouts, error))
			return false;
		text += length;
		if (!*text)
			return true;
	}
}

struct flow_timeouts flow_timeouts_complete(struct flow_timeouts timeouts)
{
	for (unsigned i = 0; i < TIMEOUT_COUNT; i++)
		if (!timeouts.milliseconds[i])
			timeouts.milliseconds[i] = timeout_rows[i].seconds * 1000;
	return timeouts;
}

static bool awaits_ack(const struct flow_state *state, unsigned side)
{
	return !(state->status.acked >> !side & 1) ||
	       (int32_t)(state->sides[side].end - state->sides[!side].ack) > 0;
}

uint32_t flow_timeout(const struct flow_timeouts *timeouts, const struct flow_state *state)
{
	union flow_status status = state->status;
	uint32_t usual = timeouts->milliseconds[phases[status.phase].timeout];
	uint32_t unacknowledged = timeouts->milliseconds[TIMEOUT_UNACKNOWLEDGED];

	if (status.phase == PHASE_DATAGRAM && status.assured)
		return timeouts->milliseconds[TIMEOUT_UDP_STREAM];
	/* A copy from elsewhere does not know what has been acknowledged since. */
	if (status.phase == PHASE_ESTABLISHED && unacknowledged < usual &&
	    (!status.replied ||
	     (!status.foreign && (awaits_ack(state, 0) || awaits_ack(state, 1)))))
		return unacknowledged;
	return usual;
}

const char *flow_record_state(const struct flow_record *record)
{
	if (phases[record->phase].name)
		return phases[record->phase].name;
	return record->flags & FLOW_REPLIED ? "replied" : "unreplied";
}

bool flow_state_exists(const char *name)
{
	for (unsigned i = 0; i < PHASE_COUNT; i++)
		if (phases[i].name && strcmp(name, phases[i].name) == 0)
			return true;
	return strcmp(name, "replied") == 0 || strcmp(name, "unreplied") == 0;
}
