/* Compares candidate forests by running the counting lookup over made-up traffic. */
#pragma once

#include "forest/image.h"

struct judge {
	struct build *build;
	struct weir_key *keys;
	size_t key_count;
	ARRAY(char) image;
};

bool judge_init(struct judge *judge, struct build *build, const struct pieces *pieces);

/* Estimates the cycles of a lookup. */
bool judge_draft(struct judge *judge, const struct draft_forest *draft, double *cycles);

/* In a finished image, marks trees as shallow and joins waves wherever that is cheaper. */
void judge_waves(const struct judge *judge, struct forest *forest, size_t size);
