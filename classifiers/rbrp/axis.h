/* RFC's first phase: one field of a partition's boxes, as intervals and as classes. */
#pragma once

#include "rbrp/classes.h"

/* Both ends are included. */
struct rbrp_span {
	uint32_t first, last;
};

struct rbrp_axis {
	/* Ascending from 0. */
	uint32_t *starts;
	uint32_t count;
	/* The intervals of each box. */
	struct rbrp_span *spans;
};

bool rbrp_axis_build(struct scratch *scratch, struct rbrp_axis *axis, enum key_field field,
		     const struct weir_box *boxes, uint32_t count);

/* The classes of the intervals under the listed boxes, each of which is an item. */
bool rbrp_axis_classes(struct scratch *scratch, const struct rbrp_axis *axis,
		       const uint32_t *members, uint32_t count, struct classes *classes);

/*
 * The span of classes of each member, in their order. A class that has a box first
 * appears inside that box, so the box's classes are consecutive.
 */
bool rbrp_axis_class_spans(const struct rbrp_axis *axis, const struct classes *classes,
			   const uint32_t *members, uint32_t count, struct rbrp_span **spans);

/* Fills zeroed rank words (see layout.h) for an axis of at most 65,536 values. */
void rbrp_axis_write_ranks(const struct rbrp_axis *axis, uint32_t *words, uint32_t word_count);

static inline uint32_t span_size(struct rbrp_span span)
{
	return span.last - span.first + 1;
}
