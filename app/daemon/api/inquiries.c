/* Questions about the rules in force whose answer is text: explain, export and diff. */
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "daemon/api/protocol.h"
#include "daemon/api/requests.h"
#include "dataplane/flow/flow_peek.h"
#include "rules/analysis/compare.h"
#include "rules/analysis/convert.h"
#include "rules/analysis/explain.h"

enum {
	PIECE_BYTES = 16 << 10,
	MAX_REGIONS = 1000,
};

struct text_stream {
	struct stream stream;
	FILE *out;
	char *text;
	size_t length, sent;
};

/* A piece is whole lines. */
static bool next_piece(struct stream *stream, json_t **item)
{
	struct text_stream *text = (struct text_stream *)stream;
	char *start = text->text + text->sent;
	size_t left = text->length - text->sent;
	char *end =
		left > PIECE_BYTES ? memchr(start + PIECE_BYTES, '\n', left - PIECE_BYTES) : NULL;
	size_t length = end ? (size_t)(end - start) + 1 : left;
	char next = start[length];

	if (!length)
		return false;
	start[length] = '\0';
	*item = protocol_text(start);
	start[length] = next;
	text->sent += length;
	return true;
}

static void close_text(struct stream *stream)
{
	struct text_stream *text = (struct text_stream *)stream;

	if (text->out)
		fclose(text->out);
	free(text->text);
	free(text);
}

static bool inquire(struct request *request, bool (*run)(struct errand *errand))
{
	struct text_stream *text = malloc(sizeof *text);

	if (!text)
		return fail_no_memory(&request->error);
	*text = (struct text_stream){.stream = {next_piece, close_text}};
	text->out = open_memstream(&text->text, &text->length);
	if (text->out)
		return errand_start(request, run, &text->stream);
	close_text(&text->stream);
	return fail_no_memory(&request->error);
}

static FILE *output_of(const struct errand *errand)
{
	return ((struct text_stream *)errand->stream)->out;
}

/* Takes over the result. */
static bool conclude(struct errand *errand, json_t *result)
{
	errand->stream->result = result;
	return (result && !fflush(output_of(errand)) && !ferror(output_of(errand))) ||
	       fail_no_memory(&errand->error);
}

static struct policy *policy_in_force(struct errand *errand)
{
	const struct edition *edition = errand->edition;

	return edition->overlay ? changes_merge(overlay_changes(edition->overlay),
						&errand->control->book.options, &errand->error)
				: policy_share(edition->base->ruleset->policy);
}

static bool write_policy(struct errand *errand)
{
	struct policy *policy = policy_in_force(errand);
	bool written = policy && convert_policy(output_of(errand), policy, &errand->error);

	policy_free(policy);
	return written && conclude(errand, json_object());
}

static bool export(struct request *request)
{
	return inquire(request, write_policy);
}

struct comparison {
	struct errand *errand;
	unsigned regions;
	bool cut_short;
};

static bool print_difference(void *user, const struct difference *difference)
{
	struct comparison *comparison = user;

	comparison->cut_short = comparison->regions == MAX_REGIONS;
	if (comparison->cut_short)
		return false;
	if (comparison->regions++)
		putc('\n', output_of(comparison->errand));
	difference_print(output_of(comparison->errand), difference);
	return true;
}

static bool compare_with_file(struct errand *errand)
{
	const struct ruleset_options *options = &errand->control->book.options;
	const char *path = json_string_value(json_object_get(errand->arguments, "file"));
	size_t max_memory = options->matcher.table.max_memory;
	struct comparison comparison = {.errand = errand};
	struct stat status;

	path = path ? path : errand->edition->base->path;
	if (stat(path, &status) == 0 && !S_ISREG(status.st_mode))
		return fail(&errand->error, "%s: this is not a regular file", path);
	struct policy *file = policy_load(path, &options->load, &errand->error);
	struct policy *policy = file ? policy_in_force(errand) : NULL;

	/* A comparison can take minutes, and cannot be interrupted. */
	edition_release(errand->edition);
	errand->edition = NULL;
	job_let_go(&errand->job);
	bool compared = policy && compare_policies(policy, file, max_memory, print_difference,
						   &comparison, &errand->error);

	policy_free(policy);
	policy_free(file);
	return compared &&
	       conclude(errand, json_pack("{s:i, s:b}", "regions", (int)comparison.regions,
					  "cut_short", comparison.cut_short));
}

static bool diff(struct request *request)
{
	return request_unpack(request, "{s?s}", "file", &(const char *){NULL}) &&
	       inquire(request, compare_with_file);
}

/* One explanation, and the question that it is putting to the features on the loop. */
struct hearing {
	struct errand *errand;
	bool has_flow;
	struct flow_record flow;

	enum question {
		ASK_PASSES,
		ASK_ROUTE,
		ASK_ADDRESS,
	} question;
	const struct policy *policy;
	const struct operation *operation;
	const struct header *header;
	enum hook hook;
	struct named_header *packet;
	const char *interface, *reason;
	enum family family;
	field_value *address;
	bool yes;
};

static void ask_features(void *user)
{
	struct hearing *hearing = user;
	struct control *control = hearing->errand->control;

	for (const struct feature *const *feature = features; *feature; feature++) {
		const struct explain_world *world = (*feature)->world;

		if (world && world->passes && hearing->question == ASK_PASSES)
			hearing->yes = world->passes(control, hearing->policy, hearing->operation,
						     hearing->header);
		if (world && world->route && hearing->question == ASK_ROUTE)
			hearing->reason = world->route(control, hearing->hook, hearing->packet);
		if (world && world->own_address && hearing->question == ASK_ADDRESS)
			hearing->yes = world->own_address(control, hearing->interface,
							  hearing->family, hearing->address);
	}
}

static void ask(struct hearing *hearing, enum question question)
{
	hearing->question = question;
	job_call(&hearing->errand->job, ask_features, hearing);
}

static bool passes(void *user, const struct policy *policy, const struct operation *operation,
		   const struct header *header)
{
	struct hearing *hearing = user;

	hearing->policy = policy;
	hearing->operation = operation;
	hearing->header = header;
	hearing->yes = operation_passes_at_first(policy, operation, header);
	ask(hearing, ASK_PASSES);
	return hearing->yes;
}

/* A known flow has its translation already, and meets no NAT rule. */
static void follow_flow(const struct flow_record *flow, struct header *header)
{
	bool is_reply = header->context[FIELD_DIRECTION];

	header->key[FIELD_DST] =
		address6_unpack(is_reply ? flow->original.src : flow->translated.dst);
	if (protocol_has_ports(header->key[FIELD_PROTO]))
		header->key[FIELD_DST_PORT] =
			is_reply ? flow->original.src_port : flow->translated.dst_port;
}

static const char *route(void *user, enum hook next, struct named_header *packet)
{
	struct hearing *hearing = user;

	if (next == HOOK_FORWARD && hearing->has_flow &&
	    packet->header.context[FIELD_STATE] == STATE_ESTABLISHED)
		follow_flow(&hearing->flow, &packet->header);
	hearing->hook = next;
	hearing->packet = packet;
	hearing->reason = NULL;
	ask(hearing, ASK_ROUTE);
	return hearing->reason;
}

static bool own_address(void *user, const char *interface, enum family family, field_value *address)
{
	struct hearing *hearing = user;

	hearing->interface = interface;
	hearing->family = family;
	hearing->address = address;
	hearing->yes = false;
	ask(hearing, ASK_ADDRESS);
	return hearing->yes;
}

static bool find_interface(const struct flatten_options *flatten, const char *name, size_t *index,
			   struct error *error)
{
	for (*index = 0; *name && *index < flatten->port_count; ++*index)
		if (strcmp(flatten->ports[*index], name) == 0)
			return true;
	return !*name || fail(error, "this firewall has no interface '%s'", name);
}

/* In the wire a packet leaves by its port's partner. */
static bool complete_interfaces(struct errand *errand, struct named_header *packet)
{
	const struct flatten_options *flatten = &errand->control->book.options.flatten;
	const struct forwarder *forwarder = &errand->control->forwarder;
	size_t in, out;

	if (!find_interface(flatten, packet->in, &in, &errand->error) ||
	    !find_interface(flatten, packet->out, &out, &errand->error))
		return false;
	if (flatten->wire && *packet->in && !*packet->out)
		snprintf(packet->out, sizeof packet->out, "%s",
			 forwarder->port_names[forwarder->ports[in].path.partner]);
	return true;
}

static void print_flow(FILE *out, const struct flow_record *flow)
{
	char tuple[FLOW_TUPLE_TEXT];

	flow_tuple_text(flow->family, &flow->original, tuple);
	fprintf(out, "flow: %s, %s", tuple, flow_record_state(flow));
	flow_tuple_text(flow->family, &flow->translated, tuple);
	if (flow_record_is_translated(flow))
		fprintf(out, ", translated to %s", tuple);
	putc('\n', out);
}

/* The first line of an explanation is the verdict, a tab, and its source. */
static json_t *read_verdict(struct text_stream *text)
{
	if (fflush(text->out))
		return NULL;
	size_t tab = strcspn(text->text, "\t");
	char *source = strndup(text->text + tab + 1, strcspn(text->text + tab + 1, "\n"));
	json_t *result = source ? json_pack("{s:s%, s:o}", "verdict", text->text, tab, "source",
					    protocol_text(source))
				: NULL;

	free(source);
	return result;
}

static bool tell_story(struct errand *errand)
{
	struct hearing hearing = {.errand = errand};
	const struct explain_world world = {passes, route, own_address, &hearing};
	struct flatten_options flatten = errand->control->book.options.flatten;
	struct named_header packet;

	if (!parse_header(json_string_value(json_object_get(errand->arguments, "packet")), &packet,
			  &errand->error) ||
	    !complete_interfaces(errand, &packet))
		return false;
	if (!(packet.given & FIELD_BIT(FIELD_STATE)))
		hearing.has_flow = flow_peek(datapath_flows(errand->control->forwarder.datapath),
					     &packet.header, clock_seconds(), &hearing.flow);
	struct policy *policy = policy_in_force(errand);

	/* Without an ingress, the packet must not be taken for one from the first port. */
	flatten.bound = *packet.in;
	bool told = policy && explain_packet(output_of(errand), policy, &packet, flatten, &world,
					     &errand->error);

	policy_free(policy);
	if (told && hearing.has_flow)
		print_flow(output_of(errand), &hearing.flow);
	return told && conclude(errand, read_verdict((struct text_stream *)errand->stream));
}

static bool explain(struct request *request)
{
	return request_unpack(request, "{s:s}", "packet", &(const char *){NULL}) &&
	       inquire(request, tell_story);
}

static const struct command commands[] = {
	{"explain", explain, true},
	{"export", export, false},
	{"diff", diff, true},
	{0},
};

const struct feature inquiry_feature = {.commands = commands};
