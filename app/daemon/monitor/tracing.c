/* The `trace` command: starts a trace, streams its records, and takes it back from the workers. */
#include <stdlib.h>
#include <string.h>

#include "daemon/api/requests.h"
#include "daemon/monitor/trace_report.h"

enum {
	DEFAULT_PACKETS = 100,
	MOST_PACKETS = 10000,
	/* Older rules than these are shown by number. */
	KEPT_EDITIONS = 16,
};

/* What is known only after the filter has been applied. */
#define LATER_FIELDS                                                                  \
	(FLOW_FIELDS | ROUTE_FIELDS | FIELD_BIT(FIELD_MARK) | FIELD_BIT(FIELD_ZONE) | \
	 FIELD_BIT(FIELD_OUT) | FIELD_BIT(FIELD_OUT_GROUP) | FIELD_BIT(FIELD_PICK))

struct session {
	struct stream stream;
	struct control *control;
	/* The feature's state, which points here while the session lasts. */
	struct session **running;
	struct ruleset *filter;
	struct tracer *trace;
	unsigned wanted, read;
	bool with_frames, begun;
	/* By generation, modulo their number. */
	struct kept {
		struct edition *edition;
		uint64_t generation;
	} kept[KEPT_EDITIONS];
	struct job ending;
};

static void keep(struct session *session, struct edition *edition)
{
	struct kept *kept = &session->kept[edition->snapshot.generation % KEPT_EDITIONS];

	edition_hold(edition);
	edition_release(kept->edition);
	*kept = (struct kept){edition, edition->snapshot.generation};
}

static void keep_current(void *self, struct control *control)
{
	struct session *session = *(struct session **)self;

	if (session && session->begun)
		keep(session, control->book.current);
}

static const struct edition *edition_of(const struct session *session, uint64_t generation)
{
	const struct edition *incoming = session->control->book.incoming;
	const struct kept *kept = &session->kept[generation % KEPT_EDITIONS];

	if (incoming && incoming->snapshot.generation == generation)
		return incoming;
	return kept->generation == generation ? kept->edition : NULL;
}

static void begin(struct session *session)
{
	const struct rulebook *book = &session->control->book;

	session->begun = true;
	keep(session, book->current);
	datapath_set_trace(book->forwarder->datapath, session->trace);
}

/* The first item only says that the trace has begun. */
static bool next_packet(struct stream *stream, json_t **item)
{
	struct session *session = (struct session *)stream;
	struct trace_record *record = &session->trace->records[session->read];

	if (!session->begun) {
		begin(session);
		*item = json_pack("{s:i}", "tracing", (int)session->wanted);
		return true;
	}
	if (session->read == session->wanted)
		return false;
	*item = STREAM_IDLE;
	/* Pairs with the worker's release. */
	if (!atomic_load_explicit(&record->done, memory_order_acquire))
		return true;
	session->read++;
	*item = trace_report(record, edition_of(session, record->generation),
			     &session->control->book.options.flatten, session->with_frames);
	return true;
}

static void await_workers(void *user)
{
	struct session *session = user;
	struct error ignored = {0};

	/* What a stuck worker may still write to is never freed. */
	if (!session->begun || forwarder_wait_for_grace(&session->control->forwarder, &ignored)) {
		ruleset_free(session->filter);
		free(session->trace);
	}
	for (size_t i = 0; i < KEPT_EDITIONS; i++)
		edition_release(session->kept[i].edition);
	error_clear(&ignored);
}

static void end(struct stream *stream)
{
	struct session *session = (struct session *)stream;
	struct control *control = session->control;
	struct error ignored = {0};

	*session->running = NULL;
	if (control->book.stalled)
		return;
	datapath_set_trace(control->forwarder.datapath, NULL);
	session->ending = (struct job){.work = await_workers, .done = free, .user = session};
	if (!job_start(&control->jobs, &session->ending, &ignored)) {
		await_workers(session);
		free(session);
	}
	error_clear(&ignored);
}

static bool compile_filter(struct errand *errand, const char *words, struct ruleset **filter)
{
	struct ruleset_options options = rulebook_amend_options(&errand->control->book);
	char *text;

	if (strpbrk(words, "\r\n"))
		return fail(&errand->error, "a filter has one line");
	if (asprintf(&text, "forward %s", words) < 0)
		return fail_no_memory(&errand->error);
	struct policy *policy =
		policy_load_bytes("filter", text, strlen(text),
				  &(struct load_options){.format = "native"}, &errand->error);

	free(text);
	if (!policy)
		return false;
	bool is_plain = !policy->operations.count && policy->rules.items->verb == VERB_FORWARD;

	for (size_t i = 0; i < policy->terms.count; i++)
		is_plain &= !(FIELD_BIT(policy->terms.items[i].field) & LATER_FIELDS);
	if (!is_plain) {
		policy_free(policy);
		return fail(
			&errand->error,
			"a filter sees a packet as it arrives: it cannot test state, marks, routes or rates");
	}
	*filter = ruleset_compile(policy, &options, &errand->error);
	return *filter;
}

static bool prepare(struct errand *errand)
{
	struct session *session = (struct session *)errand->stream;
	const char *filter = json_string_value(json_object_get(errand->arguments, "filter"));
	size_t size = sizeof *session->trace + session->wanted * sizeof *session->trace->records;

	if (filter && *filter && !compile_filter(errand, filter, &session->filter))
		return false;
	session->trace = malloc(size);
	if (!session->trace)
		return fail_no_memory(&errand->error);
	/* Unlike calloc(), this takes the page faults here and not in a worker. */
	explicit_bzero(session->trace, size);
	session->trace->filter = session->filter ? session->filter->matcher : NULL;
	session->trace->capacity = session->wanted;
	return true;
}

static bool trace(struct request *request)
{
	struct session **running = request->self;
	json_int_t count = DEFAULT_PACKETS;
	int frames = 0;

	if (!request_unpack(request, "{s?s, s?I, s?b}", "filter", &(const char *){NULL}, "count",
			    &count, "frames", &frames))
		return false;
	if (count < 1 || count > MOST_PACKETS)
		return fail(&request->error, "a trace takes from 1 to %d packets", MOST_PACKETS);
	if (*running)
		return fail(&request->error, "another trace is running");
	*running = malloc(sizeof **running);
	if (!*running)
		return fail_no_memory(&request->error);
	**running = (struct session){.stream = {next_packet, end},
				     .control = request->control,
				     .running = running,
				     .wanted = count,
				     .with_frames = frames};
	return errand_start(request, prepare, &(*running)->stream);
}

const struct feature trace_feature = {
	.size = sizeof(struct session *),
	.commands = (const struct command[]){{"trace", trace, true}, {0}},
	.published = keep_current,
};
