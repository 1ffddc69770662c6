/*
 * A map is a static search tree over pieces: the intervals and the gaps between them, which
 * together cover every address. Each piece is known by its last address, its end, so the piece
 * that holds an address is the number of ends below that address. Unused slots hold the highest
 * address and are never counted.
 *
 * The tree is complete, so a child's position follows from its parent's and all lookups take the
 * same steps, whatever the addresses. A burst takes each step together and prefetches the next.
 *
 * IPv4 starts with a directory on the top bits. It leads into the lowest level at which one
 * window of FANOUT ends decides, which for well-spread addresses is the one above the leaves.
 *
 * IPv6 rules leave most of the space empty, so there the directory holds the value itself wherever
 * the top bits decide it. Only the other addresses enter the tree.
 */
#pragma once

#include <assert.h>

#include "core/machine.h"
#include "weir.h"

enum {
	MAP_FANOUT = 16,
	MAP_LEAF_PIECES = 8,
	MAP6_NODE_ENDS = 8,
	MAP6_FANOUT = MAP6_NODE_ENDS + 1,
	MAP6_LEAF_PIECES = 4,
	MAP6_DIRECTORY_BITS = 16,
	/* This many levels below the root are small enough to stay in the first cache. */
	MAP6_CACHED_LEVELS = 2,
	/* Enough for 2^32 pieces. */
	MAP_MAX_LEVELS = 10,
};

struct map_leaf {
	uint32_t ends[MAP_LEAF_PIECES];
	uint32_t values[MAP_LEAF_PIECES];
};

/* Level 0 holds each leaf's last end, and each level above the last of every MAP_FANOUT ends. */
struct weir_map {
	_Alignas(64) uint8_t isa;
	/* The directory's entries are positions in level `top`. */
	uint8_t top, shift;
	/* In lines from the start of the map. */
	uint32_t directory, levels[MAP_MAX_LEVELS];
	_Alignas(64) struct map_leaf leaves[];
};

/* IPv6 ends have the top bit of each half flipped, since AVX2 compares only signed numbers. */
static inline int64_t map6_signed(uint64_t half)
{
	return (int64_t)(half ^ 1ULL << 63);
}

/* The last piece's end is never compared. */
struct map6_leaf {
	int64_t upper[MAP6_LEAF_PIECES - 1], lower[MAP6_LEAF_PIECES - 1];
	uint32_t values[MAP6_LEAF_PIECES];
};

/* The ends of all children but the last. */
struct map6_node {
	int64_t upper[MAP6_NODE_ENDS], lower[MAP6_NODE_ENDS];
};

/* The children of level 0 are leaves, and the highest level is one node. */
struct weir_map6 {
	_Alignas(64) uint8_t isa;
	uint8_t level_count;
	/* Whether some piece ends inside a /64. If none does, the upper halves decide. */
	uint8_t needs_lower;
	uint8_t shift;
	/* An entry of the directory that equals `undecided` is no value. */
	uint32_t directory, undecided, levels[MAP_MAX_LEVELS];
	_Alignas(64) struct map6_leaf leaves[];
};

static_assert(sizeof(struct weir_map) == 64 && sizeof(struct map_leaf) == 64, "one line each");
static_assert(sizeof(struct weir_map6) == 64 && sizeof(struct map6_leaf) == 64, "one line each");
static_assert(sizeof(struct map6_node) == 128, "two lines");

static inline void *map_line(const void *map, uint32_t line)
{
	return (char *)map + (size_t)line * 64;
}

static inline enum weir_isa map_isa(enum weir_isa wanted)
{
	enum weir_isa best = weir_best_isa();

	return wanted == WEIR_ISA_BEST || wanted > best ? best : wanted;
}
