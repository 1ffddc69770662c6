/*
 * A linear scan turned inside out. The headers are sorted by each of three fields. Each box, in
 * order, takes the field on which it spans the fewest headers, and tests just those.
 */
#include "tools/gen/reference.h"

#include <stdlib.h>

enum {
	AXES = 3
};

struct entry {
	struct weir_address6 value;
	uint32_t header;
};

struct scan {
	const struct trace *trace;
	uint32_t *matches;
	struct entry *sorted[AXES];
	size_t count;
};

static field_value axis_value(const struct weir_key6 *key, int axis)
{
	return axis == 2 ? key->dst_port : address6_unpack(axis ? key->dst : key->src);
}

static int by_value(const void *left, const void *right)
{
	field_value a = address6_unpack(((const struct entry *)left)->value);
	field_value b = address6_unpack(((const struct entry *)right)->value);

	return (a > b) - (a < b);
}

static size_t count_below(const struct scan *scan, int axis, field_value value)
{
	size_t low = 0, high = scan->count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (address6_unpack(scan->sorted[axis][middle].value) < value)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* Returns how many headers it looked at. */
static size_t apply_box(struct scan *scan, const struct weir_box6 *box, uint32_t index)
{
	const struct entry *entries = scan->sorted[0];
	size_t count = scan->count;

	for (int axis = 0; axis < AXES && count > 16; axis++) {
		field_value high = axis_value(&box->high, axis);
		size_t first = count_below(scan, axis, axis_value(&box->low, axis));
		size_t end = high == ADDRESS6_MAX ? scan->count : count_below(scan, axis, high + 1);

		if (end - first < count) {
			entries = scan->sorted[axis] + first;
			count = end - first;
		}
	}
	for (size_t i = 0; i < count; i++) {
		struct weir_key6 key = trace_get(scan->trace, entries[i].header);

		if (box6_holds(box, &key) && scan->matches[entries[i].header] == WEIR_NO_MATCH)
			scan->matches[entries[i].header] = index;
	}
	return count;
}

static void forget_answered(struct scan *scan)
{
	size_t kept = 0;

	for (int axis = 0; axis < AXES; axis++) {
		struct entry *entries = scan->sorted[axis];

		kept = 0;
		for (size_t i = 0; i < scan->count; i++)
			if (scan->matches[entries[i].header] == WEIR_NO_MATCH)
				entries[kept++] = entries[i];
	}
	scan->count = kept;
}

bool reference_classify(const struct box_list *list, const struct trace *trace, uint32_t *matches)
{
	struct entry *entries = calloc(trace->count + 1, AXES * sizeof *entries);
	struct scan scan = {.trace = trace, .matches = matches, .count = trace->count};

	if (!entries)
		return false;
	for (int axis = 0; axis < AXES; axis++) {
		scan.sorted[axis] = entries + axis * trace->count;
		for (uint32_t i = 0; i < trace->count; i++) {
			struct weir_key6 key = trace_get(trace, i);

			scan.sorted[axis][i] =
				(struct entry){address6_pack(axis_value(&key, axis)), i};
			matches[i] = WEIR_NO_MATCH;
		}
		qsort(scan.sorted[axis], trace->count, sizeof *entries, by_value);
	}
	for (size_t i = 0, work = 0; i < list->count && scan.count; i++) {
		struct weir_box6 box = box_list_get(list, i);

		work += apply_box(&scan, &box, i);
		if (work > 8 * scan.count) {
			forget_answered(&scan);
			work = 0;
		}
	}
	free(entries);
	return true;
}
