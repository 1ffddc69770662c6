/* The flow table as the running firewall shows it. */
#pragma once

#include "daemon/api/requests.h"
#include "dataplane/flow/flows.h"

bool list_flows(struct request *request);
bool flush_flows(struct request *request);

/* In rising order. */
enum pressure_level {
	PRESSURE_NONE,
	/* Flows give way to new ones before their time. */
	PRESSURE_EVICTING,
	/* New flows find no room. */
	PRESSURE_REFUSING,
};

struct pressure {
	enum pressure_level level;
	struct flow_stats last;
	/* Until when each sign counts. */
	double evicting_until, refusing_until, unmapped_until;
};

/* Logs what has changed since the last call. */
void pressure_update(struct pressure *pressure, const struct flow_stats *stats, double now);
const char *pressure_name(enum pressure_level level);
