/* Chooses the bits that a node cuts on. */
#pragma once

#include "forest/bits.h"

struct cut_limits {
	unsigned max_bits;
	/* The most that the children's sizes may add up to. */
	double max_copies;
	/* Whether the bits must form at most MAX_RUNS runs. */
	bool few_runs;
	/* A rule stops counting once it has more copies than this. */
	float shed_above;
};

struct forest_cell {
	uint32_t first, size;
	/* The share of the node's packets expected here. */
	float weight;
};

/* One thread's working space. Zero-initialise it and set `build`. */
struct cut_chooser {
	struct build *build;
	ARRAY(struct pattern) sample;
	ARRAY(float) copies;
	index_array members[2];
	ARRAY(struct forest_cell) cells[2];
};

struct cut_choice {
	/* No bits if no cut helps. */
	key_bits mask;
	/* How many other rules a rule can expect in its child, if that is crowded. */
	double rivals;
	/* The bits, best first. */
	uint8_t order[MAX_CUT_BITS];
};

/* Chooses among the bits that are not in `fixed`. */
bool cut_choose(struct cut_chooser *chooser, const struct pattern *rules, size_t count,
		key_bits fixed, struct cut_limits limits, struct cut_choice *choice);
/* The same for a caller that draws its own sample: rule cut_sample_index(i) for each i below the
 * size. */
size_t cut_sample_size(size_t count);
size_t cut_sample_index(size_t i, size_t size, size_t count);
bool cut_choose_by_sample(struct cut_chooser *chooser, const struct pattern *sample, size_t size,
			  size_t count, key_bits fixed, struct cut_limits limits,
			  struct cut_choice *choice);
void cut_chooser_free(struct cut_chooser *chooser);
