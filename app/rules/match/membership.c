#include "rules/match/membership.h"

#include <stdlib.h>

/* Bytes of bitmaps that a sweep may hash, and may keep. */
#define MAX_HASHED_BYTES ((size_t)8 << 30)
#define MAX_KEPT_BYTES ((size_t)256 << 20)

/* The next place where a set starts or stops holding addresses. */
struct edge {
	field_value address;
	const struct address_set *set;
	uint32_t position;
	/* Twice the index of the interval, plus one at its end. */
	size_t index;
};

static void sift_down(struct edge *heap, size_t count, size_t at)
{
	struct edge moving = heap[at];

	for (size_t child; (child = 2 * at + 1) < count; at = child) {
		child += child + 1 < count && heap[child + 1].address < heap[child].address;
		if (heap[child].address >= moving.address)
			break;
		heap[at] = heap[child];
	}
	heap[at] = moving;
}

/* Says whether the set has another edge. */
static bool advance(struct edge *edge, enum family family)
{
	if (++edge->index == 2 * edge->set->count[family])
		return false;
	struct interval interval = address_set_at(edge->set, family, edge->index / 2);

	edge->address = edge->index % 2 ? interval.high + 1 : interval.low;
	return edge->index % 2 == 0 || interval.high < field_max(FIELD_SRC, family);
}

static bool sweep(struct membership *membership, struct edge *heap, size_t count, uint8_t *bitmap,
		  size_t size)
{
	size_t hashed = 0;

	for (size_t i = count; i--;)
		sift_down(heap, count, i);
	while (count && !membership->overflowed) {
		struct interval span = {heap->address, field_max(FIELD_SRC, membership->family)};

		while (count && heap->address == span.low) {
			bitmap[heap->position / 8] ^= 1 << heap->position % 8;
			if (!advance(heap, membership->family))
				*heap = heap[--count];
			sift_down(heap, count, 0);
		}
		if (count)
			span.high = heap->address - 1;
		uint32_t combination = intern_add(&membership->combinations, bitmap, size);

		if (combination == INTERN_NONE ||
		    (combination && !membership_add_span(membership, span, combination)))
			return false;
		hashed += size;
		membership->overflowed = hashed > MAX_HASHED_BYTES ||
					 membership->combinations.bytes > MAX_KEPT_BYTES;
	}
	return true;
}

bool membership_sweep(struct membership *membership, const struct program *program,
		      const bool *used)
{
	struct edge *heap = calloc(program->set_count + 1, sizeof *heap);
	uint8_t *bitmap = calloc(program->set_count / 8 + 1, 1);
	uint32_t positions = 0;
	size_t count = 0;

	membership->positions = calloc(program->set_count + 1, sizeof *membership->positions);
	bool ok = heap && bitmap && membership->positions;

	for (size_t i = 0; i < program->set_count && ok; i++) {
		const struct address_set *set = &program->sets[i];

		if (!used[i])
			continue;
		if (set->count[membership->family])
			heap[count++] = (struct edge){
				address_set_at(set, membership->family, 0).low, set, positions, 0};
		membership->positions[i] = positions++;
	}
	ok = ok && intern_add(&membership->combinations, bitmap, positions / 8 + 1) == 0 &&
	     sweep(membership, heap, count, bitmap, positions / 8 + 1);
	free(heap);
	free(bitmap);
	return ok;
}

void membership_free(struct membership *membership)
{
	intern_free(&membership->combinations);
	free(membership->spans.items);
	free(membership->spans6.items);
	free(membership->positions);
}

bool membership_holds(const struct membership *membership, uint32_t combination, uint32_t set)
{
	const uint8_t *bitmap = intern_get(&membership->combinations, combination);

	return bitmap[membership->positions[set] / 8] >> membership->positions[set] % 8 & 1;
}

bool membership_add_span(struct membership *membership, struct interval addresses, uint32_t value)
{
	if (membership->family == FAMILY_IPV4)
		return vector_push(&membership->spans,
				   (struct map_interval){addresses.low, addresses.high, value});
	return vector_push(&membership->spans6,
			   (struct map_interval6){address6_pack(addresses.low),
						  address6_pack(addresses.high), value});
}

size_t membership_span_count(const struct membership *membership)
{
	return membership->spans.count + membership->spans6.count;
}

uint32_t membership_span(const struct membership *membership, size_t index,
			 struct interval *addresses)
{
	if (membership->family == FAMILY_IPV4) {
		const struct map_interval *span = &membership->spans.items[index];

		*addresses = (struct interval){span->low, span->high};
		return span->value;
	}
	const struct map_interval6 *span = &membership->spans6.items[index];

	*addresses = (struct interval){address6_unpack(span->low), address6_unpack(span->high)};
	return span->value;
}

size_t membership_map_size(const struct membership *membership)
{
	if (membership->family == FAMILY_IPV4)
		return address_map_size(membership->spans.items, membership->spans.count);
	return address_map6_size(membership->spans6.items, membership->spans6.count);
}

void membership_map_init(const struct membership *membership, void *memory, enum weir_isa isa)
{
	if (membership->family == FAMILY_IPV4)
		address_map_init(memory, membership->spans.items, membership->spans.count, 0, isa);
	else
		address_map6_init(memory, membership->spans6.items, membership->spans6.count, 0,
				  isa);
}
