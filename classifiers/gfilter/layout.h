/*
 * gfilter: recursive regions with a cover rule, cross rules and fallback structures.
 *
 * From Geraci, Pellegrini, Pisati and Rizzo, "Packet Classification via Improved Space
 * Decomposition Techniques". A region keeps the best rule that covers it whole. Rules that span
 * it on an axis go to a fallback structure, which does not divide that axis. The others are
 * cross rules, and go to the cells of a uniform grid, each a region in turn. A few rules are
 * just listed in an array.
 *
 * The paper's lookup recurses. Here it needs no stack, because what is left to do after a region
 * is the same for every key in it: its fallback structures, its cover rule, and then what was
 * left after its parent. Each array names that remainder by a link. So a packet descends grids to
 * an array, scans it, and follows the link, until nothing left can beat its match.
 */
#pragma once

#include "core/engine.h"
#include "core/leaf.h"

enum {
	/* A grid divides this many of the key's fields at most. */
	GRID_AXES = 2,
	CUT_BITS_SHIFT = 8,
	COLUMN_CUT_SHIFT = 16,
	LINK_BITS = 27,
	/* The link after which nothing is left. */
	LAST_LINK = 0,
	MAX_ARRAY_PAIRS = (1 << (32 - LINK_BITS)) - 1,
};

#define ARRAY_FLAG 0x80000000U

/* A region. It holds its own shape, so that a level of the descent costs one load. */
struct gfilter_entry {
	/* A grid's first cell, or ARRAY_FLAG and a leaf's number or a pair array's first word. */
	uint32_t target;
	/*
	 * A grid has a cut for its rows in the low half, and one for its columns in the high half.
	 * An array has its link in the low LINK_BITS and, if it is of pairs, their number above.
	 */
	uint32_t shape;
};

_Static_assert(sizeof(struct gfilter_entry) == 8, "eight cells to a line");

/* A cut numbers cells by `bits` bits of the key, which may be none, from `position` up. */
static inline uint32_t cut_code(unsigned position, unsigned bits)
{
	return position | bits << CUT_BITS_SHIFT;
}

struct gfilter_link {
	struct gfilter_entry next;
	/* No rule in `next` or after it is better. WEIR_NO_MATCH when nothing is left. */
	uint32_t best_rule;
	/* A rule that every key which gets here matches, or WEIR_NO_MATCH. */
	uint32_t cover_rule;
};

_Static_assert(sizeof(struct gfilter_link) == 16, "four links to a line");

/*
 * If every rule is just two address prefixes, arrays are not leaves but pair arrays: n source
 * codes, n destination codes, then n labels, a word each. A code is the prefix followed by a one
 * and zeros. A host address leaves no room for the one, so the label flags it.
 */
enum {
	PAIR_WORDS = 3,
	PAIR_SRC_HOST = 1,
	PAIR_DST_HOST = 2,
	PAIR_RULE_SHIFT = 2,
};

struct gfilter_image {
	_Alignas(LINE_BYTES) struct gfilter_entry root;
	/* Offsets of line-aligned sections. `pairs` is 0 when arrays are leaves. */
	size_t cells, links, pairs;
	struct leaf_section leaves;
};

_Static_assert(sizeof(struct gfilter_image) == LINE_BYTES, "the header is one line");

DECLARE_LOOKUPS(gfilter_lookup);
