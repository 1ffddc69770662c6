/*
 * Runs real workers between two ports in memory, and prints one JSON object. The receiving port
 * allocates each mbuf and writes its frame, and the sending port frees it, so both cost about what
 * a driver does. ../worker.py runs this program and makes the tables.
 */
#include <err.h>
#include <jansson.h>
#include <rte_launch.h>
#include <unistd.h>

#include "base/clock.h"
#include "cli/args.h"
#include "daemon/ports/eal.h"
#include "dataplane/flow/flows.h"
#include "dataplane/worker.h"
#include "memory_port.h"
#include "rules/match/ruleset.h"
#include "source.h"
#include "tools/acl/engines.h"

#define MAX_WORKERS 64
#define WINDOWS 9

static struct settings {
	const char *rules, *trace, *engine;
	unsigned workers, max_flows, paced_kpps, ring;
	double seconds;
	bool conversations, stages, rebuild;
} settings = {.workers = 1, .ring = 4096, .seconds = 1};

#define AT(member) offsetof(struct settings, member)

static const struct cli_option options[] = {
	{"rules", "FILE", "ClassBench rules forward; so does the default", cli_set_string,
	 AT(rules)},
	{"trace", "FILE", "the headers to send", cli_set_string, AT(trace)},
	{"engine", "ENGINE", "default auto", cli_set_string, AT(engine)},
	{"workers", "N", "default 1", cli_set_unsigned, AT(workers)},
	{"max-flows", "N", "default 1000000", cli_set_unsigned, AT(max_flows)},
	{"seconds", "SECONDS", "the time to measure; default 1", cli_set_seconds, AT(seconds)},
	{"conversations", NULL, "open each flow, then send both ways", cli_set_switch,
	 AT(conversations)},
	{"stages", NULL, "also count the cycles of each stage", cli_set_switch, AT(stages)},
	{"pace", "KPPS", "offer each worker this rate, and count losses", cli_set_unsigned,
	 AT(paced_kpps)},
	{"ring", "N", "the packets that may wait at that pace; default 4096", cli_set_unsigned,
	 AT(ring)},
	{"rebuild", NULL, "reload the rules again and again meanwhile", cli_set_switch,
	 AT(rebuild)},
	{0},
};

/* One for each worker. With a pace, it stands for a NIC's ring, which fills by the clock. */
static struct feed {
	struct source source;
	uint64_t began, taken, lost, longest_backlog;
	struct stage_clock clock;
} feeds[MAX_WORKERS];

static struct datapath *datapath;
static double packets_per_cycle;

static uint16_t feed_worker(uint16_t port, uint16_t queue, struct rte_mbuf **packets,
			    uint16_t count, uint16_t most, void *user)
{
	struct feed *feed = &feeds[queue];

	(void)port, (void)count, (void)user;
	if (!settings.paced_kpps)
		return source_fill(&feed->source, packets, most);
	/* The clock starts once the first pass has warmed everything up. */
	if (!feed->source.passes) {
		feed->began = rte_rdtsc();
		return source_fill(&feed->source, packets, most);
	}
	uint64_t arrived = (double)(rte_rdtsc() - feed->began) * packets_per_cycle;
	uint64_t backlog = arrived - feed->taken - feed->lost;

	feed->longest_backlog = RTE_MAX(feed->longest_backlog, backlog);
	if (backlog > settings.ring)
		feed->lost += backlog - settings.ring;
	count = source_fill(&feed->source, packets, RTE_MIN(backlog, most));
	feed->taken += count;
	return count;
}

static void check(bool succeeded, struct error *error)
{
	if (!succeeded)
		errx(EXIT_FAILURE, "%s", error_text(error));
}

/* Loads the rules, publishes them, and frees the ones before. */
static void load(void)
{
	static const char *const names[] = {"lan", "wan"};
	static struct snapshot snapshots[2];
	static struct ruleset *rulesets[2];
	static unsigned generation;
	const struct ruleset_options how = {
		.load = {.default_action = CHOICE_FORWARD, .match_action = CHOICE_FORWARD},
		.flatten = {.ports = names, .port_count = 2, .bound = true},
		.matcher = {{.engine = settings.engine}, engines_build, engines_build6}};
	unsigned new = ++generation % 2, old = !new;
	struct error error = {0};

	rulesets[new] = ruleset_load(settings.rules, &how, &error);
	check(rulesets[new], &error);
	const struct policy *policy = rulesets[new]->policy;
	struct operations *operations =
		operations_new(policy->rules.count,
			       &(struct opening){.worker_count = settings.workers,
						 .stores = datapath_stores(datapath)},
			       &error);

	check(operations && operations_open_all(operations, rulesets[new], &error), &error);
	snapshots[new] = (struct snapshot){
		.generation = generation,
		.matcher = rulesets[new]->matcher,
		.counters = rule_counters_new(settings.workers, policy->rules.count, &error),
		.operations = operations,
		.shaper = policy->classes.count ? shaper_new(datapath, policy->classes.items,
							     policy->classes.count, &error)
						: NULL};
	check(!error.text && datapath_publish(datapath, &snapshots[new], &error), &error);
	for (uint64_t token = datapath_grace_start(datapath);
	     !datapath_grace_passed(datapath, token);)
		usleep(100);
	if (!rulesets[old])
		return;
	shaper_free(snapshots[old].shaper);
	operations_free((struct operations *)snapshots[old].operations);
	rule_counters_free(snapshots[old].counters);
	ruleset_free(rulesets[old]);
}

static void set_up(void)
{
	struct datapath_config config = {.ports = {{.partner = 1, .mtu = 1500}, {.mtu = 1500}},
					 .port_count = 2,
					 .max_flows = settings.max_flows,
					 .worker_count = settings.workers};
	size_t memory = (size_t)(256 + 64 * settings.workers) << 20;
	struct error error = {0};
	struct trace trace;

	check(eal_start(&(struct eal_options){.workers = settings.workers, .memory = memory},
			&error) &&
		      trace_read(&trace, settings.trace, &error),
	      &error);
	for (unsigned i = 0; i < settings.workers; i++)
		source_open(&feeds[i].source, &trace, i, settings.workers, settings.conversations);
	trace_free(&trace);
	config.ports[0].device =
		memory_port_new(settings.workers, feeds[0].source.pool, feed_worker, NULL, NULL);
	config.ports[1].device =
		memory_port_new(settings.workers, feeds[0].source.pool, NULL, NULL, NULL);
	datapath = datapath_new(&config, &error);
	check(datapath, &error);
	packets_per_cycle = settings.paced_kpps * 1e3 / (double)rte_get_tsc_hz();
	load();
	eal_avoid_worker_cpus();
}

static int run_worker(void *feed)
{
	unsigned index = (struct feed *)feed - feeds;

	if (settings.stages) {
		feeds[index].clock.last = rte_rdtsc();
		datapath->workers[index]->inspector.clock = &feeds[index].clock;
	}
	datapath_run(datapath, index);
	return 0;
}

static struct datapath_stats read_stats(void)
{
	struct datapath_stats stats;

	datapath_stats(datapath, &stats);
	return stats;
}

static int compare_rates(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) -
	       (*(const double *)a < *(const double *)b);
}

/* The median of several windows, in Mpps. */
static double measure_rate(unsigned *reloads)
{
	double rates[WINDOWS];

	for (unsigned i = 0; i < WINDOWS; i++) {
		uint64_t before = read_stats().ports[0].rx.packets;
		double began = clock_seconds();

		if (settings.rebuild)
			for (; clock_seconds() < began + settings.seconds / WINDOWS; ++*reloads)
				load();
		else
			usleep(settings.seconds / WINDOWS * 1e6);
		rates[i] = (double)(read_stats().ports[0].rx.packets - before) / 1e6 /
			   (clock_seconds() - began);
	}
	qsort(rates, WINDOWS, sizeof *rates, compare_rates);
	return rates[WINDOWS / 2];
}

static json_t *describe_stages(double packets)
{
	static const char *const names[STAGE_COUNT] = {"receive",  "parse", "track",
						       "classify", "act",   "transmit"};
	json_t *stages = json_object();

	for (enum stage stage = 0; stage < STAGE_COUNT; stage++) {
		uint64_t cycles = 0;

		for (unsigned i = 0; i < settings.workers; i++)
			cycles += feeds[i].clock.cycles[stage];
		json_object_set_new(stages, names[stage], json_real((double)cycles / packets));
	}
	return stages;
}

static void report(double mpps, double sent_bits, unsigned reloads)
{
	struct datapath_stats stats = read_stats();
	struct flow_table *flows = datapath_flows(datapath);
	double packets = (double)stats.ports[0].rx.packets;
	uint64_t lost = 0, backlog = 0;

	for (unsigned i = 0; i < settings.workers; i++) {
		lost += feeds[i].lost;
		backlog = RTE_MAX(backlog, feeds[i].longest_backlog);
	}
	json_t *result = json_pack(
		"{s:f, s:f, s:f, s:f, s:I, s:I, s:I, s:i, s:I, s:o}", "mpps", mpps,
		"sent_bits_per_second", sent_bits, "packets", packets, "forwarded",
		(double)stats.ports[1].tx.packets / packets, "flows",
		(json_int_t)(flows ? flow_table_stats(flows).active : 0), "lost", (json_int_t)lost,
		"longest_backlog", (json_int_t)backlog, "reloads", reloads, "tsc_hz",
		(json_int_t)rte_get_tsc_hz(), "cycles", describe_stages(packets));

	if (!result || json_dumpf(result, stdout, 0) != 0 || puts("") < 0)
		errx(EXIT_FAILURE, "cannot write the result");
}

int main(int argc, char **argv)
{
	const struct cli_usage usage = {.command = "worker_bench",
					.synopsis = "--rules FILE --trace FILE [OPTIONS]",
					.description =
						"Times the worker loop over packets in memory."};
	unsigned lcore, launched = 0, reloads = 0;

	cli_parse(&usage, (struct cli_group[]){{options, &settings}, {0}}, argc, argv, NULL);
	if (!settings.rules || !settings.trace || !settings.workers ||
	    settings.workers > MAX_WORKERS)
		cli_usage_error(&usage, "give --rules, --trace, and 1 to %d workers", MAX_WORKERS);
	set_up();
	RTE_LCORE_FOREACH_WORKER(lcore)
		rte_eal_remote_launch(run_worker, &feeds[launched++], lcore);
	while (read_stats().ports[0].rx.packets < 3 * feeds[0].source.count * settings.workers)
		usleep(10000);

	uint64_t sent = read_stats().ports[1].tx.bytes;
	double began = clock_seconds(), mpps = measure_rate(&reloads);
	double sent_bits =
		8 * (double)(read_stats().ports[1].tx.bytes - sent) / (clock_seconds() - began);

	datapath_stop(datapath);
	rte_eal_mp_wait_lcore();
	report(mpps, sent_bits, reloads);
	return 0;
}
