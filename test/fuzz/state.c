/*
 * The file of run-time changes. What loads must survive being saved, and its changes must decide
 * alike as an overlay and in rebuilt tables.
 */
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "daemon/state/state_file.h"
#include "fuzz.h"
#include "headers.h"

/* In seconds of the wall clock: changes that expire before it are over. */
#define NOW 2e9

static const struct ruleset *base_ruleset(void)
{
	static struct ruleset *base;
	struct error error = {0};

	if (!base) {
		write_file("rules", text_bytes(changeable_rules));
		base = ruleset_load("rules", &small_build, &error);
		REQUIRE(base, "%s", error_text(&error));
	}
	return base;
}

/* The disk fills up in the middle of a line. None of that line may stay. */
static void require_whole_after_failed_append(struct state_file *file, const change_list *journal)
{
	struct error error = {0};
	struct stat before, after;
	struct rlimit usual;

	REQUIRE(!stat("changes.jsonl", &before) && !getrlimit(RLIMIT_FSIZE, &usual), "%m");
	signal(SIGXFSZ, SIG_IGN);
	REQUIRE(!setrlimit(RLIMIT_FSIZE, &(struct rlimit){before.st_size + 4, usual.rlim_max}),
		"%m");
	bool appended = state_file_append(file, journal->items, journal->count, 0, &error);

	REQUIRE(!setrlimit(RLIMIT_FSIZE, &usual) && !stat("changes.jsonl", &after), "%m");
	REQUIRE(!appended && after.st_size == before.st_size, "part of a line was saved");
	require_cause(&error);
}

static void require_same_after_saving(struct state_file *file, const change_list *journal)
{
	struct error error = {0};
	change_list saved = {0};
	size_t half = journal->count / 2;

	REQUIRE(state_file_rewrite(file, journal->items, half, &error) &&
			state_file_append(file, journal->items + half, journal->count - half, 0,
					  &error),
		"%s", error_text(&error));
	FILE *input = fopen("changes.jsonl", "re");

	REQUIRE(input && state_file_parse(input, "saved", &saved, &error), "%s",
		error_text(&error));
	json_t *before = journal_dump(journal->items, journal->count);
	json_t *after = journal_dump(saved.items, saved.count);

	REQUIRE(json_equal(before, after), "saving has altered the changes");
	json_decref(before);
	json_decref(after);
	journal_free(&saved);
	fclose(input);
}

/* A second Weir, a folder that is a file or in one, and a save with no place for its draft. */
static void require_refusals(struct state_file *file, const change_list *journal)
{
	static const char *const folders[] = {".", "changes.jsonl", "changes.jsonl/below"};
	struct error error = {0};

	for (size_t i = 0; i < sizeof folders / sizeof *folders; i++) {
		REQUIRE(!state_file_open(folders[i], &(change_list){0}, &error), "%s was accepted",
			folders[i]);
		require_cause(&error);
	}
	REQUIRE(!mkdir("changes.jsonl.new", 0700), "%m");
	REQUIRE(!journal->count ||
			!state_file_append(file, journal->items, journal->count, 0, &error),
		"a failed save went unnoticed");
	if (journal->count)
		require_cause(&error);
	REQUIRE(!rmdir("changes.jsonl.new"), "%m");
}

/* NULL if Weir refuses the changes with a cause. */
static struct ruleset *rebuild(const change_list *journal)
{
	struct policy *source = base_ruleset()->policy;
	struct error error = {0};
	change_list list = {0};

	REQUIRE(journal_replay(journal, 0, source, &list), "out of memory");
	struct policy *policy = policy_change(source, list.items, list.count, &small_build, &error);
	struct ruleset *ruleset = policy ? compile_policy(policy) : NULL;

	if (!policy)
		require_cause(&error);
	policy_free(policy);
	free(list.items);
	return ruleset;
}

static void compare(const char *what, const struct ruleset *expected, const struct ruleset *ruleset,
		    const struct matcher *matcher)
{
	unsigned seed = 1;

	for (unsigned i = 0; i < HEADERS_PER_INPUT; i++) {
		struct named_header packet = draw_packet(expected->policy, &seed);

		/* The tables of the file have numbers only for the ports that the file names. */
		*packet.in = *packet.out = 0;
		REQUIRE(classify_packet(expected, expected->matcher, &packet).action ==
				classify_packet(ruleset, matcher, &packet).action,
			"%s differs on %s", what, describe_packet(&packet));
	}
}

static void check_overlay(const change_list *journal, const struct ruleset *expected)
{
	const struct ruleset *base = base_ruleset();
	struct error error = {0};
	change_list list = {0};

	REQUIRE(journal_replay(journal, 0, base->policy, &list), "out of memory");
	struct overlay *overlay =
		overlay_apply(base, NULL, list.items, list.count, &small_build, &error);

	free(list.items);
	if (!overlay) {
		require_cause(&error);
		return;
	}
	struct matcher *matcher = overlay_matcher(overlay, base->matcher, &error);

	REQUIRE(matcher, "%s", error_text(&error));
	compare("the overlay", expected, base, matcher);
	matcher_free(matcher);
	overlay_free(overlay);
}

static void check_changes(change_list *journal)
{
	journal_expire(journal, NOW);
	struct ruleset *expected = rebuild(journal);

	if (!expected)
		return;
	check_overlay(journal, expected);
	journal_compact(journal, base_ruleset()->policy);
	struct ruleset *compacted = rebuild(journal);

	REQUIRE(compacted, "the compacted journal is refused");
	compare("the compacted journal", expected, compacted, compacted->matcher);
	ruleset_free(compacted);
	ruleset_free(expected);
}

void fuzz_state(struct bytes input)
{
	struct error error = {0};
	change_list journal = {0};

	write_file("changes.jsonl", input);
	struct state_file *file = state_file_open(".", &journal, &error);

	if (file) {
		require_refusals(file, &journal);
		require_same_after_saving(file, &journal);
		require_whole_after_failed_append(file, &journal);
		check_changes(&journal);
		REQUIRE(state_file_trim(file, base_ruleset()->policy, NOW, &error), "%s",
			error_text(&error));
	} else {
		require_cause(&error);
	}
	state_file_close(file);
	journal_free(&journal);
}
