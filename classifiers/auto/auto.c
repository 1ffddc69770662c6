/*
 * The choice of an engine.
 *
 * `forest` is built first. If its lookups read few lines, no other engine comes near it and it
 * stays. Otherwise the ruleset is a hard one: other engines and settings share a limited time
 * to build, and the table that answers sample traffic fastest wins.
 */
#include "auto/auto.h"

#include <time.h>

#include "core/lines.h"
#include "core/random.h"

enum {
	SAMPLE_KEYS = 16384,
	ESTIMATE_KEYS = 512,
	FEW_LINES = 14
};

/* For when `forest` does not fit the memory limit with its usual settings. */
static const char lean_forest[] = "forest:copies=1:leaf=32:effort=0";

static const char *const challengers[] = {"rbrp-rfc", "gfilter", "hdcuts", "forest:leaf=32"};

struct auto_contest {
	const struct weir_box *boxes;
	uint32_t count;
	const struct weir_options *options;
	struct weir_key *keys;
	double deadline;
};

static double seconds_on(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

static bool caller_cancelled(const struct weir_options *options)
{
	return options->cancelled && options->cancelled(options->user);
}

static int out_of_time(void *user)
{
	const struct auto_contest *contest = user;

	return seconds_on(CLOCK_MONOTONIC) > contest->deadline ||
	       caller_cancelled(contest->options);
}

/* In this thread's CPU time, so that other work on the machine does not decide. */
static double seconds_per_lookup(const struct weir_table *table, const struct weir_key *keys)
{
	enum {
		BATCH = 4 * WEIR_BURST
	};
	const double enough_seconds = 0.01;
	double spent = 0;
	size_t done = 0;

	/* The first pass warms the caches. */
	for (unsigned pass = 0; pass < 2; pass++) {
		double start = seconds_on(CLOCK_THREAD_CPUTIME_ID);
		uint32_t matches[BATCH];

		for (done = 0, spent = 0; done < SAMPLE_KEYS && spent < enough_seconds;
		     done += BATCH) {
			weir_lookup(table, keys + done, matches, BATCH);
			spent = seconds_on(CLOCK_THREAD_CPUTIME_ID) - start;
		}
	}
	return spent / (double)done;
}

/* A challenger that fails has only lost, so its error and its warnings go unreported. */
static struct weir_table *challenge(struct auto_contest *contest, struct weir_table *best,
				    double seconds_allowed)
{
	double best_seconds = seconds_per_lookup(best, contest->keys);
	double end = seconds_on(CLOCK_MONOTONIC) + seconds_allowed;

	for (size_t i = 0; i < sizeof challengers / sizeof *challengers; i++) {
		struct weir_options options = {
			.engine = challengers[i],
			.isa = contest->options->isa,
			.threads = contest->options->threads,
			/* Never 0, which would mean the default. */
			.max_memory = (contest->options->max_memory - best->bytes) | 1,
			.cancelled = out_of_time,
			.user = contest,
		};

		/* Half of what is left, so that one slow build does not shut out the others. */
		contest->deadline = (seconds_on(CLOCK_MONOTONIC) + end) / 2;
		struct weir_table *table =
			table_build(contest->boxes, contest->count, &options, NULL);
		double seconds = table ? seconds_per_lookup(table, contest->keys) : best_seconds;

		if (table && seconds < 0.95 * best_seconds) {
			weir_table_free(best);
			best = table;
			best_seconds = seconds;
		} else {
			weir_table_free(table);
		}
	}
	return best;
}

static bool reads_few_lines(const struct weir_table *table, const struct weir_box *boxes,
			    uint32_t count)
{
	struct weir_key keys[ESTIMATE_KEYS];

	random_traffic(boxes, count, keys, ESTIMATE_KEYS);
	return estimate_effort(table->counting, table->image, keys, ESTIMATE_KEYS).lines <=
	       FEW_LINES;
}

struct weir_table *auto_build(const struct weir_box *boxes, uint32_t count,
			      const struct weir_options *options, struct weir_error *error)
{
	struct weir_options own = *options;
	double start = seconds_on(CLOCK_MONOTONIC);

	own.engine = "forest";
	struct weir_table *table = table_build(boxes, count, &own, error);

	if (!table) {
		own.engine = lean_forest;
		return caller_cancelled(options) ? NULL : table_build(boxes, count, &own, error);
	}
	if (reads_few_lines(table, boxes, count))
		return table;

	size_t key_bytes = SAMPLE_KEYS * sizeof(struct weir_key);
	struct auto_contest contest = {boxes, count, options, pages_map(key_bytes), 0};
	double spent = seconds_on(CLOCK_MONOTONIC) - start;

	if (contest.keys) {
		random_traffic(boxes, count, contest.keys, SAMPLE_KEYS);
		table = challenge(&contest, table, MAX_OF(0.5, 3 * spent));
		pages_unmap(contest.keys, key_bytes);
	}
	return table;
}
