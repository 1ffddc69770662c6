/*
 * A matcher in memory: for each list of steps, a classifier table and what surrounds it.
 *
 * A table knows only keys, so the context is folded into the key. A field that conditions test is a
 * dimension. Its values fall into the few classes that the conditions tell apart, and the class is
 * a digit of a number in a slot of the key: `tag`, `context`, or a port or address that no step
 * narrows. Set membership is a dimension too, found through one address map. A step becomes one row
 * for each run of numbers that meets its condition.
 *
 * Steps that do not fit one key together are split into groups, each with a table of its own, and
 * the first step of any group wins. A test that still has no place is left out of the rows and is
 * made after the lookup.
 *
 * Most steps settle a packet. After any other it is looked up again, at a higher level. The level
 * is one more dimension, which hides the steps that the packet has passed: see levels.c.
 */
#pragma once

#include "rules/match/patch.h"

enum {
	MAX_GROUPS = 12,
	/* A dimension with more values than this is searched, and not indexed. */
	MAX_INDEXED = 1 << 16,
};

/* The pseudo-field of the level. */
#define FIELD_LEVEL FIELD_COUNT
#define NO_LEVEL UINT32_MAX

struct dimension {
	uint8_t field;
	/* The 32-bit word of a key that its code is added to. */
	uint8_t word;
	uint32_t mask;
	/* By value, by interval if there are `starts`, and for sets by the address map's value. */
	uint32_t *codes;
	uint64_t *starts;
	size_t start_count;
};

struct step_group {
	struct weir_table *table;
	/* Whether it takes IPv4 keys. One for IPv6 does too, if its steps leave the addresses open.
	 */
	bool narrow;
	/* Whether the packet's own key will not do, and the bits of it that are kept. */
	bool translates;
	uint32_t kept[4];
	/* The level's dimension has no codes if all of its steps are seen at every level. */
	struct dimension level, *dimensions;
	unsigned dimension_count;
	size_t row_count;
	/* By row, and one more for no match. Empty if row and step are the same. */
	struct weir_pages steps;
};

struct resume {
	/* By enum turn, less one. NO_LEVEL if the packet cannot go on that way. */
	uint32_t levels[3];
	/* For the first two turns: the next step, if all the packets come to the same. Else
	 * NO_STEP. */
	uint32_t next[2];
	/* Its rows leave a test out. */
	bool inexact;
};

struct list_tables {
	const struct step_list *list;
	struct step_group *groups;
	unsigned group_count;
	/* By step. */
	struct weir_pages verdicts;
	/* NULL if no packet is looked up twice. */
	struct resume *resumes;
	/* Whether one lookup settles every packet, and whether any step is inexact. */
	bool all_settle, inexact;
	/* The bit of each address that goes through the map. */
	uint8_t mapped_sides;
	struct weir_pages map;
	/* No step from here on depends on the order of packets. */
	size_t ordered_end;
	/* Those that test a named set. */
	struct step_numbers set_steps;
};

struct matcher {
	field_set needs;
	unsigned hooks;
	const struct patch *patch;
	const struct program *program;
	struct list_tables lists[HOOK_COUNT][FAMILY_COUNT];
	/* A copy owns its groups, tables and pages. A patched matcher owns nothing. */
	bool is_copy;
};

union keys {
	struct weir_key narrow[BURST];
	struct weir_key6 wide[BURST];
};

/* The packets of one family on their way through one list. Its arrays go by position in `packets`.
 */
struct lookup {
	const struct list_tables *tables;
	const struct burst *burst;
	unsigned count;
	uint8_t packets[BURST];
	/* Their own keys: in the burst if they lie side by side there, and else in `gathered`. */
	const void *own_keys;
	_Alignas(64) union keys gathered, keys[MAX_GROUPS];
};

/* Finds each packet's first step. Like all `steps` here, the array has BURST elements. */
void lookup_first(struct lookup *lookup, const struct list_tables *tables,
		  const struct burst *burst, packet_set packets, uint32_t *steps);
/* For `count` positions: the first step that is seen at a level. */
void lookup_again(const struct lookup *lookup, const uint8_t *positions, const uint32_t *levels,
		  unsigned count, uint32_t *steps);
/* After an operation has changed the packet's context. */
void lookup_refresh(struct lookup *lookup, unsigned position);
/* Each packet's value in an address map. */
void lookup_addresses(const struct lookup *lookup, const void *map, enum field side, unsigned first,
		      unsigned count, uint32_t *values);

/* One call of the matcher for one family. A mask has a bit for each position. */
struct passage {
	const struct matcher *matcher;
	enum hook hook;
	struct burst *burst;
	const struct matcher_calls *calls;
	struct verdict *verdicts;
	uint64_t unsettled;
	/* Those with an address that the patch has changed, and those that match an added rule. */
	uint64_t changed, in_front;
	/* The step that each was last found at, and the same in each of the patch's own tables. */
	uint32_t steps[BURST], front_steps[PATCH_FRONTS][BURST];
	struct lookup lookup, fronts[PATCH_FRONTS];
};

/* Gives the unsettled packets their verdicts. */
void settle(struct passage *passage);
