/* Why a packet was not transmitted. Each received packet is counted as sent or under one reason. */
#pragma once

enum drop_reason {
	DROP_NONE,
	DROP_RULE,
	DROP_DEFAULT,
	DROP_NON_IP,
	DROP_MALFORMED,
	DROP_FRAGMENT_SHORT,
	DROP_FRAGMENT_OVERLAP,
	DROP_FRAGMENT_ORPHAN,
	DROP_FRAGMENT_TABLE_FULL,
	DROP_FLOW_TABLE_FULL,
	DROP_MAX_FLOWS,
	DROP_NO_PORT,
	DROP_UNTRANSLATABLE,
	DROP_HANDSHAKE,
	DROP_OTHER_HOST,
	DROP_NO_INTERFACE,
	DROP_MARTIAN,
	DROP_MULTICAST,
	DROP_REVERSE_PATH,
	DROP_NO_ROUTE,
	DROP_FOREIGN_ROUTE,
	DROP_TTL,
	DROP_NO_NEIGHBOUR,
	DROP_HOST_POLICED,
	DROP_QUEUE_FULL,
	DROP_TOO_BIG,
	DROP_TX_FULL,
	DROP_LINK_DOWN,
	DROP_SHUTDOWN,
	DROP_REASON_COUNT,
};

#define DROP_FIRST_REASON DROP_RULE

/* Stands in the place of a rule, for a packet that is for a routing box itself. */
#define REASON_HOST "host"

/* The name in counters and in the output of classify, such as "non-ip". */
const char *drop_reason_name(enum drop_reason reason);
