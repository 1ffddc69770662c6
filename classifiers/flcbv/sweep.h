/*
 * Produces a field's vectors by walking its elementary intervals from left to right, flipping a
 * rule's bit where its range opens and again where it closes.
 *
 * Intervals with the same rules share a vector. For prefixes that leaves one vector for each of
 * the paper's full nodes: the prefixes that longer ones do not cover completely.
 */
#pragma once

#include "flcbv/encode.h"
#include "weir.h"

struct sweep {
	struct build *build;
	/* An interval's value is the first one with the same rules, which owns their vector. */
	struct weir_interval *intervals;
	uint32_t interval_count;
	/* Ascending. Each is an interval, shifted left by 32, and a rule that flips there. */
	uint64_t *flips;
	size_t flip_count;
	uint32_t vector_count;
	struct encoder encoder;
};

bool sweep_init(struct sweep *sweep, struct build *build, struct vector_shape shape,
		enum key_field field, const struct weir_box *boxes, uint32_t count);

/* The size of all the vectors, judged from about `samples` of them. Exact if that is all. */
bool sweep_measure(struct sweep *sweep, uint32_t samples, size_t *bytes);

/* Writes the vectors, and turns each interval's value into the offset of its vector. */
bool sweep_write(struct sweep *sweep, uint8_t *vectors);
