#include "daemon/ruleset/journal.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

double journal_clock(void)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

static const char *place_string(char **space, const char *string)
{
	char *copy = *space;

	if (!string)
		return NULL;
	*space = stpcpy(copy, string) + 1;
	return copy;
}

/* A change's strings are one block, which starts with its name. */
bool journal_push(change_list *journal, const struct change *change)
{
	struct change copy = *change;
	struct edit *edit = &copy.edit;
	char *block = malloc(strlen(edit->name) + (edit->text ? strlen(edit->text) : 0) +
			     (edit->anchor ? strlen(edit->anchor) : 0) + 3);

	if (!block || !vector_reserve(journal, 1)) {
		free(block);
		return false;
	}
	char *space = stpcpy(block, edit->name) + 1;

	edit->name = block;
	edit->text = place_string(&space, edit->text);
	edit->anchor = place_string(&space, edit->anchor);
	journal->items[journal->count++] = copy;
	return true;
}

void journal_drop(change_list *journal, size_t first, size_t end)
{
	if (first == end)
		return;
	for (size_t i = first; i < end; i++)
		free((char *)journal->items[i].edit.name);
	memmove(journal->items + first, journal->items + end,
		(journal->count - end) * sizeof *journal->items);
	journal->count -= end - first;
}

void journal_free(change_list *journal)
{
	journal_drop(journal, 0, journal->count);
	free(journal->items);
	*journal = (change_list){0};
}

void journal_settle(change_list *journal, size_t first)
{
	for (size_t i = first; i < journal->count; i++) {
		struct edit *edit = &journal->items[i].edit;

		edit->optional = true;
		/* The name may come back as another rule, which the old ttl must not end. */
		struct change *added = edit->kind == EDIT_DELETE
					       ? journal_find_rule(journal, i, edit->name)
					       : NULL;

		if (added)
			added->expired = true;
	}
}

struct change *journal_find_rule(const change_list *journal, size_t end, const char *name)
{
	while (end--) {
		struct change *change = &journal->items[end];

		if (!change_is_on_set(change) && strcmp(change->edit.name, name) == 0)
			return change->edit.kind == EDIT_ADD ? change : NULL;
	}
	return NULL;
}

static bool file_has_rule(const struct policy *source, const char *name)
{
	uint32_t string = intern_find(&source->strings, name, strlen(name));

	for (size_t i = 0; string != INTERN_NONE && i < source->named.count; i++)
		if (source->named.items[i] >> 32 == string)
			return true;
	return false;
}

bool journal_is_shadowed(const change_list *journal, size_t end, const char *name,
			 const struct policy *source)
{
	bool added = false;

	if (!file_has_rule(source, name))
		return false;
	for (const struct change *change = journal->items; change < journal->items + end;
	     change++) {
		if (change_is_on_set(change) || strcmp(change->edit.name, name) != 0)
			continue;
		if (change->edit.kind == EDIT_DELETE && !added)
			return false;
		added = change->edit.kind == EDIT_ADD;
	}
	return added;
}

double journal_expire(change_list *journal, double now)
{
	double next = INFINITY;

	for (size_t i = 0, count = journal->count; i < count; i++) {
		struct change undoing = journal->items[i];

		if (!undoing.expires || undoing.expired)
			continue;
		double expires = undoing.expires;

		undoing.expires = 0;
		undoing.restores = change_is_on_set(&undoing);
		if (!undoing.restores)
			undoing.edit =
				(struct edit){.kind = EDIT_DELETE, .name = undoing.edit.name};
		undoing.edit.optional = true;
		if (expires <= now && journal_push(journal, &undoing)) {
			journal->items[i].expired = true;
		} else if (expires < next) {
			next = expires;
		}
	}
	return next;
}
