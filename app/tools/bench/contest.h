/* Builds several engines for one list of boxes, and times them in turn on the same traces. */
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
	/* NULL if the build failed, and then `error` says why. */
	struct weir_table *table;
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
	double load_seconds;
	/* Their answers are box indexes. */
	struct trace traces[TRAFFIC_KINDS];
	enum traffic_kind traffic[TRAFFIC_KINDS];
	unsigned trace_count;

	struct contestant contestants[MAX_ENGINES * MAX_ISAS];
	unsigned contestant_count;
};

/* Adds one engine with its settings, or "all". Fails on an unknown engine or setting. */
bool contest_add_engine(struct contest *contest, const char *engine, struct error *error);
/* Fails only without memory. An engine that cannot build is a result like any other. */
bool contest_run(struct contest *contest, struct error *error);
void contest_free(struct contest *contest);
