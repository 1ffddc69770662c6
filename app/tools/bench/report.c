#include "tools/bench/report.h"

#include <jansson.h>
#include <string.h>
#include <sys/param.h>

#include "tools/acl/engines.h"

static const char *const isa_names[] = {
	[WEIR_ISA_SCALAR] = "scalar", [WEIR_ISA_AVX2] = "avx2", [WEIR_ISA_AVX512] = "avx512"};

static json_t *result_json(const struct contest *contest, const struct contestant *contestant,
			   unsigned trace)
{
	const struct timing *timing = &contestant->timings[trace];
	bool counted = timing->lines_avg >= 0;
	json_t *result = json_pack("{ss ss ss}", "engine", contestant->engine, "isa",
				   isa_names[contestant->isa], "traffic",
				   traffic_names[contest->traffic[trace]]);
	json_t *rest =
		!contestant->chosen
			? json_pack("{ss}", "error", contestant->error.message)
			: json_pack("{ss sf sf sf sf sf sI sI so so sI sI sI}", "chosen",
				    contestant->chosen, "mpps", timing_mpps(timing, 0.5),
				    "mpps_min", timing_mpps(timing, 0), "mpps_max",
				    timing_mpps(timing, 1), "load_seconds", contest->load_seconds,
				    "build_seconds", contestant->build_seconds, "build_bytes",
				    (json_int_t)contestant->build_bytes, "table_bytes",
				    (json_int_t)contestant->table_bytes, "lines_avg",
				    counted ? json_real(timing->lines_avg) : json_null(),
				    "lines_max",
				    counted ? json_integer((json_int_t)timing->lines_max)
					    : json_null(),
				    "boxes", (json_int_t)contestant->boxes, "headers",
				    (json_int_t)timing->headers, "mismatches",
				    (json_int_t)timing->mismatches);

	if (json_object_update_new(result, rest) == 0)
		return result;
	json_decref(result);
	return NULL;
}

bool report_json(const struct contest *contest, FILE *out, struct error *error)
{
	json_t *results = json_array();
	bool ok = results;

	for (unsigned trace = 0; trace < contest->trace_count; trace++)
		for (unsigned i = 0; ok && i < contest->contestant_count; i++)
			ok = !json_array_append_new(
				results, result_json(contest, &contest->contestants[i], trace));
	ok = ok &&
	     (!json_dumpf(results, out, JSON_INDENT(2) | JSON_REAL_PRECISION(6)) || ferror(out));
	fputc('\n', out);
	json_decref(results);
	return ok || fail_no_memory(error);
}

/* The rate of rte_acl on the same instruction set, or 0. */
static double peer_mpps(const struct contest *contest, enum weir_isa isa, unsigned trace)
{
	for (unsigned i = 0; i < contest->contestant_count; i++) {
		const struct contestant *peer = &contest->contestants[i];

		if (peer->chosen && peer->isa == isa && engines_is_acl(peer->engine))
			return timing_mpps(&peer->timings[trace], 0.5);
	}
	return 0;
}

static void print_figures(const struct contest *contest, const struct contestant *contestant,
			  unsigned trace, FILE *out)
{
	const struct timing *timing = &contestant->timings[trace];
	double mpps = timing_mpps(timing, 0.5), peer = peer_mpps(contest, contestant->isa, trace);
	double bytes = (double)contestant->table_bytes;

	fprintf(out, " %8.*f", mpps < 1 ? 4 : 2, mpps);
	if (peer)
		fprintf(out, " %7.2fx", mpps / peer);
	else
		fprintf(out, " %8s", "-");
	fprintf(out, " %9.3f %10.3f", contestant->build_seconds, bytes / 1e6);
	if (timing->lines_avg >= 0)
		fprintf(out, " %9.1f %9.0f", timing->lines_avg, timing->lines_max);
	else
		fprintf(out, " %9s %9s", "-", "-");
	fprintf(out, " %6zu", timing->mismatches);
	if (strcmp(contestant->engine, contestant->chosen) != 0)
		fprintf(out, "  chose %s", contestant->chosen);
	if (timing->headers < timing->trace->count)
		fprintf(out, "  first %zu headers", timing->headers);
	fputc('\n', out);
}

void report_table(const struct contest *contest, FILE *out)
{
	int width = (int)strlen("engine");

	for (unsigned i = 0; i < contest->engine_count; i++)
		width = MAX(width, (int)strlen(contest->engines[i]));
	for (unsigned trace = 0; trace < contest->trace_count; trace++) {
		fprintf(out, "%s%zu IPv%d boxes, %zu headers%s\n", trace ? "\n" : "",
			contest->list.count, contest->list.ipv6 ? 6 : 4,
			contest->traces[trace].count,
			contest->traffic[trace] == TRAFFIC_MISS ? " of a flood" : "");
		fprintf(out, "%-*s %-6s %8s %8s %9s %10s %9s %9s %6s\n", width, "engine", "isa",
			"Mpps", "vs acl", "build s", "table MB", "lines avg", "lines max", "wrong");
		for (unsigned i = 0; i < contest->contestant_count; i++) {
			const struct contestant *contestant = &contest->contestants[i];

			fprintf(out, "%-*s %-6s", width, contestant->engine,
				isa_names[contestant->isa]);
			if (contestant->chosen)
				print_figures(contest, contestant, trace, out);
			else
				fprintf(out, " %s\n", contestant->error.message);
		}
	}
}
