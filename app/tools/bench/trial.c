#include "tools/bench/trial.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "tools/acl/engines.h"

/* Stands between the matcher and one of its tables. */
struct metered_table {
	struct trial *trial;
	struct weir_table *table;
};

static void add_lines(struct trial *trial, long lines)
{
	trial->lines = lines < 0 || trial->lines < 0 ? -1 : trial->lines + lines;
}

static void lookup(const void *state, const struct weir_key *keys, uint32_t *matches,
		   unsigned count)
{
	const struct metered_table *metered = state;

	for (unsigned i = 0; metered->trial->counting && i < count; i++)
		add_lines(metered->trial, weir_table_lines(metered->table, &keys[i]));
	weir_lookup(metered->table, keys, matches, count);
}

static void lookup6(const void *state, const struct weir_key6 *keys, uint32_t *matches,
		    unsigned count)
{
	const struct metered_table *metered = state;

	for (unsigned i = 0; metered->trial->counting && i < count; i++)
		add_lines(metered->trial, weir_table_lines6(metered->table, &keys[i]));
	weir_lookup6(metered->table, keys, matches, count);
}

static void release(void *metered)
{
	weir_table_free(((struct metered_table *)metered)->table);
	free(metered);
}

static struct weir_table *meter(struct trial *trial, struct weir_table *table, bool ipv6,
				struct weir_error *error)
{
	if (!table)
		return NULL;
	struct metered_table *metered = malloc(sizeof *metered);
	struct weir_custom custom = {.engine = weir_table_engine(table),
				     .bytes = weir_table_bytes(table),
				     .state = metered,
				     .lookup = ipv6 ? NULL : lookup,
				     .lookup6 = ipv6 ? lookup6 : NULL,
				     .release = release};
	struct weir_table *outer = metered ? weir_table_custom(&custom, error) : NULL;

	if (!outer) {
		snprintf(error->message, sizeof error->message, "out of memory");
		weir_table_free(table);
		free(metered);
		return NULL;
	}
	*metered = (struct metered_table){trial, table};
	trial->build_bytes += weir_table_build_bytes(table);
	return outer;
}

static struct weir_table *build(const struct weir_box *boxes, size_t count,
				const struct weir_options *options, struct weir_error *error)
{
	return meter(options->user, engines_build(boxes, count, options, error), false, error);
}

static struct weir_table *build6(const struct weir_box6 *boxes, size_t count,
				 const struct weir_options *options, struct weir_error *error)
{
	return meter(options->user, engines_build6(boxes, count, options, error), true, error);
}

static int cancelled(void *trial)
{
	const struct weir_options *options = ((struct trial *)trial)->options;

	return options->cancelled && options->cancelled(options->user);
}

struct trial *trial_build(const struct program *program, const struct weir_options *options,
			  struct weir_error *problem)
{
	struct trial *trial = aligned_alloc(_Alignof(struct trial), sizeof *trial);
	struct matcher_options own = {*options, build, build6};
	struct error error = {0};

	own.table.cancelled = cancelled;
	own.table.user = trial;
	if (trial) {
		memset(trial, 0, sizeof *trial);
		trial->options = options;
		trial->matcher = matcher_build(program, &own, &error);
		if (trial->matcher)
			return trial;
	}
	snprintf(problem->message, sizeof problem->message, "%s", error_text(&error));
	error_clear(&error);
	free(trial);
	return NULL;
}

void trial_free(struct trial *trial)
{
	if (trial)
		matcher_free(trial->matcher);
	free(trial);
}

void trial_classify(struct trial *trial, const struct trace *trace,
		    const struct trace_context *context, size_t first, size_t count,
		    uint32_t *answers)
{
	struct burst *burst = &trial->burst;

	for (size_t done = 0; done < count; done += BURST) {
		uint32_t sums[BURST] = {0};

		trace_fill_burst(trace, context, first + done, MIN(count - done, BURST), burst);
		for (unsigned hooks = matcher_hooks(trial->matcher); hooks; hooks &= hooks - 1) {
			matcher_classify(trial->matcher, __builtin_ctz(hooks), burst,
					 first_packets(burst->count), NULL, burst->verdicts);
			for (unsigned i = 0; i < BURST; i++)
				sums[i] = 31 * sums[i] + burst->verdicts[i].rule;
		}
		memcpy(answers + done, sums, burst->count * sizeof *sums);
	}
}

long trial_lines(struct trial *trial, const struct trace *trace,
		 const struct trace_context *context, size_t header)
{
	uint32_t answer;

	trial->counting = true;
	trial->lines = 0;
	trial_classify(trial, trace, context, header, 1, &answer);
	trial->counting = false;
	return trial->lines;
}
