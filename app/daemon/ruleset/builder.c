/* Builds a base from an origin and changes, and at a start, from as many of them as will build. */
#include <string.h>

#include "daemon/ruleset/rulebook.h"

enum {
	/* Each takes a search. After these, all later changes are skipped too. */
	MOST_CULPRITS = 16
};

static struct edition *build(struct update *update, struct origin *origin,
			     const change_list *changes, const struct ruleset_options *options,
			     struct error *error)
{
	struct base *base = NULL;
	change_list replay = {0};

	if (journal_replay(changes, 0, origin->source, &replay) || fail_no_memory(error))
		base = base_build(origin->path, policy_share(origin->source), replay.items,
				  replay.count, options, update->book->forwarder, error);
	free(replay.items);
	if (!base)
		return NULL;
	base->origin = origin_hold(origin);
	return edition_new(base, error);
}

struct edition *update_build(struct update *update, struct origin *origin,
			     const change_list *changes)
{
	return build(update, origin, changes, &update->options, &update->error);
}

/* Whether the first `count` changes build. If not, `error` says why. */
static bool builds(struct update *update, struct origin *origin, const change_list *changes,
		   size_t count, struct ruleset_options options, struct error *error)
{
	options.matcher.table.warn = NULL;
	struct edition *edition = build(
		update, origin, &(change_list){changes->items, count, count}, &options, error);

	edition_release(edition);
	return edition;
}

/* Only the first line of the cause fits into a warning. */
static void warn_of(struct update *update, const char *what, const char *text,
		    const struct error *cause)
{
	struct error warning = {0};

	fail(&warning, "warning: %s%s: %.*s", what, text, (int)strcspn(error_text(cause), "\n"),
	     error_text(cause));
	update_warn(update, error_text(&warning));
	error_clear(&warning);
}

/* The first `good` changes build, and all together do not. Returns the new `good`. */
static size_t skip_culprit(struct update *update, struct origin *origin, change_list *changes,
			   size_t good, const struct ruleset_options *options)
{
	for (size_t bad = changes->count; good + 1 < bad;) {
		size_t middle = (good + bad) / 2;

		if (builds(update, origin, changes, middle, *options, &update->error))
			good = middle;
		else
			bad = middle;
	}
	struct change *culprit = &changes->items[good];

	culprit->skipped = true;
	update->book->skipped_changes++;
	warn_of(update, "skipped the saved change to ", culprit->name, &update->error);
	return good + 1;
}

struct edition *update_build_first(struct update *update, struct origin *origin,
				   change_list *changes)
{
	struct edition *built = update_build(update, origin, changes);
	struct ruleset_options roomy = update->options;
	struct error cause = {0};

	if (built || !changes->count || !builds(update, origin, changes, 0, roomy, &update->error))
		return built;
	/* The changes may have fitted only because an overlay has a limit of its own. */
	roomy.matcher.table.max_memory = roomy.flatten.max_memory = 0;
	if (update->options.matcher.table.max_memory)
		built = build(update, origin, changes, &roomy, &cause);
	error_clear(&cause);
	if (built)
		warn_of(update, "the saved changes are in force past --max-memory", "",
			&update->error);
	for (size_t good = 0, culprits = 1;
	     !built && good < changes->count && !job_is_cancelled(&update->job); culprits++) {
		good = skip_culprit(update, origin, changes, good, &roomy);
		for (; culprits == MOST_CULPRITS && good < changes->count; good++) {
			changes->items[good].skipped = true;
			update->book->skipped_changes++;
		}
		built = build(update, origin, changes, &roomy, &update->error);
	}
	return built;
}
