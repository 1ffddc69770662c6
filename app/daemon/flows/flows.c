/* The flow table's options, figures and log. */
#include "daemon/flows/flows.h"

#include "base/clock.h"
#include "daemon/api/report.h"
#include "daemon/log.h"

#define TICK_SECONDS 0.05
/* Mappings that are logged in one tick. */
#define LOG_BATCHES 16
#define LOG_BATCH 64

struct flows {
	struct flow_timeouts timeouts;
	struct control *control;
	struct alarm ticker;
	struct pressure pressure;
	/* NULL until there is a table. */
	struct flow_feed *mappings;
	uint64_t lost_told;
};

static struct flow_stats read_stats(const struct control *control)
{
	const struct flow_table *table = datapath_flows(control->forwarder.datapath);

	return table ? flow_table_stats(table) : (struct flow_stats){0};
}

/* Returns whether more may be waiting. */
static bool log_mappings(struct flows *flows)
{
	struct flow_event events[LOG_BATCH];
	size_t count = flow_feed_read(flows->mappings, events, LOG_BATCH, clock_seconds());

	for (const struct flow_event *event = events; event < events + count; event++) {
		char original[FLOW_TUPLE_TEXT], translated[FLOW_TUPLE_TEXT];

		flow_tuple_text(event->flow.family, &event->flow.original, original);
		flow_tuple_text(event->flow.family, &event->flow.translated, translated);
		log_info("mapping %s: %s as %s", event->news == FLOW_BORN ? "begins" : "ends",
			 original, translated);
	}
	return count == LOG_BATCH;
}

static void tick(void *self)
{
	struct flows *flows = self;
	struct flow_stats stats = read_stats(flows->control);

	pressure_update(&flows->pressure, &stats, clock_seconds());
	if (!flows->mappings)
		return;
	for (unsigned i = 0; i < LOG_BATCHES && log_mappings(flows); i++)
		continue;
	uint64_t lost = flow_feed_lost(flows->mappings);

	if (lost != flows->lost_told)
		log_warning("%llu records of mappings came too fast to be logged",
			    (unsigned long long)(lost - flows->lost_told));
	flows->lost_told = lost;
}

static bool open_flows(void *self, struct control *control, struct error *error)
{
	struct flows *flows = self;

	flows->control = control;
	datapath_set_timeouts(control->forwarder.datapath, &flows->timeouts);
	return alarm_every(&flows->ticker, control->loop, TICK_SECONDS, tick, flows, error);
}

static bool uses_whole_table(const struct operation *operation)
{
	return operation_traits(operation) & TRAIT_NEEDS_FLOWS &&
	       operation->kind != OPERATION_TUPLE;
}

/* An operation that comes by a change at run time gets its pages with the next full build. */
static bool admit(void *self, struct control *control, struct edition *next, struct error *error)
{
	const struct policy *policy = next->base->ruleset->policy;
	struct datapath *datapath = control->forwarder.datapath;
	struct flows *flows = self;

	next->snapshot.rule_identities = next->base->identities;
	if (!(matcher_needs(next->snapshot.matcher) & FLOW_FIELDS))
		return true;
	if (!datapath_need_flows(datapath, error))
		return false;
	for (size_t i = 0; !next->overlay && i < policy->operations.count; i++)
		if (uses_whole_table(&policy->operations.items[i]))
			flow_table_touch(datapath_flows(datapath), true);
	if (flows->mappings || !(matcher_hooks(next->snapshot.matcher) & NAT_HOOKS))
		return true;
	flows->mappings = flow_feed_open(datapath_flows(datapath), FEED_MAPPINGS, error);
	return flows->mappings;
}

static void stop(void *self, struct control *control)
{
	struct flows *flows = self;

	(void)control;
	while (flows->mappings && log_mappings(flows))
		continue;
}

static void close_flows(void *self, struct control *control)
{
	(void)control;
	alarm_close(&((struct flows *)self)->ticker);
}

static bool add_status(void *self, const struct control *control, json_t *report)
{
	const struct flows *flows = self;

	(void)control;
	return report_add(
		report, json_pack("{s:s}", "flow_pressure", pressure_name(flows->pressure.level)));
}

static bool add_stats(void *self, const struct control *control, json_t *report)
{
	const struct flows *flows = self;
	struct flow_stats stats = read_stats(control);

	return report_add(json_object_get(report, "flows"),
			  json_pack("{s:I, s:I, s:i}", "refused", (json_int_t)stats.refused,
				    "unmapped", (json_int_t)stats.unmapped, "pressure",
				    (int)flows->pressure.level));
}

static const struct cli_option options[] = {
	{"timeouts", "LIST", "seconds that idle flows last, as in udp=10,tcp-established=7200",
	 flow_timeouts_set, offsetof(struct flows, timeouts)},
	{0},
};

static const struct command commands[] = {
	{"flows", list_flows, true},
	{"flush-flows", flush_flows, true},
	{0},
};

static const struct metric_family metrics[] = {
	{"stats", "flows",
	 .metrics = {{"flows_refused_total", "refused", "New flows that found no room."},
		     {"flows_unmapped_total", "unmapped", "New flows for which NAT had no port."},
		     {"flows_pressure", "pressure",
		      "1 while flows are evicted, 2 while new ones are refused, else 0."}}},
	{0},
};

const struct feature flows_feature = {
	.size = sizeof(struct flows),
	.options = options,
	.commands = commands,
	.metrics = metrics,
	.status = add_status,
	.stats = add_stats,
	.open = open_flows,
	.admit = admit,
	.stop = stop,
	.close = close_flows,
};
