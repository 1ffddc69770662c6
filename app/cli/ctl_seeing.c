/* The commands of `weir ctl` that say why: explain, trace, export and diff. */
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "cli/ctl.h"
#include "rules/formats/values.h"
#include "tools/capture/pcapng.h"

static const char *text_of(const json_t *object, const char *key)
{
	const char *text = json_string_value(json_object_get(object, key));

	return text ? text : "";
}

static void write_piece(void *out, json_t *item)
{
	fwrite(json_string_value(item), 1, json_string_length(item), out);
}

/* The answer is text, which JSON gives as one more member of the result. */
static json_t *show_text(struct ctl_call *call, json_t *request)
{
	char *text = NULL;
	size_t length;
	FILE *out = call->settings->json ? open_memstream(&text, &length) : stdout;
	json_t *result =
		out ? ctl_call(&call->settings->link, request, write_piece, out, &call->error)
		    : NULL;

	if (!out)
		json_decref(request);
	if (!out || out == stdout)
		return result;
	if (!fclose(out) && !json_object_set_new(result, "text", json_string(text))) {
		ctl_print_json(result);
	} else {
		json_decref(result);
		result = NULL;
	}
	free(text);
	return result;
}

static bool run_explain(struct ctl_call *call)
{
	if (call->count == 1)
		ctl_usage_error("expected explain 'PROTO SRC[:PORT] > DST[:PORT] [DETAIL...]'");
	json_t *result = show_text(call, json_pack("{s:s, s:o}", "command", "explain", "packet",
						   ctl_join(call->words + 1, call->count - 1)));

	json_decref(result);
	return result;
}

static bool run_export(struct ctl_call *call)
{
	json_t *result = show_text(call, ctl_request("export"));

	json_decref(result);
	return result;
}

static bool run_diff(struct ctl_call *call)
{
	json_t *file = call->count > 1 ? ctl_path(call->words[1], &call->error) : NULL;
	json_t *result =
		call->count == 1 || file
			? show_text(call, json_pack("{s:s, s:o*}", "command", "diff", "file", file))
			: NULL;

	if (json_is_true(json_object_get(result, "cut_short")))
		fputs("more regions differ; 'weir ctl export' and 'weir diff' can list them all\n",
		      stderr);
	/* As `weir diff`. */
	call->status = !result ? 2 : json_integer_value(json_object_get(result, "regions")) > 0;
	json_decref(result);
	return result;
}

static void print_step(FILE *out, const char *stage, const char *result, const json_t *cause)
{
	const char *source = text_of(cause, "source"), *rule = text_of(cause, "rule");

	fprintf(out, "  %-11s", stage);
	fprintf(out, *source ? "%-11s " : "%s", result);
	print_escaped(out, source);
	fputs(*rule ? ": " : "", out);
	print_escaped(out, rule);
	putc('\n', out);
}

static void print_path(FILE *out, const json_t *packet)
{
	const json_t *steps = json_object_get(packet, "steps");
	const char *reason = text_of(packet, "reason"), *egress = text_of(packet, "out");
	char verdict[128];

	for (size_t i = 0; i < json_array_size(steps); i++) {
		const json_t *step = json_array_get(steps, i);

		print_step(out, text_of(step, "stage"), text_of(step, "result"), step);
	}
	snprintf(verdict, sizeof verdict, "%s%s%s", text_of(packet, "verdict"),
		 *reason   ? ", reason "
		 : *egress ? " out "
			   : "",
		 *reason ? reason : egress);
	print_step(out, "verdict", verdict, NULL);
}

static void print_packet(const json_t *packet)
{
	json_int_t microseconds = json_integer_value(json_object_get(packet, "microseconds"));
	char clock[16];

	strftime(clock, sizeof clock, "%T",
		 localtime_r(&(time_t){microseconds / 1000000}, &(struct tm){0}));
	printf("%s.%06d %s in %s, %lld bytes\n", clock, (int)(microseconds % 1000000),
	       text_of(packet, "packet"), text_of(packet, "in"),
	       json_integer_value(json_object_get(packet, "length")));
	print_path(stdout, packet);
}

/* Its path becomes the packet's comment. */
static bool capture_packet(struct pcapng *file, const json_t *packet)
{
	const char *digits = text_of(packet, "frame");
	uint8_t bytes[2048];
	char *comment = NULL;
	size_t length, captured = 0;
	FILE *out = open_memstream(&comment, &length);

	if (!out)
		return false;
	print_path(out, packet);
	for (; digits[0] && digits[1] && captured < sizeof bytes; digits += 2)
		bytes[captured++] = digit_value(digits[0]) << 4 | digit_value(digits[1]);
	bool added = !fclose(out) &&
		     pcapng_add(file,
				&(struct pcapng_packet){
					text_of(packet, "in"), comment,
					json_integer_value(json_object_get(packet, "microseconds")),
					bytes, captured,
					json_integer_value(json_object_get(packet, "length"))});

	free(comment);
	return added && fflush(file->out) == 0;
}

struct viewer {
	const struct ctl_settings *settings;
	struct pcapng file;
};

/* Each packet is flushed, since an interrupt is the usual way to end a trace. */
static void show_packet(void *user, json_t *packet)
{
	struct viewer *viewer = user;
	const json_t *count = json_object_get(packet, "tracing");

	if (count) {
		fprintf(stderr, "tracing up to %lld packets\n", json_integer_value(count));
		return;
	}
	if (viewer->file.out && !capture_packet(&viewer->file, packet)) {
		fprintf(stderr, "%s: cannot write to it: %m\n", viewer->settings->capture);
		exit(EXIT_FAILURE);
	}
	json_object_del(packet, "frame");
	if (viewer->settings->json) {
		json_dumpf(packet, stdout, JSON_ENSURE_ASCII);
		putchar('\n');
	} else {
		print_packet(packet);
	}
	fflush(stdout);
}

static bool run_trace(struct ctl_call *call)
{
	struct ctl_settings *settings = call->settings;
	struct viewer viewer = {settings,
				{.out = settings->capture ? fopen(settings->capture, "we") : NULL}};

	if (settings->capture && !viewer.file.out)
		return fail(&call->error, "%s: cannot write to it: %m", settings->capture);
	if (viewer.file.out) {
		pcapng_begin(&viewer.file);
		fflush(viewer.file.out);
	}
	json_t *result = ctl_call(&settings->link,
				  json_pack("{s:s, s:o, s:b, s:o*}", "command", "trace", "filter",
					    ctl_join(call->words + 1, call->count - 1), "frames",
					    viewer.file.out != NULL, "count",
					    settings->count ? json_integer(settings->count) : NULL),
				  show_packet, &viewer, &call->error);

	if (viewer.file.out)
		fclose(viewer.file.out);
	intern_free(&viewer.file.interfaces);
	json_decref(result);
	return result;
}

const struct ctl_subcommand ctl_seeing_commands[] = {
	{"explain", run_explain, INT_MAX, 0,
	 "explain 'PACKET'            what would become of a packet now, and why"},
	{"trace", run_trace, INT_MAX, CTL_TRACE,
	 "trace [FILTER]              follow live packets; a filter is a rule's matches"},
	{"export", run_export, 1, 0,
	 "export                      print the rules in force as a native file"},
	{"diff", run_diff, 2, 0,
	 "diff [FILE]                 compare them with the rule file, or another one"},
	{0},
};
