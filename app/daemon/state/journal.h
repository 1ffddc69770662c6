/*
 * The journal of run-time changes. The rules in force are always the rule file with the journal's
 * live changes applied in order, so a reload or a restart only has to replay it.
 *
 * It grows at its end, and shrinks only in journal_compact() and journal_drop(). An expired change
 * stays in place, and one more is appended that undoes it in tables that already hold it.
 */
#pragma once

#include <jansson.h>

#include "rules/changes/overlay.h"

/* The changes of a journal own their strings. Those of a replay borrow them. */
typedef VECTOR(struct change) change_list;

double journal_clock(void);

/* Whether a replay of the whole journal leaves it out. An expired rule stays, as an anchor. */
static inline bool change_is_void(const struct change *change)
{
	return change->restores || (change->expired && change->kind == CHANGE_SET_ADD);
}

static inline bool change_is_on_set(const struct change *change)
{
	return change->kind == CHANGE_SET_ADD || change->kind == CHANGE_SET_REMOVE;
}

/* Appends an array of changes, in the form of a request or of the state file, or none of them. */
bool journal_parse(change_list *journal, json_t *array, struct error *error);
/* In the form of the state file. */
json_t *journal_dump(const struct change *changes, size_t count);
const char *change_op(const struct change *change);

/* Appends a copy. */
bool journal_push(change_list *journal, const struct change *change);
/* Append copies: of all, or of those that a replay needs. */
bool journal_copy(change_list *journal, const struct change *changes, size_t count);
bool journal_copy_live(change_list *journal, const struct change *changes, size_t count);
/* Moves the changes of `from` between `first` and `end` to position `at`. */
bool journal_move(change_list *journal, size_t at, change_list *from, size_t first, size_t end);
/* Accepts the changes from `first` on. From now on they give way if they no longer apply. */
void journal_settle(change_list *journal, size_t first);
/* Makes the deletes from `first` on, which a user has just asked for, do what the user means. */
bool journal_complete_deletes(change_list *journal, size_t first, const struct policy *source);
/* Removes the changes from `first` up to `end`. */
void journal_drop(change_list *journal, size_t first, size_t end);
void journal_free(change_list *journal);

/*
 * The changes that bring tables which hold the changes before `first` up to date. They borrow from
 * the journal. `source` is the policy as the file gives it.
 */
bool journal_replay(const change_list *journal, size_t first, const struct policy *source,
		    change_list *replay);
/* Marks the changes that are due as expired, and appends their undoing. Returns the next time. */
double journal_expire(change_list *journal, double now);
/* Removes changes that no longer make a difference. Out of memory, it removes fewer. */
void journal_compact(change_list *journal, const struct policy *source);

struct set_slice {
	const struct address_set *set;
	size_t first, end;
};

/* The intervals of the file's set that meet a set change's addresses. */
struct set_slice journal_file_entries(const struct policy *source, const struct change *change);
/* Order set changes by set and family, and then, for qsort(), by their addresses. */
int journal_compare_sets(const struct change *a, const struct change *b);
int journal_compare_addresses(const void *left, const void *right);
