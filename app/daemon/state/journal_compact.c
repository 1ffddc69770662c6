/* Keeps the journal as small as its effect, however long rules and entries come and go. */
#include <stdlib.h>
#include <string.h>

#include "daemon/state/journal.h"

struct compaction {
	change_list *journal;
	const struct policy *source;
	/* By position in the journal. */
	bool *needless;
};

/* Of equal addresses, the latest change comes first. */
static int compare_positions(const void *left, const void *right, void *items)
{
	size_t a = *(const size_t *)left, b = *(const size_t *)right;
	const struct change *changes = items;
	int order = journal_compare_addresses(&changes[a], &changes[b]);

	return order ? order : (a < b) - (a > b);
}

/* A change is hidden by a later one to the same addresses that lasts at least as long. */
static size_t drop_hidden(struct compaction *compaction, size_t *order, size_t count)
{
	const struct change *changes = compaction->journal->items;
	size_t kept = 0;

	for (size_t i = 0; i < count; i++) {
		const struct change *change = &changes[order[i]];
		const struct change *later = kept ? &changes[order[kept - 1]] : NULL;

		if (later && journal_compare_addresses(later, change) == 0 &&
		    (!later->expires || (change->expires && change->expires <= later->expires)))
			compaction->needless[order[i]] = true;
		else
			order[kept++] = order[i];
	}
	return kept;
}

/* A removal is idle if its addresses meet neither the file's set nor any other change. */
static void drop_idle_removals(struct compaction *compaction, const size_t *order, size_t count)
{
	const struct change *changes = compaction->journal->items;
	const struct change *furthest = NULL;

	for (size_t i = 0; i < count; i++) {
		const struct change *change = &changes[order[i]];
		const struct change *next = i + 1 < count ? &changes[order[i + 1]] : NULL;

		if (furthest && journal_compare_sets(furthest, change) != 0)
			furthest = NULL;
		bool alone = !(furthest && furthest->addresses.high >= change->addresses.low) &&
			     !(next && journal_compare_sets(next, change) == 0 &&
			       next->addresses.low <= change->addresses.high);

		if (alone && change->kind == CHANGE_SET_REMOVE) {
			struct set_slice slice = journal_file_entries(compaction->source, change);

			compaction->needless[order[i]] = slice.set && slice.first == slice.end;
		}
		if (!furthest || change->addresses.high > furthest->addresses.high)
			furthest = change;
	}
}

static void compact_sets(struct compaction *compaction, size_t *order)
{
	change_list *journal = compaction->journal;
	size_t count = 0;

	for (size_t i = 0; i < journal->count; i++) {
		if (change_is_void(&journal->items[i]))
			compaction->needless[i] = true;
		else if (change_is_on_set(&journal->items[i]))
			order[count++] = i;
	}
	qsort_r(order, count, sizeof *order, compare_positions, journal->items);
	drop_idle_removals(compaction, order, drop_hidden(compaction, order, count));
}

static uint32_t number_of(struct intern *names, const char *name)
{
	return intern_add(names, name, strlen(name));
}

/*
 * Walks backwards, and drops each add whose rule is deleted before any other is placed by it.
 * deletions[N] is one more than the position of the delete that waits for the name numbered N.
 */
static void compact_rules(struct compaction *compaction, size_t *deletions)
{
	const change_list *journal = compaction->journal;
	struct intern names = {0};

	for (size_t i = journal->count; i--;) {
		const struct change *change = &journal->items[i];

		if (change_is_on_set(&journal->items[i]))
			continue;
		uint32_t name = number_of(&names, change->name);
		uint32_t anchor = change->anchor ? number_of(&names, change->anchor) : name;

		if (name == INTERN_NONE || anchor == INTERN_NONE)
			break;
		if (change->kind == CHANGE_ADD && deletions[name])
			compaction->needless[i] = compaction->needless[deletions[name] - 1] = true;
		else if (change->kind == CHANGE_ADD)
			deletions[anchor] = 0;
		deletions[name] = change->kind == CHANGE_DELETE ? i + 1 : 0;
	}
	intern_free(&names);
}

void journal_compact(change_list *journal, const struct policy *source)
{
	struct compaction compaction = {journal, source, calloc(journal->count + 1, sizeof(bool))};
	/* A change brings at most two names. */
	size_t *scratch = calloc(2 * journal->count + 1, sizeof *scratch), kept = 0;

	if (compaction.needless && scratch) {
		compact_rules(&compaction, scratch);
		compact_sets(&compaction, scratch);
		for (size_t i = 0; i < journal->count; i++) {
			if (compaction.needless[i])
				free((char *)journal->items[i].name);
			else
				journal->items[kept++] = journal->items[i];
		}
		journal->count = kept;
	}
	free(compaction.needless);
	free(scratch);
}
