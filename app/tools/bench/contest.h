/* Builds several engines for one ruleset, and times them in turn on the same traces. */
#pragma once

#include "tools/bench/timing.h"
#include "tools/gen/headers.h"

enum {
	MAX_ENGINES = 32,
	MAX_ISAS = 3,
};

struct contestant {
	const char *engine;
	enum weir_isa isa;
	/* One of the two is set, as `program` says. */
	struct weir_table *table;
	struct trial *trial;
	/* The engine that `auto` chose. NULL if the build failed, and then `error` says why. */
	const char *chosen;
	size_t boxes, table_bytes, build_bytes;
	struct weir_error error;
	double build_seconds;
	/* One for each of the contest's traces. */
	struct timing timings[TRAFFIC_KINDS];
};

/* Zero-initialise it, fill in the first two groups, and call contest_free() in the end. */
struct contest {
	const char *engines[MAX_ENGINES];
	enum weir_isa isas[MAX_ISAS];
	unsigned engine_count, isa_count, run_count;
	double run_seconds, build_timeout;
	struct weir_options options;

	struct box_list list;
	/* If set, one table of `list` would not decide the rules, and whole matchers compete. */
	const struct program *program;
	double load_seconds;
	/* Their answers are box indexes. For matchers, contest_run() finds them. */
	struct trace traces[TRAFFIC_KINDS];
	struct trace_context contexts[TRAFFIC_KINDS];
	enum traffic_kind traffic[TRAFFIC_KINDS];
	unsigned trace_count;

	struct contestant contestants[MAX_ENGINES * MAX_ISAS];
	unsigned contestant_count;
};

/* Adds one engine with its settings, or "all". Fails on an unknown engine or setting. */
bool contest_add_engine(struct contest *contest, const char *engine, struct error *error);
/* Fails without memory, or if a matcher is wrong. An engine that cannot build is a result like any
 * other. */
bool contest_run(struct contest *contest, struct error *error);
void contest_free(struct contest *contest);
