/*
 * The size of a partition's tables, judged from one pass over its rules. It stands in for the
 * paper's O_T, and lets a build that cannot fit be abandoned before any table is allocated.
 */
#pragma once

#include "rbrp/partition.h"

struct estimator {
	const struct weir_box *boxes;
	enum key_field first_field;
	bool has_side;
	/* For each address, how many rules start before each of its 1 << bin_bits bins. */
	uint32_t *rules_before[2];
	unsigned bin_bits;
	/* Room to count distinct values, for each thread. */
	uint64_t *sketches;
	size_t sketch_words;
};

struct estimate {
	double bytes;
	/* The largest class or rule count, over its limit. Above 1 the tables cannot be built. */
	double load;
};

/* The caller has set `boxes` and `has_side`. Also chooses `first_field`. */
bool rbrp_estimator_begin(struct build *build, struct estimator *estimator, const uint32_t *members,
			  uint32_t count);
void rbrp_estimator_end(struct build *build, struct estimator *estimator);

/* Whether a box spans so many of the rules on an address that cuts there would often copy it. */
bool rbrp_estimator_is_wide(const struct estimator *estimator, const struct weir_box *box,
			    enum key_field field);

struct estimate rbrp_estimate_tables(const struct estimator *estimator,
				     const struct rbrp_partition *partition, unsigned thread);

/* The cost function of a struct partitioner whose context is an estimator. */
double rbrp_estimate_cost(const void *context, const struct rbrp_partition *partition,
			  enum key_field field, unsigned thread);
