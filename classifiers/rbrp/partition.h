/*
 * Binary ruleset partitioning (the paper's Algorithm 1) and its recursion over fields
 * (Algorithm 2).
 *
 * A cut goes to the interval boundary that the fewest rules cross, and stays if the two halves
 * cost less than the whole. Only the middle third of the rules' edges are candidates, since the
 * fewest crossings alone would peel off one interval at a time. Among equals the roundest value
 * wins, which a small edit of the rules rarely moves, so cached partitions stay useful. If that cut
 * does not pay, the boundary that the most rules share gets a try.
 */
#pragma once

#include "core/array.h"

struct rbrp_partition {
	struct weir_box region;
	/* The boxes that overlap the region, ascending. From build_alloc(). */
	uint32_t *members;
	uint32_t count;
	/* Zero until it is known. */
	double cost;
};

typedef ARRAY(struct rbrp_partition) partition_array;

struct partitioner {
	struct build *build;
	const struct weir_box *boxes;
	/* In the order of cutting. */
	const enum key_field *fields;
	unsigned field_count;
	/* The paper's O_T while `field` is being cut. Positive. */
	double (*cost)(const void *context, const struct rbrp_partition *partition,
		       enum key_field field, unsigned thread);
	const void *context;
	/* Passed on to cost(). */
	unsigned thread;
	/* Each leaf takes its cost from this. Below zero the case is lost, and cutting stops. */
	double room;
};

/* The lower the better: fewest rules copied, then the roundest value, which is not 0. */
static inline uint64_t cut_score(uint32_t crossing, uint32_t value)
{
	return (uint64_t)crossing * 32 + 31 - __builtin_ctz(value);
}

/*
 * Appends the leaves of the partition decision tree from left to right, so partitions that share
 * a range of the first field are adjacent. Takes over the members of `whole`.
 */
bool rbrp_partition_tree(struct partitioner *partitioner, struct rbrp_partition whole,
			 partition_array *leaves);
