#include "daemon/state/journal.h"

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
	char *block = malloc(strlen(copy.name) + (copy.text ? strlen(copy.text) : 0) +
			     (copy.anchor ? strlen(copy.anchor) : 0) + 3);

	if (!block || !vector_reserve(journal, 1)) {
		free(block);
		return false;
	}
	char *space = stpcpy(block, copy.name) + 1;

	copy.name = block;
	copy.text = place_string(&space, copy.text);
	copy.anchor = place_string(&space, copy.anchor);
	journal->items[journal->count++] = copy;
	return true;
}

void journal_drop(change_list *journal, size_t first, size_t end)
{
	if (first == end)
		return;
	for (size_t i = first; i < end; i++)
		free((char *)journal->items[i].name);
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

bool journal_copy(change_list *journal, const struct change *changes, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (!journal_push(journal, &changes[i]))
			return false;
	return true;
}

bool journal_copy_live(change_list *journal, const struct change *changes, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (!change_is_void(&changes[i]) && !journal_push(journal, &changes[i]))
			return false;
	return true;
}

bool journal_move(change_list *journal, size_t at, change_list *from, size_t first, size_t end)
{
	size_t count = end - first, size = sizeof *journal->items;

	if (!count)
		return true;
	if (!vector_reserve(journal, count))
		return false;
	memmove(journal->items + at + count, journal->items + at, (journal->count - at) * size);
	memcpy(journal->items + at, from->items + first, count * size);
	memmove(from->items + first, from->items + end, (from->count - end) * size);
	journal->count += count;
	from->count -= count;
	return true;
}

void journal_settle(change_list *journal, size_t first)
{
	for (size_t i = first; i < journal->count; i++)
		journal->items[i].optional = true;
}

static bool is_due(const struct change *change, double now)
{
	return change->expires && !change->expired && change->expires <= now;
}

static bool undo(change_list *journal, size_t index)
{
	struct change undoing = journal->items[index];

	undoing.expires = 0;
	undoing.restores = change_is_on_set(&undoing);
	if (!undoing.restores)
		undoing = (struct change){
			.kind = CHANGE_DELETE, .name = undoing.name, .on_trial = undoing.on_trial};
	undoing.optional = true;
	if (!journal_push(journal, &undoing))
		return false;
	journal->items[index].expired = true;
	return true;
}

/* A rule that was deleted may have come back under its name, and the old ttl must not end that. */
static bool expire_rules(change_list *journal, const struct intern *names, double now)
{
	bool *passed = calloc(names->count, sizeof *passed), done = passed;

	for (size_t i = journal->count; done && i--;) {
		const struct change *change = &journal->items[i];
		uint32_t name = change_is_on_set(change)
					? INTERN_NONE
					: intern_find(names, change->name, strlen(change->name));

		if (name == INTERN_NONE || passed[name])
			continue;
		passed[name] = true;
		done = !is_due(change, now) || undo(journal, i);
	}
	free(passed);
	return done;
}

double journal_expire(change_list *journal, double now)
{
	struct intern names = {0};
	double next = INFINITY;
	bool done = true;

	for (size_t i = 0, count = journal->count; i < count; i++) {
		const struct change *change = &journal->items[i];

		if (is_due(change, now) && change_is_on_set(change))
			done &= undo(journal, i);
		else if (is_due(change, now))
			done &= intern_add(&names, change->name, strlen(change->name)) !=
				INTERN_NONE;
		else if (change->expires > now && !change->expired)
			next = fmin(next, change->expires);
	}
	if (names.count)
		done &= expire_rules(journal, &names, now);
	intern_free(&names);
	return done ? next : now;
}
