#include "daemon/api/report.h"

#include <rte_cycles.h>

#include "base/clock.h"
#include "daemon/api/describe.h"
#include "daemon/api/protocol.h"
#include "daemon/monitor/heaviest.h"
#include "dataplane/flow/flows.h"

enum {
	TOP_RULES = 10
};

#define COUNT(value) ((json_int_t)(value))

/* Passes a failure on: once either is NULL, so is the result. */
static json_t *append(json_t *array, json_t *item)
{
	if (json_array_append_new(array, item) == 0)
		return array;
	json_decref(array);
	return NULL;
}

static json_t *describe_ports(const struct forwarder *forwarder)
{
	json_t *ports = json_array();

	for (const struct port *port = forwarder->ports;
	     port < forwarder->ports + forwarder->port_count; port++)
		ports = append(ports, json_pack("{s:s, s:o, s:s, s:b}", "name", port->name,
						"device", protocol_text(port->device), "driver",
						port->driver, "link", port->link_up));
	return ports;
}

static json_t *own_status(const struct control *control)
{
	const struct rulebook *book = &control->book;
	const struct edition *current = book->current;
	const struct matcher *matcher = current->base->ruleset->matcher;

	return describe_join(
		rulebook_outcome(book),
		json_pack("{s:s, s:o, s:I, s:I, s:b, s:I, s:I, s:f, s:o, s:i, s:f, s:s, s:o}",
			  "engine", matcher_engine(matcher), "rule_file",
			  protocol_text(current->base->path), "table_bytes",
			  COUNT(matcher_bytes(matcher)), "overlay",
			  COUNT(current->overlay ? overlay_weight(current->overlay) : 0),
			  "reloading", rulebook_is_reloading(book), "reloads", COUNT(book->reloads),
			  "reload_failures", COUNT(book->reload_failures), "reload_seconds",
			  book->reload_seconds, "reload_error",
			  protocol_text(book->reload_error.text), "workers",
			  (int)control->forwarder.worker_count, "uptime_seconds",
			  clock_seconds() - control->started_at, "version", WEIR_VERSION, "ports",
			  describe_ports(&control->forwarder)));
}

static json_t *count_ports(const struct forwarder *forwarder, const struct datapath_stats *stats)
{
	json_t *ports = json_array();

	for (unsigned i = 0; i < forwarder->port_count; i++) {
		const struct port_stats *port = &stats->ports[i];

		ports = append(ports,
			       json_pack("{s:s, s:I, s:I, s:I, s:I, s:I}", "name",
					 forwarder->port_names[i], "rx", COUNT(port->rx.packets),
					 "tx", COUNT(port->tx.packets), "rx_bytes",
					 COUNT(port->rx.bytes), "tx_bytes", COUNT(port->tx.bytes),
					 "missed", COUNT(port_missed(&forwarder->ports[i]))));
	}
	return ports;
}

static json_t *count_drops(const struct datapath_stats *stats)
{
	json_t *drops = json_object();

	for (enum drop_reason reason = DROP_FIRST_REASON; reason < DROP_REASON_COUNT; reason++)
		drops = describe_join(drops, json_pack("{s:I}", drop_reason_name(reason),
						       COUNT(stats->drops[reason])));
	return drops;
}

static json_t *count_workers(const struct forwarder *forwarder)
{
	double hertz = (double)rte_get_tsc_hz();
	json_t *workers = json_array();

	for (unsigned i = 0; i < forwarder->worker_count; i++) {
		struct datapath_stats stats;
		uint64_t received = 0;

		datapath_worker_stats(forwarder->datapath, i, &stats);
		for (unsigned port = 0; port < forwarder->port_count; port++)
			received += stats.ports[port].rx.packets;
		workers = append(workers,
				 json_pack("{s:I, s:f, s:f}", "rx", COUNT(received), "busy_seconds",
					   (double)stats.busy_cycles / hertz, "idle_seconds",
					   (double)stats.idle_cycles / hertz));
	}
	return workers;
}

static json_t *count_queues(const struct rulebook *book)
{
	json_t *queues = json_array();

	for (size_t i = 0; book->shaper && i < book->current->base->ruleset->policy->classes.count;
	     i++) {
		const char *name = book->current->base->ruleset->policy->classes.items[i].name;
		struct queue_stats stats = shaper_stats(book->shaper, i);

		queues = append(queues,
				json_pack("{s:o, s:I, s:I, s:I, s:I}", "name", protocol_text(name),
					  "packets", COUNT(stats.sent.packets), "bytes",
					  COUNT(stats.sent.bytes), "drops", COUNT(stats.dropped),
					  "waiting", COUNT(stats.waiting)));
	}
	return queues;
}

static json_t *count_flows(const struct datapath *datapath)
{
	const struct flow_table *table = datapath_flows(datapath);
	struct flow_stats stats = table ? flow_table_stats(table) : (struct flow_stats){0};

	return json_pack("{s:I, s:I, s:I, s:I}", "active", COUNT(stats.active), "capacity",
			 COUNT(stats.capacity), "created", COUNT(stats.created), "evicted",
			 COUNT(stats.evicted));
}

static uint64_t lost_lines(const struct control *control)
{
	return control->log.lost + outlet_lost(control->log.outlet) +
	       outlet_lost(control->messages);
}

static json_t *own_stats(const struct control *control)
{
	const struct forwarder *forwarder = &control->forwarder;
	struct datapath_stats stats;

	datapath_stats(forwarder->datapath, &stats);
	uint64_t received = stats.host.rx.packets, sent = stats.host.tx.packets;

	for (unsigned i = 0; i < forwarder->port_count; i++) {
		received += stats.ports[i].rx.packets;
		sent += stats.ports[i].tx.packets;
	}
	return json_pack("{s:I, s:I, s:o, s:I, s:I, s:o, s:o, s:o, s:o}", "rx", COUNT(received),
			 "tx", COUNT(sent), "drops", count_drops(&stats), "log_omitted",
			 COUNT(stats.log_omitted), "log_lost", COUNT(lost_lines(control)), "ports",
			 count_ports(forwarder, &stats), "workers", count_workers(forwarder),
			 "queues", count_queues(&control->book), "flows",
			 count_flows(forwarder->datapath));
}

bool report_add(json_t *report, json_t *more)
{
	return json_object_update_new(report, more) == 0;
}

static json_t *with_features(const struct control *control, json_t *report, bool is_status)
{
	for (size_t i = 0; report && features[i]; i++) {
		feature_report *add = is_status ? features[i]->status : features[i]->stats;

		if (add && !add(control->options->states.of[i], control, report)) {
			json_decref(report);
			return NULL;
		}
	}
	return report;
}

json_t *report_status(const struct control *control)
{
	return with_features(control, own_status(control), true);
}

json_t *report_stats(const struct control *control)
{
	return with_features(control, own_stats(control), false);
}

struct busy_rule {
	uint32_t rule;
	uint64_t packets;
};

/* Keeps the list in falling order. Its last element is scratch space. */
static void rank(struct busy_rule busiest[TOP_RULES + 1], struct busy_rule candidate)
{
	unsigned place = TOP_RULES;

	for (; place && busiest[place - 1].packets < candidate.packets; place--)
		busiest[place] = busiest[place - 1];
	busiest[place] = candidate;
}

/* The first sample of a base only sets the starting point. */
static json_t *busiest_rules(const struct edition *edition, double now)
{
	struct base *base = edition->base;
	struct busy_rule busiest[TOP_RULES + 1] = {0};
	bool is_first = !base->sampled;
	double seconds = now - base->sampled_at;
	size_t numbers = edition_rule_numbers(edition);
	struct rule_view view;

	if (is_first)
		base->sampled = calloc(base->rule_capacity, sizeof *base->sampled);
	if (!base->sampled)
		return NULL;
	base->sampled_at = now;
	for (uint32_t rule = 0; rule < numbers; rule++) {
		uint64_t packets = rule_counters_read(base->counters, rule).packets;

		if (!is_first && packets > base->sampled[rule] &&
		    edition_rule(edition, rule, &view))
			rank(busiest, (struct busy_rule){rule, packets - base->sampled[rule]});
		base->sampled[rule] = packets;
	}
	json_t *rules = json_array();

	for (unsigned i = 0; i < TOP_RULES && busiest[i].packets; i++)
		rules = append(rules,
			       describe_join(describe_rule(edition, busiest[i].rule),
					     json_pack("{s:f}", "pps",
						       (double)busiest[i].packets / seconds)));
	return rules;
}

json_t *report_top(struct control *control)
{
	double now = clock_seconds();
	json_t *stats = report_stats(control);

	return json_pack("{s:I, s:f, s:o, s:o, s:o}", "generation", COUNT(control->book.generation),
			 "uptime_seconds", now - control->started_at, "stats", stats, "rules",
			 busiest_rules(control->book.current, now), "heaviest",
			 heaviest_report(control->forwarder.datapath));
}

static json_t *named_rules(const struct edition *edition)
{
	size_t numbers = edition_rule_numbers(edition);
	json_t *rules = json_array();
	struct rule_view view;

	for (uint32_t rule = 0; rule < numbers; rule++)
		if (edition_rule(edition, rule, &view) && view.name && *view.name)
			rules = append(rules, describe_rule(edition, rule));
	return rules;
}

/* The walk over all rules is too long for the lock. */
json_t *report_all(struct control *control)
{
	pthread_mutex_lock(&control->lock);
	json_t *report = json_pack("{s:o, s:o}", "status", report_status(control), "stats",
				   report_stats(control));
	struct edition *edition = edition_hold(control->book.current);

	pthread_mutex_unlock(&control->lock);
	report = describe_join(report, json_pack("{s:o}", "rules", named_rules(edition)));
	edition_release(edition);
	return report;
}
