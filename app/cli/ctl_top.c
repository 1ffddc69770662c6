/* The live view: rates from two samples of the counters, and the busiest rules. */
#include <math.h>
#include <time.h>
#include <unistd.h>

#include "cli/ctl.h"

static double number(json_t *object, const char *key)
{
	return json_number_value(json_object_get(object, key));
}

struct samples {
	json_t *old, *new;
	double seconds;
};

static struct samples member(struct samples samples, const char *key)
{
	return (struct samples){json_object_get(samples.old, key),
				json_object_get(samples.new, key), samples.seconds};
}

static struct samples element(struct samples samples, size_t index)
{
	return (struct samples){json_array_get(samples.old, index),
				json_array_get(samples.new, index), samples.seconds};
}

static double rate(struct samples samples, const char *key)
{
	return (number(samples.new, key) - number(samples.old, key)) / samples.seconds;
}

static json_t *port_rates(struct samples ports)
{
	json_t *rows = json_array();

	for (size_t i = 0; i < json_array_size(ports.new); i++) {
		struct samples port = element(ports, i);

		json_array_append_new(rows, json_pack("{s:O, s:f, s:f, s:f, s:f}", "name",
						      json_object_get(port.new, "name"), "rx_pps",
						      rate(port, "rx"), "tx_pps", rate(port, "tx"),
						      "rx_mbps", rate(port, "rx_bytes") * 8e-6,
						      "missed_pps", rate(port, "missed")));
	}
	return rows;
}

static json_t *worker_loads(struct samples workers)
{
	json_t *rows = json_array();

	for (size_t i = 0; i < json_array_size(workers.new); i++)
		json_array_append_new(
			rows,
			json_pack("{s:i, s:f}", "worker", (int)i, "busy_percent",
				  fmin(100, 100 * rate(element(workers, i), "busy_seconds"))));
	return rows;
}

static json_t *drop_rates(struct samples drops)
{
	json_t *rows = json_array(), *count;
	const char *reason;

	json_object_foreach(drops.new, reason, count)
	{
		if (rate(drops, reason) > 0)
			json_array_append_new(rows, json_pack("{s:s, s:f}", "reason", reason, "pps",
							      rate(drops, reason)));
	}
	return rows;
}

static json_t *make_frame(json_t *old, json_t *new)
{
	struct samples both = {old, new,
			       number(new, "uptime_seconds") - number(old, "uptime_seconds")};
	struct samples stats = member(both, "stats");

	return json_pack("{s:O, s:f, s:f, s:o, s:o, s:o, s:O, s:O*}", "generation",
			 json_object_get(new, "generation"), "rx_pps", rate(stats, "rx"), "tx_pps",
			 rate(stats, "tx"), "ports", port_rates(member(stats, "ports")), "workers",
			 worker_loads(member(stats, "workers")), "drops",
			 drop_rates(member(stats, "drops")), "rules", json_object_get(new, "rules"),
			 "heaviest", json_object_get(new, "heaviest"));
}

static void print_frame(json_t *frame)
{
	static const struct ctl_column ports[] = {
		{"PORT", "name", -12},		{"RX/S", "rx_pps", 12},
		{"TX/S", "tx_pps", 12},		{"RX MBIT/S", "rx_mbps", 12},
		{"MISSED/S", "missed_pps", 12}, {0}};
	static const struct ctl_column workers[] = {
		{"WORKER", "worker", -12}, {"BUSY %", "busy_percent", 12}, {0}};
	static const struct ctl_column drops[] = {
		{"DROP REASON", "reason", -24}, {"PACKETS/S", "pps", 12}, {0}};
	static const struct ctl_column rules[] = {
		{"PACKETS/S", "pps", 12}, {"NAME", "name", -16}, {"SOURCE", "source", 0}, {0}};
	static const struct ctl_column heaviest[] = {
		{"HEAVIEST", "verdict", -9}, {"BY", "by", -11}, {"PACKETS/S", "pps", 12},
		{"MBIT/S", "mbps", 10},	     {"", "key", 0},	{0}};

	fputs(isatty(STDOUT_FILENO) ? "\033[H\033[2J" : "\n", stdout);
	printf("generation %.0f: %.0f packets/s in, %.0f out\n", number(frame, "generation"),
	       number(frame, "rx_pps"), number(frame, "tx_pps"));
	ctl_print_table(ports, json_object_get(frame, "ports"));
	ctl_print_table(workers, json_object_get(frame, "workers"));
	ctl_print_table(drops, json_object_get(frame, "drops"));
	ctl_print_table(rules, json_object_get(frame, "rules"));
	ctl_print_table(heaviest, json_object_get(frame, "heaviest"));
}

/* A connection for each sample, since the firewall drops those that idle. */
static json_t *sample(struct ctl_link *link, struct error *error)
{
	json_t *result = ctl_call(link, json_pack("{s:s}", "command", "top"), NULL, NULL, error);

	ctl_disconnect(link);
	return result;
}

bool ctl_top(struct ctl_link *link, double interval, unsigned frames, bool as_json,
	     struct error *error)
{
	const struct timespec pause = {(time_t)interval, (long)(fmod(interval, 1) * 1e9)};
	json_t *old = sample(link, error);
	bool going = old;

	for (unsigned shown = 0; going && (!frames || shown < frames); shown++) {
		nanosleep(&pause, NULL);
		json_t *new = sample(link, error), *frame = new ? make_frame(old, new) : NULL;

		going = frame || (new &&fail_no_memory(error));
		if (frame && as_json) {
			json_dumpf(frame, stdout, JSON_ENSURE_ASCII | JSON_REAL_PRECISION(9));
			putchar('\n');
		} else if (frame) {
			print_frame(frame);
		}
		fflush(stdout);
		json_decref(frame);
		json_decref(old);
		old = new;
	}
	json_decref(old);
	return going;
}
