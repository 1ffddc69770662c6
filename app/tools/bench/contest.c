#include "tools/bench/contest.h"

#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "base/clock.h"
#include "base/progress.h"
#include "tools/acl/engines.h"
#include "tools/acl/table.h"

static bool add_name(struct contest *contest, const char *engine, struct error *error)
{
	if (contest->engine_count == MAX_ENGINES)
		return fail(error, "the limit is %d engines", MAX_ENGINES);
	contest->engines[contest->engine_count++] = engine;
	return true;
}

bool contest_add_engine(struct contest *contest, const char *engine, struct error *error)
{
	if (strcmp(engine, "all") == 0) {
		bool ok = add_name(contest, "auto", error);

		for (size_t i = 0; ok && weir_engine_name(i); i++)
			ok = add_name(contest, weir_engine_name(i), error);
		return ok && add_name(contest, "acl", error);
	}
	return engines_check(engine, error) && add_name(contest, engine, error);
}

static int past_deadline(void *deadline)
{
	return clock_seconds() > *(const double *)deadline;
}

static struct weir_table *build_list(const struct box_list *list,
				     const struct weir_options *options, struct weir_error *error)
{
	return list->ipv6 ? engines_build6(list->boxes6, list->count, options, error)
			  : engines_build(list->boxes, list->count, options, error);
}

/* rte_acl takes long to build, so its tries serve every instruction set. */
static void build_table(const struct contest *contest, struct contestant *contestant,
			struct acl_tries **tries)
{
	struct weir_options options = contest->options;
	bool acl = engines_is_acl(contestant->engine);
	double deadline;

	options.engine = contestant->engine;
	options.isa = contestant->isa;
	/* Starts the EAL, which is no part of the build. */
	if (acl)
		weir_table_free(
			engines_build(&(struct weir_box){0}, 1, &options, &contestant->error));
	options.cancelled = past_deadline;
	options.user = &deadline;
	double start = clock_seconds();

	deadline = start + contest->build_timeout;
	if (contest->program)
		contestant->trial = trial_build(contest->program, &options, &contestant->error);
	else if (!acl)
		contestant->table = build_list(&contest->list, &options, &contestant->error);
	else if ((*tries = acl_tries_build(&contest->list, &options, &contestant->error)))
		contestant->table = acl_table(*tries, options.isa, &contestant->error);
	contestant->build_seconds = clock_seconds() - start;
	if (!contestant->table && !contestant->trial && past_deadline(&deadline))
		snprintf(contestant->error.message, sizeof contestant->error.message,
			 "not built within %g s (--build-timeout)", contest->build_timeout);
}

static void build_engine(struct contest *contest, const char *engine)
{
	const struct contestant *built = NULL;
	struct acl_tries *tries = NULL;

	progress_show("Building %s", engine);
	for (unsigned i = 0; i < contest->isa_count; i++) {
		struct contestant *contestant = &contest->contestants[contest->contestant_count++];

		contestant->engine = engine;
		contestant->isa = contest->isas[i] ?: weir_best_isa();
		if (built) {
			contestant->build_seconds = built->build_seconds;
			contestant->error = built->error;
			if (tries)
				contestant->table =
					acl_table(tries, contestant->isa, &contestant->error);
			continue;
		}
		build_table(contest, contestant, &tries);
		if (!contest->program && engines_is_acl(engine) &&
		    contestant->isa <= weir_best_isa())
			built = contestant;
	}
	acl_tries_release(tries);
}

static void describe(const struct contest *contest, struct contestant *contestant)
{
	const struct trial *trial = contestant->trial;

	if (trial) {
		contestant->chosen = matcher_engine(trial->matcher);
		contestant->boxes = matcher_boxes(trial->matcher);
		contestant->table_bytes = matcher_bytes(trial->matcher);
		contestant->build_bytes = MAX(trial->build_bytes, contestant->table_bytes);
	} else if (contestant->table) {
		contestant->chosen = weir_table_engine(contestant->table);
		contestant->boxes = contest->list.count;
		contestant->table_bytes = weir_table_bytes(contestant->table);
		contestant->build_bytes = weir_table_build_bytes(contestant->table);
	}
}

/* A scan of all the headers would take too long. So each matcher meets one on a sample, and then
 * all must agree with the first. */
static bool settle_answers(struct contest *contest, struct error *error)
{
	struct trial *first = NULL;

	for (unsigned i = 0; i < contest->contestant_count; i++) {
		struct trial *trial = contest->contestants[i].trial;

		if (trial && !matcher_verify(trial->matcher, i, 0, error))
			return false;
		first = first ? first : trial;
	}
	for (unsigned i = 0; first && i < contest->trace_count; i++) {
		struct trace *trace = &contest->traces[i];

		free(trace->answers);
		trace->answers = calloc(trace->count, sizeof *trace->answers);
		if (!trace->answers)
			return fail_no_memory(error);
		trial_classify(first, trace, &contest->contexts[i], 0, trace->count,
			       trace->answers);
	}
	return true;
}

/* Round 0 checks and prepares. In each later one, every table takes one run. */
static void run_round(struct contest *contest, unsigned trace, unsigned round, uint32_t *matches)
{
	for (unsigned i = 0; i < contest->contestant_count; i++) {
		struct contestant *contestant = &contest->contestants[i];
		struct timing *timing = &contestant->timings[trace];

		if (!contestant->chosen)
			continue;
		if (round) {
			timing_run(timing, matches);
			continue;
		}
		progress_show("Checking %s", contestant->engine);
		*timing = (struct timing){.table = contestant->table,
					  .trial = contestant->trial,
					  .trace = &contest->traces[trace],
					  .context = &contest->contexts[trace]};
		timing_prepare(timing, contest->run_seconds, matches);
	}
}

static bool time_trace(struct contest *contest, unsigned trace)
{
	uint32_t *matches = calloc(contest->traces[trace].count, sizeof *matches);

	if (!matches)
		return false;
	for (unsigned round = 0; round <= contest->run_count; round++) {
		progress_show("Timing run %u of %u", round, contest->run_count);
		run_round(contest, trace, round, matches);
	}
	free(matches);
	return true;
}

bool contest_run(struct contest *contest, struct error *error)
{
	bool ok = true;

	for (unsigned i = 0; i < contest->engine_count; i++)
		build_engine(contest, contest->engines[i]);
	for (unsigned i = 0; i < contest->contestant_count; i++)
		describe(contest, &contest->contestants[i]);
	if (!settle_answers(contest, error))
		return false;
	/* Builds may use every CPU. Lookups stay on one, and so keep its caches. */
	cpu_set_t here = {0};
	int cpu = sched_getcpu();

	if (cpu >= 0) {
		CPU_SET(cpu, &here);
		sched_setaffinity(0, sizeof here, &here);
	}
	for (unsigned trace = 0; ok && trace < contest->trace_count; trace++)
		ok = time_trace(contest, trace);
	progress_end();
	return ok || fail_no_memory(error);
}

void contest_free(struct contest *contest)
{
	for (unsigned i = 0; i < contest->contestant_count; i++) {
		weir_table_free(contest->contestants[i].table);
		trial_free(contest->contestants[i].trial);
	}
	for (unsigned i = 0; i < contest->trace_count; i++) {
		trace_free(&contest->traces[i]);
		trace_context_free(&contest->contexts[i]);
	}
}
