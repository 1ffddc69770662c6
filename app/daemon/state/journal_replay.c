/* Replays the journal for tables, which know nothing of expiry. */
#include <stdlib.h>
#include <string.h>

#include "daemon/state/journal.h"
#include "rules/changes/tuple_changes.h"

int journal_compare_sets(const struct change *a, const struct change *b)
{
	int order = strcmp(a->name, b->name);

	return order ? order : (int)a->addresses.kind - (int)b->addresses.kind;
}

int journal_compare_addresses(const void *left, const void *right)
{
	const struct change *a = left, *b = right;
	int order = journal_compare_sets(a, b);

	if (order)
		return order;
	if (a->addresses.low != b->addresses.low)
		return a->addresses.low < b->addresses.low ? -1 : 1;
	return (a->addresses.high > b->addresses.high) - (a->addresses.high < b->addresses.high);
}

static bool push_clipped(change_list *replay, const struct change *bounds, enum change_kind kind,
			 field_value low, field_value high)
{
	struct change change = *bounds;

	change.kind = kind;
	if (low > change.addresses.low)
		change.addresses.low = low;
	if (high < change.addresses.high)
		change.addresses.high = high;
	return vector_push(replay, change);
}

struct set_slice journal_file_entries(const struct policy *source, const struct change *change)
{
	uint32_t index = intern_find(&source->set_names, change->name, strlen(change->name));
	enum family family = (enum family)change->addresses.kind;

	if (index == INTERN_NONE || change_is_on_tuples(change))
		return (struct set_slice){0};
	struct set_slice slice = {.set = &source->sets.items[index].addresses};

	for (size_t end = slice.set->count[family]; slice.first < end;) {
		size_t middle = (slice.first + end) / 2;

		if (address_set_at(slice.set, family, middle).high < change->addresses.low)
			slice.first = middle + 1;
		else
			end = middle;
	}
	slice.end = slice.first;
	while (slice.end < slice.set->count[family] &&
	       address_set_at(slice.set, family, slice.end).low <= change->addresses.high)
		slice.end++;
	return slice;
}

static bool meet(const struct change *a, const struct change *b)
{
	return a->addresses.low <= b->addresses.high && b->addresses.low <= a->addresses.high &&
	       journal_compare_sets(a, b) == 0;
}

static void sort_and_merge(change_list *spans)
{
	size_t kept = 0;

	qsort(spans->items, spans->count, sizeof *spans->items, journal_compare_addresses);
	for (size_t i = 1; i < spans->count; i++) {
		struct change *last = &spans->items[kept], *span = &spans->items[i];

		if (!meet(last, span))
			spans->items[++kept] = *span;
		else if (span->addresses.high > last->addresses.high)
			last->addresses.high = span->addresses.high;
	}
	spans->count = kept + 1;
}

static bool reset_to_file(change_list *replay, const struct change *span,
			  const struct policy *source)
{
	const struct range *range = &span->addresses;
	struct set_slice slice = journal_file_entries(source, span);
	bool pushed = push_clipped(replay, span, CHANGE_SET_REMOVE, range->low, range->high);

	for (size_t i = slice.first; pushed && i < slice.end; i++) {
		struct interval entry = address_set_at(slice.set, (enum family)range->kind, i);

		pushed = push_clipped(replay, span, CHANGE_SET_ADD, entry.low, entry.high);
	}
	return pushed;
}

static bool replay_within(change_list *replay, const struct change *change,
			  const change_list *spans)
{
	size_t first = 0;

	for (size_t end = spans->count; first < end;) {
		size_t middle = (first + end) / 2;
		int order = journal_compare_sets(&spans->items[middle], change);

		if (order ? order < 0 : spans->items[middle].addresses.high < change->addresses.low)
			first = middle + 1;
		else
			end = middle;
	}
	for (; first < spans->count && meet(&spans->items[first], change); first++)
		if (!push_clipped(replay, &spans->items[first], change->kind, change->addresses.low,
				  change->addresses.high))
			return false;
	return true;
}

/* Replays the file and the journal on the spans alone, in one pass however many there are. */
static bool restore(change_list *replay, change_list *spans, const change_list *journal,
		    const struct policy *source)
{
	sort_and_merge(spans);
	for (size_t i = 0; i < spans->count; i++)
		if (!reset_to_file(replay, &spans->items[i], source))
			return false;
	for (size_t i = 0; i < journal->count; i++) {
		const struct change *change = &journal->items[i];

		if (change_is_on_set(change) && !change_is_void(change) && !change->skipped &&
		    !replay_within(replay, change, spans))
			return false;
	}
	return true;
}

/* What a delete finds under its name. */
enum target {
	TARGET_FILE_RULE,
	TARGET_ADDED,
	/*
	 * An added rule that gives way to one in the file. The delete ends only the added one, so
	 * that a rule which was copied into the file outlives its ttl.
	 */
	TARGET_SHADOWED,
};

/* Returns a target for each change from `first` on, to free(), or NULL. */
static uint8_t *find_targets(const change_list *journal, size_t first, const struct policy *source)
{
	uint8_t *targets = calloc(journal->count - first + 1, 1);
	struct intern names = {0};
	bool ok = targets;

	for (size_t i = first; ok && i < journal->count; i++) {
		const struct change *change = &journal->items[i];

		ok = change->kind != CHANGE_DELETE ||
		     intern_add(&names, change->name, strlen(change->name)) != INTERN_NONE;
	}
	struct {
		bool added, gone_from_file;
	} *states = ok ? calloc(names.count + 1, sizeof *states) : NULL;

	for (size_t i = 0; states && names.count && i < journal->count; i++) {
		const struct change *change = &journal->items[i];
		uint32_t name = change_is_on_set(&journal->items[i])
					? INTERN_NONE
					: intern_find(&names, change->name, strlen(change->name));

		if (name == INTERN_NONE)
			continue;
		if (change->kind == CHANGE_DELETE && i >= first && states[name].added)
			targets[i - first] = !states[name].gone_from_file &&
							     policy_has_rule(source, change->name)
						     ? TARGET_SHADOWED
						     : TARGET_ADDED;
		states[name].gone_from_file |= change->kind == CHANGE_DELETE && !states[name].added;
		states[name].added = change->kind == CHANGE_ADD;
	}
	intern_free(&names);
	if (!states) {
		free(targets);
		return NULL;
	}
	free(states);
	return targets;
}

/*
 * An added rule that a reload left without its place must still be deletable. And where it gives
 * way to a rule in the file, the user means both, which takes a second delete.
 */
bool journal_complete_deletes(change_list *journal, size_t first, const struct policy *source)
{
	uint8_t *targets = find_targets(journal, first, source);
	change_list asked = {0};
	bool done = targets && journal_move(&asked, 0, journal, first, journal->count);

	for (size_t i = 0; done && i < asked.count; i++) {
		asked.items[i].optional |= targets[i] != TARGET_FILE_RULE;
		done = journal_push(journal, &asked.items[i]) &&
		       (targets[i] != TARGET_SHADOWED || journal_push(journal, &asked.items[i]));
	}
	journal_free(&asked);
	free(targets);
	return done;
}

bool journal_replay(const change_list *journal, size_t first, const struct policy *source,
		    change_list *replay)
{
	uint8_t *targets = find_targets(journal, first, source);
	change_list spans = {0};
	bool pushed = targets;

	for (size_t i = first; pushed && i < journal->count; i++) {
		const struct change *change = &journal->items[i];

		if (targets[i - first] == TARGET_SHADOWED || change->skipped)
			continue;
		if (change->restores)
			pushed = vector_push(&spans, *change);
		else if (!change_is_void(change))
			pushed = vector_push(replay, *change);
	}
	pushed = pushed && (!spans.count || restore(replay, &spans, journal, source));
	free(spans.items);
	free(targets);
	return pushed;
}
