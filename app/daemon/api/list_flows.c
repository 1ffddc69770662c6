/* Lists or forgets the tracked connections that pass a filter. */
#include <bsd/stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "daemon/api/describe.h"
#include "daemon/api/requests.h"
#include "dataplane/flow/flows.h"
#include "packet/names.h"

enum {
	ANY = -1
};

struct flow_stream {
	struct stream stream;
	struct flow_table *table;
	size_t cursor;

	long proto, port;
	bool by_host;
	struct range host;

	bool found;
	struct flow_record flow;
	uint64_t removed;
};

static bool parse_number(const char *text, const struct name *names, long most, const char *what,
			 long *number, struct error *error)
{
	const char *problem = NULL;
	const struct name *name =
		text ? name_find(names, (struct word){text, strlen(text), false}) : NULL;

	*number = name ? name->low : text ? strtonum(text, 0, most, &problem) : ANY;
	return !problem || fail(error, "'%.40s' is not a %s", text, what);
}

static bool parse_filter(struct request *request, struct flow_stream *flows)
{
	const char *proto = NULL, *host = NULL, *port = NULL;
	struct error *error = &request->error;

	if (!request_unpack(request, "{s?s, s?s, s?s}", "proto", &proto, "host", &host, "port",
			    &port))
		return false;
	flows->table = datapath_flows(request->control->forwarder.datapath);
	flows->by_host = host;
	return parse_number(proto, protocol_names, UINT8_MAX, "protocol", &flows->proto, error) &&
	       parse_number(port, service_names, UINT16_MAX, "port", &flows->port, error) &&
	       (!host || parse_addresses(host, &flows->host, error));
}

static bool is_host(const struct range *host, const struct flow_record *flow,
		    struct weir_address6 address)
{
	return (enum family)host->kind == flow->family && host->low <= address6_unpack(address) &&
	       address6_unpack(address) <= host->high;
}

static bool passes(const struct flow_stream *flows, const struct flow_record *flow)
{
	const struct weir_key6 *key = &flow->original;

	return (flows->proto == ANY || flows->proto == key->proto) &&
	       (flows->port == ANY ||
		(protocol_has_ports(key->proto) &&
		 (flows->port == key->src_port || flows->port == key->dst_port))) &&
	       (!flows->by_host || is_host(&flows->host, flow, key->src) ||
		is_host(&flows->host, flow, key->dst));
}

static enum flow_visit find_one(void *user, const struct flow_record *flow)
{
	struct flow_stream *flows = user;

	if (flows->found)
		return FLOW_STOP;
	flows->found = passes(flows, flow);
	flows->flow = *flow;
	return FLOW_KEEP;
}

static bool next_flow(struct stream *stream, json_t **item)
{
	struct flow_stream *flows = (struct flow_stream *)stream;
	const struct flow_record *flow = &flows->flow;

	flows->found = false;
	if (flows->table && !flow_table_walk(flows->table, &flows->cursor, FLOWS_MAX * 2UL,
					     clock_seconds(), find_one, flows))
		flows->table = NULL;
	field_value key[KEY_FIELDS];

	key_unpack6(&flow->original, key);
	if (flows->found)
		*item = describe_join(
			describe_key(flow->family, key, protocol_has_ports(flow->original.proto)),
			json_pack("{s:s, s:i}", "state", flow_record_state(flow), "expires_seconds",
				  (int)((flow->left_ms + 999) / 1000)));
	return flows->found;
}

static void close_flows(struct stream *stream)
{
	free(stream);
}

static bool list_flows(struct request *request)
{
	struct flow_stream *flows = malloc(sizeof *flows);

	if (!flows)
		return fail_no_memory(&request->error);
	*flows = (struct flow_stream){.stream = {next_flow, close_flows}};
	if (!parse_filter(request, flows)) {
		free(flows);
		return false;
	}
	client_stream(request->client, &flows->stream);
	return true;
}

static enum flow_visit remove_passing(void *user, const struct flow_record *flow)
{
	struct flow_stream *flows = user;

	if (!passes(flows, flow))
		return FLOW_KEEP;
	flows->removed++;
	return FLOW_REMOVE;
}

static bool flush_flows(struct request *request)
{
	struct flow_stream flows = {0};

	if (!parse_filter(request, &flows))
		return false;
	if (flows.table)
		flow_table_walk(flows.table, &flows.cursor, FLOWS_MAX * 2UL, clock_seconds(),
				remove_passing, &flows);
	client_reply(request->client, json_pack("{s:I}", "flushed", (json_int_t)flows.removed));
	return true;
}

static const struct command commands[] = {
	{"flows", list_flows, true},
	{"flush-flows", flush_flows, true},
	{0},
};

const struct feature flows_feature = {.commands = commands};
