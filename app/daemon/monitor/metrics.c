#include "daemon/monitor/metrics.h"

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/feature.h"

static const struct metric_family families[] = {
	{"status",
	 .metrics =
		 {
			 {"uptime_seconds", "uptime_seconds", "Time since forwarding began."},
			 {"rules", "rules", "Rules in force."},
			 {"rules_generation", "generation", "Rises with each change of the rules."},
			 {"table_bytes", "table_bytes", "Size of the lookup tables."},
			 {"reloading", "reloading", "1 while a reload is under way."},
			 {"reloads_total", "reloads", "Reloads that took effect."},
			 {"reload_failures_total", "reload_failures", "Reloads that were refused."},
			 {"last_reload_seconds", "reload_seconds", "How long the last load took."},
		 }},
	{"status",
	 "ports",
	 "port",
	 {
		 {"port_up", "link", "1 if the link is up."},
	 }},
	{"stats",
	 "ports",
	 "port",
	 {
		 {"port_rx_packets_total", "rx", "Packets received."},
		 {"port_rx_bytes_total", "rx_bytes", "Bytes received."},
		 {"port_tx_packets_total", "tx", "Packets sent."},
		 {"port_tx_bytes_total", "tx_bytes", "Bytes sent."},
		 {"port_missed_packets_total", "missed", "Packets lost before a worker saw them."},
	 }},
	{"stats",
	 "workers",
	 "worker",
	 {
		 {"worker_rx_packets_total", "rx", "Packets that the worker received."},
		 {"worker_busy_seconds_total", "busy_seconds", "Time in rounds with packets."},
		 {"worker_idle_seconds_total", "idle_seconds", "Time in rounds without packets."},
	 }},
	{"stats",
	 "queues",
	 "class",
	 {
		 {"queue_tx_packets_total", "packets", "Packets that left the queue."},
		 {"queue_tx_bytes_total", "bytes", "Bytes that left the queue."},
		 {"queue_dropped_packets_total", "drops", "Packets that found the queue full."},
		 {"queue_waiting_packets", "waiting", "Packets in the queue."},
	 }},
	{"stats", "flows",
	 .metrics =
		 {
			 {"flows", "active", "Tracked flows."},
			 {"flows_capacity", "capacity",
			  "Size of the flow table; 0 until a rule needs it."},
			 {"flows_created_total", "created", "Flows added to the table."},
			 {"flows_evicted_total", "evicted", "Flows removed to make room."},
		 }},
	{"stats",
	 .metrics =
		 {
			 {"log_omitted_total", "log_omitted", "Log lines lost to the rate limit."},
			 {"log_lost_total", "log_lost", "Log lines that could not be written."},
		 }},
	{"rules",
	 NULL,
	 "rule",
	 {
		 {"rule_packets_total", "packets", "Packets that matched rules of this name."},
		 {"rule_bytes_total", "bytes", "Bytes that matched rules of this name."},
	 }},
	{0},
};

static void print_heading(FILE *out, const char *name, const char *help)
{
	const char *suffix = strrchr(name, '_');

	fprintf(out, "# HELP weir_%s %s\n# TYPE weir_%s %s\n", name, help, name,
		suffix && strcmp(suffix, "_total") == 0 ? "counter" : "gauge");
}

/* The bytes of the control character at `text`, C1 included, or 0. */
static int control_length(const unsigned char *text)
{
	if (text[0] < ' ' || text[0] == 0x7f)
		return 1;
	return text[0] == 0xc2 && text[1] < 0xa0 ? 2 : 0;
}

/*
 * The format has no escape for control characters, and people read it with curl, so they become
 * the four characters \xNN. A backslash before an x does too, which keeps names distinct.
 */
static void print_label(FILE *out, const char *label, const char *value)
{
	fprintf(out, "%s=\"", label);
	for (const unsigned char *at = (const unsigned char *)value; *at; at++) {
		int length = control_length(at);

		if (length || (at[0] == '\\' && at[1] == 'x')) {
			at += length == 2;
			fprintf(out, "\\\\x%02x", *at);
		} else {
			if (*at == '\\' || *at == '"')
				fputc('\\', out);
			fputc(*at, out);
		}
	}
	fputc('"', out);
}

static void print_sample(FILE *out, const char *name, const char *label, const char *label_value,
			 const json_t *value)
{
	fprintf(out, "weir_%s", name);
	if (label) {
		fputc('{', out);
		print_label(out, label, label_value);
		fputc('}', out);
	}
	if (json_is_real(value))
		fprintf(out, " %.6f\n", json_real_value(value));
	else
		fprintf(out, " %" JSON_INTEGER_FORMAT "\n",
			json_integer_value(value) + json_is_true(value));
}

static void print_series(FILE *out, const struct metric *metric, const char *label, json_t *series)
{
	print_heading(out, metric->name, metric->help);
	for (void *at = json_object_iter(series); at; at = json_object_iter_next(series, at))
		print_sample(out, metric->name, label, json_object_iter_key(at),
			     json_object_iter_value(at));
}

/* Rules may share a name, but a series may appear only once, so they add up. */
static json_t *gather_series(const json_t *elements, const char *member)
{
	json_t *series = json_object();

	for (size_t i = 0; series && i < json_array_size(elements); i++) {
		const json_t *element = json_array_get(elements, i);
		const char *name = json_string_value(json_object_get(element, "name"));
		json_t *value = json_object_get(element, member);
		char number[24];

		snprintf(number, sizeof number, "%zu", i);
		name = name ? name : number;
		const json_t *earlier = json_object_get(series, name);

		value = earlier ? json_integer(json_integer_value(earlier) +
					       json_integer_value(value))
				: json_incref(value);
		if (json_object_set_new(series, name, value)) {
			json_decref(series);
			return NULL;
		}
	}
	return series;
}

static bool print_family(FILE *out, const struct metric_family *family, const json_t *report)
{
	const json_t *place = json_object_get(report, family->part);

	if (family->member)
		place = json_object_get(place, family->member);
	for (const struct metric *metric = family->metrics; place && metric->name; metric++) {
		if (!family->label && !json_object_get(place, metric->member))
			continue;
		if (!family->label) {
			print_heading(out, metric->name, metric->help);
			print_sample(out, metric->name, NULL, NULL,
				     json_object_get(place, metric->member));
			continue;
		}
		json_t *series = gather_series(place, metric->member);

		if (!series)
			return false;
		print_series(out, metric, family->label, series);
		json_decref(series);
	}
	return true;
}

static void print_status(FILE *out, const json_t *status)
{
	print_heading(out, "info", "Always 1. The labels give the version and the engine in use.");
	fputs("weir_info{", out);
	print_label(out, "version", json_string_value(json_object_get(status, "version")));
	fputc(',', out);
	print_label(out, "engine", json_string_value(json_object_get(status, "engine")));
	fputs("} 1\n", out);

	print_heading(out, "last_reload_failed", "1 if the last reload was refused.");
	print_sample(out, "last_reload_failed", NULL, NULL,
		     json_boolean(json_is_string(json_object_get(status, "reload_error"))));
}

char *metrics_render(const json_t *report)
{
	static const struct metric drops = {"dropped_packets_total", .help = "Packets dropped."};
	char *text = NULL;
	size_t length;
	FILE *out = open_memstream(&text, &length);
	bool whole = true;

	if (!out)
		return NULL;
	print_status(out, json_object_get(report, "status"));
	print_series(out, &drops, "reason",
		     json_object_get(json_object_get(report, "stats"), "drops"));
	for (const struct metric_family *family = families; family->part; family++)
		whole &= print_family(out, family, report);
	for (const struct feature *const *feature = features; *feature; feature++)
		for (const struct metric_family *family = (*feature)->metrics;
		     family && family->part; family++)
			whole &= print_family(out, family, report);
	whole &= !ferror(out);
	if (fclose(out) == 0 && whole)
		return text;
	free(text);
	return NULL;
}
