/*
 * The table of tracked connections, as seen from outside the workers. Any thread that is not a
 * worker may call these while workers use the table. `now` is on the scale of clock_seconds().
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"
#include "packet/header.h"

#define FLOWS_DEFAULT 1000000
#define FLOWS_MAX 1000000000

enum flow_timeout {
	TIMEOUT_UDP,
	TIMEOUT_UDP_STREAM,
	TIMEOUT_ICMP,
	TIMEOUT_OTHER,
	TIMEOUT_EXPECTED,
	TIMEOUT_SYN_SENT,
	TIMEOUT_SYN_RECV,
	TIMEOUT_ESTABLISHED,
	TIMEOUT_UNACKNOWLEDGED,
	TIMEOUT_FIN_WAIT,
	TIMEOUT_CLOSE_WAIT,
	TIMEOUT_LAST_ACK,
	TIMEOUT_TIME_WAIT,
	TIMEOUT_CLOSE,
	TIMEOUT_COUNT,
};

/* 0 selects the default. */
struct flow_timeouts {
	uint32_t milliseconds[TIMEOUT_COUNT];
};

/* An option's setter. It reads a list such as "udp=10,tcp-established=7200". */
bool flow_timeouts_set(void *timeouts, const char *text, struct error *error);

struct flow_settings {
	/* 0 selects FLOWS_DEFAULT. */
	size_t flows;
	/* The threads that will track packets, and the NUMA node that they prefer. */
	unsigned workers;
	int node;
	struct flow_timeouts timeouts;
};

struct flow_table *flow_table_new(const struct flow_settings *settings, struct error *error);
void flow_table_free(struct flow_table *table);
/*
 * Takes the table's page faults before a worker would. `whole` includes the parts that only
 * translated, counted, proxied and helped flows use.
 */
void flow_table_touch(struct flow_table *table, bool whole);

struct flow_stats {
	uint64_t active, capacity;
	/* `evicted` counts the flows that gave way to new ones before their time. */
	uint64_t created, evicted;
	/* Flows that found no room, and those that found no free port. */
	uint64_t refused, unmapped;
};

struct flow_stats flow_table_stats(const struct flow_table *table);

/* The values are stored, so they stay. */
enum flow_flag {
	FLOW_SNAT = 1 << 0,
	FLOW_DNAT = 1 << 1,
	FLOW_MASQUERADE = 1 << 2,
	/* A helper announced it. */
	FLOW_EXPECTED = 1 << 3,
	/* The SYN proxy has answered the client, and the server has not yet answered the proxy. */
	FLOW_AWAITS_SERVER = 1 << 4,
	FLOW_HELPER_FTP = 1 << 5,
	FLOW_HELPER_TFTP = 1 << 6,
	/* Its mapping is logged. */
	FLOW_LOGGED = 1 << 7,
	/* These three are never in a flow's own flags, but track_status() adds them. */
	FLOW_REPLIED = 1 << 8,
	FLOW_ASSURED = 1 << 9,
	FLOW_CONFIRMED = 1 << 10,
};

/* The value of FIELD_STATUS for a set of enum flow_flag. */
static inline uint64_t flow_status_field(unsigned flags)
{
	return (flags & FLOW_EXPECTED ? STATUS_EXPECTED : 0) |
	       (flags & FLOW_REPLIED ? STATUS_SEEN_REPLY : 0) |
	       (flags & FLOW_ASSURED ? STATUS_ASSURED : 0) |
	       (flags & FLOW_CONFIRMED ? STATUS_CONFIRMED : 0) |
	       (flags & FLOW_SNAT ? STATUS_SNAT : 0) | (flags & FLOW_DNAT ? STATUS_DNAT : 0);
}

#define FLOW_HELPERS (FLOW_HELPER_FTP | FLOW_HELPER_TFTP)
#define FLOW_NO_INTERFACE UINT16_MAX
/* In place of a rule's identity. 0 is none at all. */
#define FLOW_BY_DEFAULT 1

/* What is added to one side's sequence numbers: `after` for those past `from`, else `before`. */
struct flow_shift {
	uint32_t from, before, after;
};

/* Only for flows that the SYN proxy or a helper tends. */
struct flow_extras {
	/* The opener's, then the responder's. */
	struct flow_shift shifts[2];
	/* What is added to the responder's TCP timestamps. */
	uint32_t timestamp_shift;
	/* For the FTP helper: the sequence number after each side's last line, or 0. */
	uint32_t line_starts[2];
	/* The bits by which each side's windows are moved left, or right if negative. */
	int8_t window_shifts[2];
};

/* All that is known of one flow. Pairs have the opener first. */
struct flow_record {
	enum family family;
	uint16_t zone;
	/*
	 * The packet that opened the flow, as it came and as it left. An IPv4 address is in the low
	 * bits of `lower`. The ports of an ICMP query are its identifier, then its type and code.
	 */
	struct weir_key6 original, translated;
	/* An enum phase, and a set of enum flow_flag. */
	uint8_t phase;
	uint16_t flags;
	uint32_t mark;
	/* The identity of the rule that let the first packet pass, and that packet's interfaces. */
	uint64_t rule;
	uint16_t in, out;
	/* Since the last packet. */
	uint32_t idle_ms;

	struct {
		uint32_t end, ack, edge, window;
		uint8_t scale;
		bool liberal, acked;
	} tcp[2];
	bool simultaneous, saw_fin, tended;
	struct flow_extras extras;

	/* Not encoded. `foreign`: it was imported, and no packet of it has passed here since. */
	uint32_t left_ms;
	bool foreign;
};

#define FLOW_RECORD_BYTES 176

/* Returns the length. The bytes depend on neither the machine nor the table's layout. */
size_t flow_record_encode(const struct flow_record *record, uint8_t bytes[FLOW_RECORD_BYTES]);
/* Returns the bytes that it took, or 0 if they are too few or hold no record. */
size_t flow_record_decode(const uint8_t *bytes, size_t length, struct flow_record *record);
/* "syn-sent", "established" and so on for TCP, else "unreplied", "replied" or "expected". */
const char *flow_record_state(const struct flow_record *record);
bool flow_state_exists(const char *name);
bool flow_record_is_translated(const struct flow_record *record);

#define FLOW_TUPLE_TEXT 136

/* "udp 10.0.0.1:4000 > 192.0.2.1:53". An ICMP query has its identifier as the source port. */
void flow_tuple_text(enum family family, const struct weir_key6 *tuple, char text[FLOW_TUPLE_TEXT]);

enum flow_visit {
	FLOW_KEEP,
	FLOW_REMOVE,
	/* Ends the walk. A walk from the same cursor visits this flow again. */
	FLOW_STOP,
};

typedef enum flow_visit flow_visitor(void *user, const struct flow_record *flow);

/*
 * Visits the live flows in up to `slots` slots from *cursor, which starts at 0, and moves the
 * cursor on. Returns whether slots remain.
 */
bool flow_table_walk(struct flow_table *table, size_t *cursor, size_t slots, double now,
		     flow_visitor *visit, void *user);

/*
 * Adds the flow, or replaces the table's own unless that saw a packet later. Without `exact`, TCP
 * windows are learnt anew. It makes no event. Returns false if the flow has expired, finds no
 * room, or has a mapping that another flow holds.
 */
bool flow_table_import(struct flow_table *table, const struct flow_record *record, double now,
		       bool exact);
/* Removes the flow with the record's family, zone and `original`. It makes no event. */
void flow_table_forget(struct flow_table *table, const struct flow_record *record);

enum flow_news {
	FLOW_BORN,
	/* In phase, mark or extras. */
	FLOW_CHANGED,
	/* The rest are ends. */
	FLOW_EXPIRED,
	FLOW_EVICTED,
	FLOW_CLOSED,
	FLOW_FLUSHED,
};

struct flow_event {
	enum flow_news news;
	struct flow_record flow;
};

enum feed_kind {
	/*
	 * Every flow. An event tells how things stand when it is read, so the order of the workers'
	 * events does not matter. The record of an end has only the family, zone and tuples.
	 * Expiry and eviction are left out, since each copy of a flow keeps its own time.
	 */
	FEED_STATE,
	/* The births and ends of flows with FLOW_LOGGED. Records are like those of ends. */
	FEED_MAPPINGS,
};

/* For one reader. It lasts as long as the table, which can have four. */
struct flow_feed *flow_feed_open(struct flow_table *table, enum feed_kind kind,
				 struct error *error);
/* Returns less than `most` only when no event is left. */
size_t flow_feed_read(struct flow_feed *feed, struct flow_event *events, size_t most, double now);
/* The events that found their worker's ring full. */
uint64_t flow_feed_lost(const struct flow_feed *feed);
