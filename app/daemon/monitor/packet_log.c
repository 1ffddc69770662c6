#include "daemon/monitor/packet_log.h"

#include <math.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "daemon/api/describe.h"
#include "daemon/api/protocol.h"
#include "rules/formats/values.h"

enum {
	RECORDS_AT_ONCE = 64,
	/* Keeps the control thread responsive at any --log-rate. */
	MOST_RECORDS_PER_DRAIN = 2048,
};

bool packet_log_open(struct packet_log *log, struct error *error)
{
	log->out = open_memstream(&log->lines, &log->length);
	if (log->out || fail_no_memory(error))
		log->outlet = outlet_open(log->path, error);
	return log->outlet;
}

void packet_log_close(struct packet_log *log)
{
	outlet_close(log->outlet);
	if (log->out)
		fclose(log->out);
	free(log->lines);
}

static json_t *describe_time(double monotonic)
{
	double wall = journal_clock() - (clock_seconds() - monotonic);
	time_t whole = (time_t)wall;
	char text[32];

	strftime(text, sizeof text, "%FT%T", gmtime_r(&whole, &(struct tm){0}));
	return json_sprintf("%s.%03dZ", text, (int)(fmod(wall, 1) * 1000));
}

static json_t *text_if_any(const char *text)
{
	return text && *text ? protocol_text(text) : NULL;
}

static json_t *describe_record(const struct packet_log *log, const struct log_record *record,
			       const struct edition *edition)
{
	const struct header *header = &record->header;
	const char *action = !record->decided		      ? "continue"
			     : record->action == ACTION_DROP  ? "drop"
			     : record->action == ACTION_QUEUE ? "queue"
							      : "forward";
	bool icmp =
		!header->context[FIELD_FRAGMENT] && (header->key[FIELD_PROTO] == IPPROTO_ICMP ||
						     header->key[FIELD_PROTO] == IPPROTO_ICMPV6);
	struct rule_view view = {0};
	bool by_rule = record->rule != RULE_DEFAULT && edition_rule(edition, record->rule, &view);
	json_t *line = json_pack("{s:o, s:s, s:s}", "time", describe_time(record->time), "action",
				 action, "in", log->names->ports[header->context[FIELD_IN]]);

	line = describe_join(
		line, describe_key(header->family, header->key, !header->context[FIELD_PORTLESS]));
	return describe_join(
		line,
		json_pack("{s:o*, s:o*, s:o*, s:i, s:o, s:o*, s:o*}", "type",
			  icmp ? json_integer(header->context[FIELD_ICMP] >> 8) : NULL, "code",
			  icmp ? json_integer(header->context[FIELD_ICMP] & 0xff) : NULL, "vlan",
			  header->context[FIELD_VLAN] ? json_integer(header->context[FIELD_VLAN])
						      : NULL,
			  "length", (int)record->length, "source",
			  by_rule ? describe_source(&view) : json_string("default"), "name",
			  text_if_any(view.name), "prefix", text_if_any(view.log_prefix)));
}

/* A value is quoted as in JSON if it could be taken for more than one word. */
static void write_pairs(FILE *out, json_t *line)
{
	const char *key, *separator = "";
	json_t *value;

	json_object_foreach(line, key, value)
	{
		const char *text = json_string_value(value), *end = text;

		while (end && *end > ' ' && *end < 127 && !strchr("\"=\\", *end))
			end++;
		fprintf(out, "%s%s=", separator, key);
		if (end && !*end)
			fputs(text, out);
		else
			json_dumpf(value, out, JSON_ENCODE_ANY | JSON_ENSURE_ASCII);
		separator = " ";
	}
}

static void write_line(struct packet_log *log, json_t *line)
{
	if (!line)
		log->lost++;
	else if (log->as_json)
		json_dumpf(line, log->out, JSON_COMPACT | JSON_ENSURE_ASCII);
	else
		write_pairs(log->out, line);
	if (line)
		putc('\n', log->out);
	json_decref(line);
}

static void tell_omissions(struct packet_log *log)
{
	struct datapath_stats stats;
	double now = clock_seconds();

	if (now < log->told_at + 1 && log->forwarder->running)
		return;
	log->told_at = now;
	datapath_stats(log->forwarder->datapath, &stats);
	if (stats.log_omitted > log->omissions_told)
		write_line(log, json_pack("{s:o, s:I}", "time", describe_time(now), "omitted",
					  (json_int_t)(stats.log_omitted - log->omissions_told)));
	log->omissions_told = stats.log_omitted;
}

static void drain_worker(struct packet_log *log, unsigned worker, unsigned most,
			 const struct edition *current, const struct edition *replaced)
{
	struct log_record records[RECORDS_AT_ONCE];
	unsigned count, total = 0;

	while (total < most && (count = datapath_read_log(log->forwarder->datapath, worker, records,
							  RECORDS_AT_ONCE))) {
		for (const struct log_record *record = records; record < records + count;
		     record++) {
			bool is_old =
				replaced && record->generation != current->snapshot.generation;

			write_line(log, describe_record(log, record, is_old ? replaced : current));
		}
		total += count;
	}
}

/* A busy worker's ring may never run empty, but one ringful takes all that was there before. */
void packet_log_drain(struct packet_log *log, const struct edition *current,
		      const struct edition *replaced, bool all)
{
	unsigned workers = log->forwarder->worker_count;
	unsigned most = all ? DATAPATH_LOG_RECORDS : MOST_RECORDS_PER_DRAIN / workers;

	for (unsigned worker = 0; worker < workers; worker++)
		drain_worker(log, worker, most, current, replaced);
	tell_omissions(log);
	if (fflush(log->out) == 0 && log->length)
		outlet_write(log->outlet, log->lines, log->length, false);
	rewind(log->out);
}
