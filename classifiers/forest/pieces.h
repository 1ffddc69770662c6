#pragma once

#include "forest/layout.h"

/* The ruleset, without its blankets, as boxes that each take one leaf slot. In order of priority.
 */
struct pieces {
	const struct weir_box *boxes;
	/* Each piece's rule. NULL if that is the piece's own number. */
	const uint32_t *rules;
	uint32_t count;
	unsigned fields;
	/* For each tag, its first blanket or WEIR_NO_MATCH. */
	uint32_t blankets[TAGS];
};

static inline uint32_t piece_rule(const struct pieces *pieces, uint32_t piece)
{
	return pieces->rules ? pieces->rules[piece] : piece;
}

/* Once every tag has a blanket, the rules that follow are left out. */
bool pieces_make(struct build *build, const struct weir_box *boxes, uint32_t count,
		 struct pieces *pieces);
