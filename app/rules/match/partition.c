#include "rules/match/partition.h"

#include <stdlib.h>
#define XXH_INLINE_ALL
#include <xxhash.h>

#include "base/intern.h"

/* The next place where a list starts or stops holding values. */
struct edge {
	field_value value;
	uint32_t list;
	/* Twice the index of the interval, plus one at its end. */
	uint32_t index;
};

static struct interval interval_at(struct value_list list, size_t index)
{
	return list.wide ? list.wide[index]
			 : (struct interval){list.narrow[index].low, list.narrow[index].high};
}

static void sift_down(struct edge *heap, size_t count, size_t at)
{
	struct edge moving = heap[at];

	for (size_t child; (child = 2 * at + 1) < count; at = child) {
		child += child + 1 < count && heap[child + 1].value < heap[child].value;
		if (heap[child].value >= moving.value)
			break;
		heap[at] = heap[child];
	}
	heap[at] = moving;
}

/* Says whether the list has another edge. */
static bool advance(struct edge *edge, struct value_list list, field_value max)
{
	if (++edge->index == 2 * list.count)
		return false;
	struct interval interval = interval_at(list, edge->index / 2);

	edge->value = edge->index % 2 ? interval.high + 1 : interval.low;
	return edge->index % 2 == 0 || interval.high < max;
}

/*
 * A class is known by the sum of a 128-bit random number for each list that holds it. The numbers
 * are new for each sweep, so no file can make two sums meet but by a chance of 2^-128 a pair.
 */
static field_value number_of(uint32_t list, uint64_t seed)
{
	XXH128_hash_t hash = XXH3_128bits_withSeed(&list, sizeof list, seed);

	return (field_value)hash.high64 << 64 | hash.low64;
}

static bool sweep(struct partition *partition, const struct value_list *lists, struct edge *heap,
		  size_t count)
{
	uint64_t seed = (uint64_t)arc4random() << 32 | arc4random();
	struct interval piece = {0};
	struct intern sums = {0};
	field_value sum = 0;
	bool ok = true, met_unlisted = false;

	for (bool more = true; more && ok; piece.low = piece.high + 1) {
		while (count && heap->value == piece.low) {
			field_value number = number_of(heap->list, seed);

			sum += heap->index % 2 ? -number : number;
			if (!advance(heap, lists[heap->list], partition->max))
				*heap = heap[--count];
			sift_down(heap, count, 0);
		}
		more = count;
		piece.high = count ? heap->value - 1 : partition->max;
		uint32_t class = !sum && met_unlisted ? partition->unlisted
						      : intern_add(&sums, &sum, sizeof sum);

		if (!sum) {
			partition->unlisted = class;
			met_unlisted = true;
		}
		ok = class != INTERN_NONE &&
		     (class < partition->firsts.count ||
		      vector_push(&partition->firsts, piece.low)) &&
		     partition->add_piece(partition->user, piece, class, sum != 0);
	}
	intern_free(&sums);
	return ok;
}

bool partition_make(struct partition *partition, const struct value_list *lists, size_t count)
{
	struct edge *heap = calloc(count + 1, sizeof *heap);
	size_t used = 0;

	if (!heap)
		return false;
	for (size_t i = 0; i < count; i++)
		if (lists[i].count)
			heap[used++] = (struct edge){interval_at(lists[i], 0).low, i, 0};
	for (size_t i = used; i--;)
		sift_down(heap, used, i);
	bool ok = sweep(partition, lists, heap, used);

	free(heap);
	return ok;
}

static size_t first_class_from(const struct partition *partition, size_t low, field_value value)
{
	size_t high = partition->firsts.count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (partition->firsts.items[middle] < value)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

bool partition_runs(const struct partition *partition, struct value_list list, run_list *runs)
{
	size_t start = runs->count, end = 0, classes = partition->firsts.count;

	for (size_t i = 0; i < list.count && end < classes; i++) {
		struct interval interval = interval_at(list, i);

		if (interval.high < partition->firsts.items[end])
			continue;
		size_t first = first_class_from(partition, end, interval.low);
		bool joins = runs->count > start && runs->items[runs->count - 1].last + 1 == first;

		end = interval.high >= partition->max
			      ? classes
			      : first_class_from(partition, first, interval.high + 1);
		if (first < end && joins)
			runs->items[runs->count - 1].last = end - 1;
		else if (first < end && !vector_push(runs, (struct class_run){first, end - 1}))
			return false;
	}
	return true;
}

void partition_free(struct partition *partition)
{
	free(partition->firsts.items);
}
