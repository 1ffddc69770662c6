#include "packet/drop.h"

const char *drop_reason_name(enum drop_reason reason)
{
	static const char *const names[DROP_REASON_COUNT] = {
		[DROP_NONE] = "none",
		[DROP_RULE] = "rule",
		[DROP_DEFAULT] = "default",
		[DROP_NON_IP] = "non-ip",
		[DROP_MALFORMED] = "malformed",
		[DROP_FRAGMENT_SHORT] = "fragment-short",
		[DROP_FRAGMENT_OVERLAP] = "fragment-overlap",
		[DROP_FRAGMENT_ORPHAN] = "fragment-orphan",
		[DROP_FRAGMENT_TABLE_FULL] = "fragment-table-full",
		[DROP_FLOW_TABLE_FULL] = "flow-table-full",
		[DROP_MAX_FLOWS] = "max-flows",
		[DROP_NO_PORT] = "nat-no-port",
		[DROP_UNTRANSLATABLE] = "nat-failed",
		[DROP_HANDSHAKE] = "synproxy-waiting",
		[DROP_OTHER_HOST] = "other-host",
		[DROP_NO_INTERFACE] = "no-interface",
		[DROP_MARTIAN] = "martian",
		[DROP_MULTICAST] = "multicast",
		[DROP_REVERSE_PATH] = "reverse-path",
		[DROP_NO_ROUTE] = "no-route",
		[DROP_FOREIGN_ROUTE] = "foreign-route",
		[DROP_TTL] = "ttl",
		[DROP_NO_NEIGHBOUR] = "no-neighbour",
		[DROP_HOST_POLICED] = "host-policed",
		[DROP_QUEUE_FULL] = "queue-full",
		[DROP_TOO_BIG] = "too-big",
		[DROP_TX_FULL] = "tx-full",
		[DROP_LINK_DOWN] = "link-down",
		[DROP_SHUTDOWN] = "shutdown",
	};

	return names[reason];
}
