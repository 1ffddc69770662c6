/* Decides which rules share a tree. */
#pragma once

#include "forest/cut.h"
#include "forest/pieces.h"

/* Pieces, in order of priority. */
struct forest_group {
	uint32_t *members;
	size_t count;
};

/* Takes the rules that a cut on some fields would copy at most 2^open_bits times. */
struct forest_grouping {
	/* A bit for each field. None takes every rule. */
	unsigned fields, open_bits;
};

struct forest_split {
	struct forest_group taken, left;
	/* Grows with the number of rules taken, and with how well the fields part them. */
	double merit;
};

bool group_split(struct cut_chooser *chooser, const struct pieces *pieces, struct forest_group all,
		 struct forest_grouping grouping, struct forest_split *split);
void split_free(struct build *build, struct forest_split *split);
