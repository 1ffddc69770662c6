#include "rbrp/axis.h"

#include "core/sort.h"
#include "rbrp/layout.h"

bool rbrp_axis_build(struct scratch *scratch, struct rbrp_axis *axis, enum key_field field,
		     const struct weir_box *boxes, uint32_t count)
{
	/* A value that starts an interval, above the box's number times two, plus one past its end.
	 */
	uint64_t *edges;
	uint32_t edge_count = 0, interval = 0;

	if (!scratch_new(scratch, edges, 2 * count) || !scratch_new(scratch, axis->spans, count))
		return false;
	for (uint32_t i = 0; i < count; i++) {
		uint64_t low = key_field(&boxes[i].low, field);
		uint64_t high = key_field(&boxes[i].high, field);

		if (low)
			edges[edge_count++] = low << 32 | 2 * i;
		if (high < key_field_max(field))
			edges[edge_count++] = (high + 1) << 32 | (2 * i + 1);
		axis->spans[i].last = UINT32_MAX;
	}
	if (!sort_by_bits(scratch->build, edges, edge_count, 32, 32 + field_bits(field)) ||
	    !scratch_new(scratch, axis->starts, edge_count + 1))
		return false;
	for (uint32_t i = 0; i < edge_count; i++) {
		struct rbrp_span *span = &axis->spans[(uint32_t)edges[i] / 2];

		interval += edges[i] >> 32 != axis->starts[interval];
		axis->starts[interval] = edges[i] >> 32;
		if (edges[i] & 1)
			span->last = interval - 1;
		else
			span->first = interval;
	}
	for (uint32_t i = 0; i < count; i++)
		axis->spans[i].last = MIN_OF(axis->spans[i].last, interval);
	axis->count = interval + 1;
	return true;
}

bool rbrp_axis_classes(struct scratch *scratch, const struct rbrp_axis *axis,
		       const uint32_t *members, uint32_t count, struct classes *classes)
{
	if (!rbrp_classes_begin(classes, scratch, axis->count))
		return false;
	for (uint32_t i = 0; i < count; i++) {
		struct rbrp_span span = axis->spans[members[i]];

		if (!rbrp_classes_next_item(classes, members[i], false) ||
		    !rbrp_classes_cover(classes, span.first, span_size(span)))
			return false;
	}
	return rbrp_classes_finish(classes);
}

bool rbrp_axis_class_spans(const struct rbrp_axis *axis, const struct classes *classes,
			   const uint32_t *members, uint32_t count, struct rbrp_span **spans)
{
	/* How many classes appear before each interval. */
	uint32_t *seen;

	if (!scratch_new(classes->scratch, seen, axis->count + 1) ||
	    !scratch_new(classes->scratch, *spans, count))
		return false;
	for (uint32_t i = 0; i < axis->count; i++)
		seen[i + 1] = MAX_OF(seen[i], class_of_cell(classes, i) + 1U);
	for (uint32_t i = 0; i < count; i++) {
		struct rbrp_span span = axis->spans[members[i]];

		(*spans)[i] = (struct rbrp_span){seen[span.first], seen[span.last + 1] - 1};
	}
	return true;
}

void rbrp_axis_write_ranks(const struct rbrp_axis *axis, uint32_t *words, uint32_t word_count)
{
	uint32_t next = 1;

	for (uint32_t word = 0; word < word_count; word++) {
		words[word] = (next - 1) << 16;
		for (; next < axis->count && axis->starts[next] / RANK_VALUES == word; next++)
			words[word] |= 1U << axis->starts[next] % RANK_VALUES;
	}
}
