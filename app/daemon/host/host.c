/* Routed mode as a feature of the daemon: its options, its figures and its life cycle. */
#include "daemon/api/report.h"
#include "daemon/host/follower.h"
#include "daemon/host/pump.h"
#include "daemon/host/tap.h"
#include "dataplane/route/explain.h"

#define DEFAULT_HOST_RATE 100000

struct host {
	bool routes;
	cli_list vlans;
	unsigned rate;

	struct roster roster;
	struct router *router;
	struct routing *routing;
	struct pump *pump;
	struct follower *follower;
	struct named_router named;
};

extern const struct feature host_feature;

RANGE_SETTER(set_rate, 100, 10000000)

static const struct cli_option options[] = {
	{"route", NULL, "be a router, with Linux's addresses and routes on a TAP for each port",
	 cli_set_switch, offsetof(struct host, routes)},
	{"vlan", "NAME=PORT:ID", "a tagged interface of the router; give it once for each",
	 cli_add_to_list, offsetof(struct host, vlans)},
	{"host-rate", "N", "packets a second that reach Linux, of each class; default 100000",
	 set_rate, offsetof(struct host, rate)},
	{0},
};

static bool prepare(void *self, struct control *control, struct error *error)
{
	struct host *host = self;
	struct flatten_options *flatten = &control->book.options.flatten;

	if (!host->routes)
		return (!host->vlans.count && !host->rate) ||
		       fail(error, "--%s needs --route", host->rate ? "host-rate" : "vlan");
	if (!roster_make(&host->roster, &control->forwarder, &host->vlans, error))
		return false;
	flatten->ports = host->roster.names;
	flatten->port_count = host->roster.count;
	flatten->wire = false;
	flatten->routed = true;
	control->forwarder.more_mbufs_per_worker += ROUTING_MBUFS_PER_WORKER;
	return true;
}

static bool start(void *self, struct control *control, struct error *error)
{
	struct host *host = self;
	const struct forwarder *forwarder = &control->forwarder;

	if (!host->routes)
		return true;
	roster_note_ports(&host->roster);
	if (!(host->router = router_new(SIZE_MAX, error)) ||
	    !(host->routing = routing_new(forwarder->datapath, host->router, host->roster.places,
					  host->roster.count,
					  host->rate ? host->rate : DEFAULT_HOST_RATE, error)) ||
	    !(host->pump = pump_open(&host->roster, error)))
		return false;
	for (unsigned i = 0; i < forwarder->port_count; i++)
		if (host->roster.ports[i].is_interface &&
		    !fence_raise(forwarder->ports[i].device, error))
			return false;
	host->named = (struct named_router){
		.router = host->router, .names = host->roster.names, .count = host->roster.count};
	host->follower = follower_open(host->router, &host->roster, forwarder->datapath, error);
	return host->follower;
}

static bool start_threads(void *self, struct control *control, struct error *error)
{
	struct host *host = self;

	(void)control;
	return !host->routes || (follower_start(host->follower, error) &&
				 pump_start(host->pump, host->routing, error));
}

static void close_host(void *self, struct control *control)
{
	struct host *host = self;

	(void)control;
	pump_close(host->pump);
	follower_close(host->follower);
	routing_free(host->routing);
	router_free(host->router);
	roster_free(&host->roster);
}

static const char *explain_route(void *control, enum hook next, struct named_header *packet)
{
	struct host *host = feature_state(control, &host_feature);

	if (!host->follower)
		return NULL;
	pthread_mutex_lock(&host->router->lock);
	const char *reason = route_explain(&host->named, next, packet);

	pthread_mutex_unlock(&host->router->lock);
	return reason;
}

static bool explain_address(void *control, const char *interface, enum family family,
			    field_value *address)
{
	struct host *host = feature_state(control, &host_feature);

	if (!host->follower)
		return false;
	pthread_mutex_lock(&host->router->lock);
	bool found = route_explain_address(&host->named, interface, family, address);

	pthread_mutex_unlock(&host->router->lock);
	return found;
}

static const struct explain_world world = {.route = explain_route, .own_address = explain_address};

#define COUNT(number) ((json_int_t)(number))

static bool add_status(void *self, const struct control *control, json_t *report)
{
	const struct host *host = self;

	(void)control;
	if (!host->follower)
		return true;
	struct follower_figures figures = follower_figures(host->follower);

	return report_add(report, json_pack("{s:{s:i, s:I, s:I, s:I, s:I}}", "routing",
					    "interfaces", host->roster.count, "ipv4_prefixes",
					    COUNT(figures.prefixes[FAMILY_IPV4]), "ipv6_prefixes",
					    COUNT(figures.prefixes[FAMILY_IPV6]), "neighbours",
					    COUNT(figures.neighbours), "ignored_policy_rules",
					    COUNT(figures.policy_rules)));
}

static bool add_stats(void *self, const struct control *control, json_t *report)
{
	const struct host *host = self;
	struct datapath_stats stats;

	if (!host->follower)
		return true;
	struct follower_figures figures = follower_figures(host->follower);

	datapath_stats(control->forwarder.datapath, &stats);
	return report_add(report,
			  json_pack("{s:{s:I, s:I, s:I, s:I, s:I}}", "host", "delivered",
				    COUNT(stats.host.tx.packets), "originated",
				    COUNT(stats.host.rx.packets), "lost",
				    COUNT(pump_lost(host->pump)), "refused_routes",
				    COUNT(figures.refused), "overruns", COUNT(figures.overruns)));
}

static const struct metric_family metrics[] = {
	{"status",
	 "routing",
	 NULL,
	 {{"ipv4_prefixes", "ipv4_prefixes", "IPv4 prefixes that have a route."},
	  {"ipv6_prefixes", "ipv6_prefixes", "IPv6 prefixes that have a route."},
	  {"neighbours", "neighbours", "Neighbours that are known or wanted."},
	  {"ignored_policy_rules", "ignored_policy_rules",
	   "Linux's routing rules that Weir cannot follow."}}},
	{"stats",
	 "host",
	 NULL,
	 {{"host_delivered_packets_total", "delivered", "Packets passed to Linux."},
	  {"host_originated_packets_total", "originated",
	   "Packets from Linux, and further fragments of packets that were split."},
	  {"host_lost_packets_total", "lost", "Packets lost between the workers and the TAPs."},
	  {"refused_routes_total", "refused_routes", "Routes left out for lack of room."},
	  {"netlink_overruns_total", "overruns", "Times that Linux's notices were lost."}}},
	{0},
};

const struct feature host_feature = {.size = sizeof(struct host),
				     .options = options,
				     .metrics = metrics,
				     .status = add_status,
				     .stats = add_stats,
				     .world = &world,
				     .prepare = prepare,
				     .start = start,
				     .ready = start_threads,
				     .close = close_host};
