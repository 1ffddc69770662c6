/* Says when the flow table or the ports of a mapping run short, and when that is over. */
#include "daemon/flows/flows.h"
#include "daemon/log.h"

/* Pressure is over after this many seconds without a sign of it. */
#define CALM_SECONDS 10

const char *pressure_name(enum pressure_level level)
{
	static const char *const names[] = {"none", "evicting", "refusing"};

	return names[level];
}

void pressure_update(struct pressure *pressure, const struct flow_stats *stats, double now)
{
	unsigned long long capacity = stats->capacity;

	if (stats->evicted > pressure->last.evicted)
		pressure->evicting_until = now + CALM_SECONDS;
	if (stats->refused > pressure->last.refused)
		pressure->refusing_until = now + CALM_SECONDS;
	if (stats->unmapped > pressure->last.unmapped) {
		if (now >= pressure->unmapped_until)
			log_warning(
				"NAT has run out of ports, and drops new flows as nat-no-port; give it more addresses or ports");
		pressure->unmapped_until = now + CALM_SECONDS;
	}
	enum pressure_level level = now < pressure->refusing_until   ? PRESSURE_REFUSING
				    : now < pressure->evicting_until ? PRESSURE_EVICTING
								     : PRESSURE_NONE;

	if (level > pressure->level && level == PRESSURE_REFUSING)
		log_warning(
			"the table of %llu flows is full of established connections, and new flows are dropped; raise max-flows",
			capacity);
	else if (level > pressure->level)
		log_warning(
			"the table of %llu flows is full, and its oldest unproven flows give way to new ones",
			capacity);
	else if (level == PRESSURE_NONE && pressure->level != PRESSURE_NONE)
		log_info("the flow table has room again");
	pressure->level = level;
	pressure->last = *stats;
}
