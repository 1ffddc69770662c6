#include "tools/bench/timing.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define CHECK_SECONDS 2.0

enum {
	/* Lines are counted until this many have been read, which bounds the cost for `linear`. */
	LINE_SAMPLE = 4000000,
	/* A short trace is repeated to this length between two readings of the clock. */
	MIN_TIMED_LOOKUPS = 16384,
};

static double cpu_seconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

/* Returns the time that the lookups took, and adds to `wrong`. */
static double time_pass(const struct timing *timing, size_t first, size_t count, size_t repeats,
			uint32_t *matches, size_t *wrong)
{
	const struct trace *trace = timing->trace;

	/* No answer is this, so a lookup that writes nothing cannot pass on an earlier one's. */
	memset(matches, 0xfe, count * sizeof *matches);
	double start = cpu_seconds();

	while (repeats--) {
		if (timing->trial)
			trial_classify(timing->trial, trace, timing->context, first, count,
				       matches);
		else if (trace->ipv6)
			weir_lookup6(timing->table, trace->keys6 + first, matches, count);
		else
			weir_lookup(timing->table, trace->keys + first, matches, count);
	}
	double seconds = cpu_seconds() - start;

	for (size_t i = 0; i < count; i++)
		*wrong += matches[i] != trace->answers[first + i];
	return seconds;
}

/* Goes on through the headers for about `lookups` lookups, and returns their rate a second. */
static double time_lookups(struct timing *timing, size_t lookups, uint32_t *matches)
{
	double seconds = 0;
	size_t done = 0;

	while (done < lookups && timing->cursor < timing->headers) {
		size_t count = timing->headers - timing->cursor, repeats = 1, wrong = 0;

		if (count > lookups)
			count = lookups;
		else if (!timing->cursor && lookups > MIN_TIMED_LOOKUPS)
			repeats = 1 + MIN_TIMED_LOOKUPS / count;
		seconds += time_pass(timing, timing->cursor, count, repeats, matches, &wrong);
		done += count * repeats;
		timing->cursor = (timing->cursor + count) % timing->headers;
		if (wrong > timing->mismatches)
			timing->mismatches = wrong;
	}
	return (double)done / fmax(seconds, 1e-9);
}

static long lines_of(const struct timing *timing, size_t header)
{
	const struct trace *trace = timing->trace;

	if (timing->trial)
		return trial_lines(timing->trial, trace, timing->context, header);
	return trace->ipv6 ? weir_table_lines6(timing->table, &trace->keys6[header])
			   : weir_table_lines(timing->table, &trace->keys[header]);
}

static void count_table_lines(struct timing *timing)
{
	size_t total = 0, most = 0, done = 0;

	timing->lines_avg = timing->lines_max = -1;
	for (; done < timing->headers && total < LINE_SAMPLE; done++) {
		long lines = lines_of(timing, done);

		if (lines < 0)
			return;
		total += lines;
		most = (size_t)lines > most ? (size_t)lines : most;
	}
	timing->lines_avg = (double)total / (double)done;
	timing->lines_max = (double)most;
}

void timing_prepare(struct timing *timing, double run_seconds, uint32_t *matches)
{
	double seconds = 1e-9;

	while (timing->headers < timing->trace->count && seconds < CHECK_SECONDS) {
		/* Growing steps keep a slow engine near the limit, and a fast one off the clock. */
		size_t step = (timing->headers / 4 / WEIR_BURST + 1) * WEIR_BURST;
		size_t left = timing->trace->count - timing->headers,
		       count = step < left ? step : left;

		seconds +=
			time_pass(timing, timing->headers, count, 1, matches, &timing->mismatches);
		timing->headers += count;
	}
	timing->run_length =
		((size_t)(run_seconds * timing->headers / seconds) / WEIR_BURST + 1) * WEIR_BURST;
	count_table_lines(timing);
}

void timing_run(struct timing *timing, uint32_t *matches)
{
	time_lookups(timing,
		     timing->headers < timing->run_length ? timing->headers : timing->run_length,
		     matches);
	timing->mpps[timing->run_count++] = time_lookups(timing, timing->run_length, matches) / 1e6;
}

static int rising(const void *left, const void *right)
{
	double a = *(const double *)left, b = *(const double *)right;

	return (a > b) - (a < b);
}

double timing_mpps(const struct timing *timing, double place)
{
	double sorted[MAX_RUNS], at = place * (timing->run_count - 1);

	memcpy(sorted, timing->mpps, sizeof sorted);
	qsort(sorted, timing->run_count, sizeof *sorted, rising);
	return (sorted[(size_t)floor(at)] + sorted[(size_t)ceil(at)]) / 2;
}
