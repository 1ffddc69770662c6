/* Lists or forgets the tracked connections that pass a filter. */
#include <bsd/stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "daemon/api/describe.h"
#include "daemon/api/protocol.h"
#include "daemon/flows/flows.h"
#include "packet/names.h"

enum {
	ANY = -1,
	/* Other events get their turn after this many slots. */
	SLOTS_AT_ONCE = 8192,
};

struct flow_stream {
	struct stream stream;
	const struct control *control;
	struct flow_table *table;
	size_t cursor;

	/* The filter's strings lie in the request's arguments. */
	json_t *arguments;
	long proto, port, interface;
	const char *state, *rule;
	bool by_host;
	struct range host;

	bool found;
	struct flow_record flow;
	uint64_t removed;
};

static const char *interface_name(const struct control *control, unsigned interface)
{
	const struct flatten_options *bound = &control->book.options.flatten;

	return interface < bound->port_count ? bound->ports[interface] : NULL;
}

static bool parse_number(const char *text, const struct name *names, long most, const char *what,
			 long *number, struct error *error)
{
	const char *problem = NULL;
	const struct name *name =
		text ? name_find(names, (struct word){text, strlen(text), false}) : NULL;

	*number = name ? name->low : text ? strtonum(text, 0, most, &problem) : ANY;
	return !problem || fail(error, "'%.40s' is not a %s", text, what);
}

static bool parse_interface(const struct control *control, const char *text, long *interface,
			    struct error *error)
{
	*interface = ANY;
	for (unsigned i = 0; text && interface_name(control, i); i++)
		if (strcmp(text, interface_name(control, i)) == 0)
			*interface = i;
	return !text || *interface != ANY || fail(error, "no interface is called '%.40s'", text);
}

static bool parse_filter(struct request *request, struct flow_stream *flows)
{
	const char *proto = NULL, *host = NULL, *port = NULL, *interface = NULL;
	struct error *error = &request->error;

	if (!request_unpack(request, "{s?s, s?s, s?s, s?s, s?s, s?s}", "proto", &proto, "host",
			    &host, "port", &port, "state", &flows->state, "rule", &flows->rule,
			    "interface", &interface))
		return false;
	if (flows->state && !flow_state_exists(flows->state))
		return fail(
			error,
			"'%.40s' is not the state of a flow, such as unreplied, replied, syn-sent, established or time-wait",
			flows->state);
	flows->by_host = host;
	return parse_number(proto, protocol_names, UINT8_MAX, "protocol", &flows->proto, error) &&
	       parse_number(port, service_names, UINT16_MAX, "port", &flows->port, error) &&
	       parse_interface(request->control, interface, &flows->interface, error) &&
	       (!host || parse_addresses(host, &flows->host, error));
}

/* Returns false if that rule is no longer in force, or the default let the flow pass. */
static bool find_rule(const struct control *control, const struct flow_record *flow,
		      struct rule_view *view)
{
	const struct edition *edition = control->book.current;
	uint32_t rule =
		flow->rule > FLOW_BY_DEFAULT ? base_find(edition->base, flow->rule) : NO_INDEX;

	return rule != NO_INDEX && edition_rule(edition, rule, view);
}

/* A rule goes by its name, its line, or FILE:LINE with any end of the file's path. */
static bool has_rule(const struct flow_stream *flows, const struct flow_record *flow)
{
	const char *wanted = flows->rule, *colon = strrchr(wanted, ':');
	size_t length = colon ? (size_t)(colon - wanted) : 0;
	struct rule_view view;

	if (!find_rule(flows->control, flow, &view))
		return flow->rule == FLOW_BY_DEFAULT && strcmp(wanted, "default") == 0;
	if (view.name && strcmp(view.name, wanted) == 0)
		return true;
	return strtonum(colon ? colon + 1 : wanted, 1, UINT32_MAX, NULL) == view.line &&
	       length <= strlen(view.file) &&
	       memcmp(view.file + strlen(view.file) - length, wanted, length) == 0;
}

static bool is_host(const struct range *host, struct weir_address6 address)
{
	return host->low <= address6_unpack(address) && address6_unpack(address) <= host->high;
}

static bool has_host(const struct range *host, const struct flow_record *flow)
{
	return (enum family)host->kind == flow->family &&
	       (is_host(host, flow->original.src) || is_host(host, flow->original.dst) ||
		is_host(host, flow->translated.src) || is_host(host, flow->translated.dst));
}

static bool has_port(long port, const struct flow_record *flow)
{
	return protocol_has_ports(flow->original.proto) &&
	       (port == flow->original.src_port || port == flow->original.dst_port ||
		port == flow->translated.src_port || port == flow->translated.dst_port);
}

static bool passes(const struct flow_stream *flows, const struct flow_record *flow)
{
	return (flows->proto == ANY || flows->proto == flow->original.proto) &&
	       (flows->port == ANY || has_port(flows->port, flow)) &&
	       (flows->interface == ANY || flows->interface == flow->in ||
		flows->interface == flow->out) &&
	       (!flows->by_host || has_host(&flows->host, flow)) &&
	       (!flows->state || strcmp(flows->state, flow_record_state(flow)) == 0) &&
	       (!flows->rule || has_rule(flows, flow));
}

static json_t *describe_tuple(enum family family, const struct weir_key6 *tuple)
{
	field_value key[KEY_FIELDS];

	key_unpack6(tuple, key);
	return describe_key(family, key, protocol_has_ports(tuple->proto));
}

static json_t *describe_flow(const struct control *control, const struct flow_record *flow)
{
	struct rule_view view;
	json_t *source = find_rule(control, flow, &view) ? describe_source(&view)
			 : flow->rule == FLOW_BY_DEFAULT ? json_string("default")
							 : json_null();
	json_t *described = describe_join(
		describe_tuple(flow->family, &flow->original),
		json_pack("{s:s, s:I, s:o, s:o, s:o, s:I, s:i}", "state", flow_record_state(flow),
			  "expires_seconds", (json_int_t)(flow->left_ms + 999) / 1000, "in",
			  protocol_text(interface_name(control, flow->in)), "out",
			  protocol_text(interface_name(control, flow->out)), "rule", source, "mark",
			  (json_int_t)flow->mark, "zone", flow->zone));
	char text[FLOW_TUPLE_TEXT];

	if (!flow_record_is_translated(flow))
		return described;
	flow_tuple_text(flow->family, &flow->translated, text);
	return describe_join(described, json_pack("{s:o, s:s}", "translated",
						  describe_tuple(flow->family, &flow->translated),
						  "as", strchr(text, ' ') + 1));
}

static enum flow_visit find_one(void *user, const struct flow_record *flow)
{
	struct flow_stream *flows = user;

	if (flows->found)
		return FLOW_STOP;
	flows->found = passes(flows, flow);
	if (flows->found)
		flows->flow = *flow;
	return FLOW_KEEP;
}

static enum flow_visit remove_passing(void *user, const struct flow_record *flow)
{
	struct flow_stream *flows = user;

	if (!passes(flows, flow))
		return FLOW_KEEP;
	flows->removed++;
	return FLOW_REMOVE;
}

/* Returns false once the walk has ended. */
static bool walk_on(struct flow_stream *flows, flow_visitor *visit)
{
	if (!flows->table)
		return false;
	if (!flow_table_walk(flows->table, &flows->cursor, SLOTS_AT_ONCE, clock_seconds(), visit,
			     flows))
		flows->table = NULL;
	return true;
}

static bool next_flow(struct stream *stream, json_t **item)
{
	struct flow_stream *flows = (struct flow_stream *)stream;

	flows->found = false;
	if (!walk_on(flows, find_one))
		return false;
	*item = flows->found ? describe_flow(flows->control, &flows->flow) : STREAM_BUSY;
	return true;
}

static bool flush_some(struct stream *stream, json_t **item)
{
	struct flow_stream *flows = (struct flow_stream *)stream;

	*item = STREAM_BUSY;
	if (walk_on(flows, remove_passing))
		return true;
	stream->result = json_pack("{s:I}", "flushed", (json_int_t)flows->removed);
	*item = NULL;
	return !stream->result;
}

static void close_flows(struct stream *stream)
{
	json_decref(((struct flow_stream *)stream)->arguments);
	free(stream);
}

static bool start_stream(struct request *request, bool (*next)(struct stream *, json_t **))
{
	struct flow_stream *flows = malloc(sizeof *flows);

	if (!flows)
		return fail_no_memory(&request->error);
	*flows = (struct flow_stream){.stream = {next, close_flows},
				      .control = request->control,
				      .table = datapath_flows(request->control->forwarder.datapath),
				      .arguments = json_incref(request->arguments)};
	if (!parse_filter(request, flows)) {
		close_flows(&flows->stream);
		return false;
	}
	client_stream(request->client, &flows->stream);
	return true;
}

bool list_flows(struct request *request)
{
	return start_stream(request, next_flow);
}

bool flush_flows(struct request *request)
{
	return start_stream(request, flush_some);
}
