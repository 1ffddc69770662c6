/*
 * RBRP-RFC, after Pak and Choi, "High Performance and High Scalable Packet Classification
 * Algorithm for Network Security Systems".
 *
 * Recursive flow classification (RFC) maps each field to a class, the values that no rule tells
 * apart, and combines classes through cross-product tables until one rule is left. Those tables
 * grow with the square of the rules, so the address space is cut into partitions with small
 * tables of their own. Cuts on the first address make slabs, and cuts on the second divide a slab
 * into partitions. Either address can be the first.
 *
 * The search for the partition rides in the entries that RFC reads anyway. A lookup reads:
 *
 *   3 lines  first address:  directory, fence, slab entry      -> its class in each partition
 *   3 lines  second address: directory, fence, partition entry -> the partition, and the protocol
 *   2 lines  the interval of each port
 *   1 line   service table:  source port x destination port x protocol -> a main and a side class
 *   1 line   pair table:     second address x first address            -> pair class
 *   1 line   main table:     pair class x main service class           -> local rule
 *   1 line   side table:     second address x side service class       -> local rule
 *   1 line   rule map:       the better local rule -> the box's index
 *
 * The side table has the rules that span their partition's first address. In the pair table they
 * would multiply with the rules that span the second.
 *
 * Local rules count down from the first rule to 1, and 0 is no match. A partition's body thus
 * depends on its own rules only, and can be copied from one build to the next.
 *
 * A group is one such structure over some of the rules. Its offsets count from its own start, in
 * 32-bit words, or in 16-bit cells where a name says so.
 */
#pragma once

#include "core/engine.h"

enum {
	MAX_GROUPS = 64,
	/* Classes and local rules are 16-bit numbers. */
	MAX_CLASSES = UINT16_MAX,
	LINE_WORDS = LINE_BYTES / 4,
	FENCE_ENDS = LINE_WORDS - 1,
	ITEM_ENDS = LINE_WORDS - 3,
	ENTRY_SLOTS = 26,
	WINDOW_SHIFT_BITS = 5,
	/* A rank word has a bit for each of 16 values, set where an interval starts, and in its
	 * upper half the interval of the value before them. */
	RANK_VALUES = 16,
	RANK_WORDS = (UINT16_MAX + 1) / RANK_VALUES,
	TAG_RANK_WORDS = (UINT8_MAX + 1) / RANK_VALUES,
};

/* Cell offsets are 32 bits wide. */
#define MAX_GROUP_BYTES (8ULL << 30)

/* Picks item min((max(key, low) - low) >> shift, last) of an array. */
struct window {
	uint32_t array;
	uint32_t low;
	/* last << WINDOW_SHIFT_BITS | shift */
	uint32_t last_and_shift;
};

/*
 * A directory is an array of these. A key goes to the fence that the window picks, plus one for
 * each of the ends that it passes. An item uses only one of the two ways.
 */
struct directory_item {
	uint32_t ends[ITEM_ENDS];
	struct window fences;
};

/* Consecutive intervals of an address. A key lies in the first whose end it does not pass. */
struct fence {
	uint32_t ends[FENCE_ENDS];
	uint32_t first_entry;
};

/*
 * The integrated entry, one for each interval of the first address. Partitions share a slot
 * where a slab has more of them than fit. A group whose slabs all have few stores only the first
 * 16 or 32 bytes.
 */
struct slab_entry {
	struct window second_directory;
	uint16_t classes[ENTRY_SLOTS];
};

/* One for each interval of the second address in each slab. */
struct partition_entry {
	uint32_t pair_row_cell, side_row_cell, main_table_cell;
	/*
	 * The rule map ends here. Then come a struct extension, the rank words of the source port
	 * and of the destination port, and the service table.
	 */
	uint32_t body;
	uint16_t main_columns, dst_port_intervals;
	uint8_t slot, last_proto_interval;
	/* The logarithm of each port's number of rank words. A port that no rule names has one. */
	uint8_t src_port_bits, dst_port_bits;
	/* Like rank words, for 32 protocols each. */
	uint8_t proto_before[8];
	uint32_t proto_starts[8];
};

/*
 * Refines both service classes by tag and context, through one more table for each. All zero in a
 * partition whose rules name neither. Offsets count from the body.
 */
struct extension {
	/* The tag's rank words, then the context's: one word if it has one interval. */
	uint32_t ranks;
	uint32_t main_table_cell, side_table_cell;
	uint16_t tag_intervals, context_intervals;
};

struct group_header {
	/* In bytes from the start of the image. */
	uint64_t start;
	struct window first_directory;
	uint32_t first_rule;
	/* KEY_SRC or KEY_DST. */
	uint8_t first_field;
	/* A slab entry takes 1 << entry_bits words. */
	uint8_t entry_bits;
	/* Whether any partition has an extension. */
	bool extended;
	/* Whether the group outgrows a core's own caches, so that prefetching pays. */
	bool large;
};

struct rbrp_image {
	uint32_t group_count;
	/* Ordered by first rule. */
	struct group_header groups[];
};

_Static_assert(sizeof(struct slab_entry) == LINE_BYTES, "an integrated entry is one line");
_Static_assert(sizeof(struct partition_entry) == LINE_BYTES, "an integrated entry is one line");
_Static_assert(sizeof(struct fence) == LINE_BYTES, "a fence is one line");
_Static_assert(sizeof(struct directory_item) == LINE_BYTES, "a directory item is one line");
_Static_assert(sizeof(struct extension) == 16, "an extension is one aligned record");
_Static_assert(offsetof(struct partition_entry, main_columns) == 16 &&
		       offsetof(struct partition_entry, proto_starts) == 32,
	       "the lookup reads the head of a partition entry as two records");

static inline enum key_field other_address(enum key_field field)
{
	return field == KEY_SRC ? KEY_DST : KEY_SRC;
}

DECLARE_LOOKUPS(rbrp_lookup);
