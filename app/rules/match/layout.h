/*
 * A matcher in memory: for each family, one classifier table and what surrounds it.
 *
 * The table knows only keys, so the context is folded into the key's `tag` and `context`. A field
 * that conditions test is a dimension. Its values fall into the few classes that the conditions
 * tell apart, and the classes of all dimensions are the digits of one number in `tag` or `context`.
 * Set membership is a dimension too, found through one address map. A step becomes one row of the
 * table for each run of numbers that meets its condition.
 *
 * Most rows settle a packet. The others belong to a step that may let it go on: one with a limit,
 * a log, a gate, or a test that found no room in the key. Such a packet is looked up again in a
 * later pass, the top digit of `tag`, to which those steps are invisible. That gives the step that
 * ends its way, and only the invisible steps before that one are then scanned.
 */
#pragma once

#include "core/pages.h"
#include "map/map.h"
#include "rules/match/patch.h"

#define DIMENSION_COUNT (FIELD_COUNT - KEY_FIELDS)

/* A code is added to a key's last word, which holds proto | tag << 8 | context << 16. */
enum {
	TAG_SHIFT = 8,
	CONTEXT_SHIFT = 16,
};

struct dimension {
	enum field field;
	/* By value. For MAC addresses by interval, and for sets by the address map's value. */
	uint32_t *codes;
	/* Where each interval of MAC addresses starts. */
	uint64_t *starts;
	size_t start_count;
};

/* The last of the sorted `starts` that is not above `value`. The first is 0. */
static inline size_t find_start(const uint64_t *starts, size_t count, uint64_t value)
{
	size_t at = 0;

	for (; count > 1; count -= count / 2)
		at += starts[at + count / 2] <= value ? count / 2 : 0;
	return at;
}

enum pass_kind {
	/* For a packet that a step may let go on. */
	PASS_RESUME,
	/* For a packet that a patch concerns. It also hides removable steps and those with sets. */
	PASS_PATCHED,
	PASS_KINDS,
};

struct pass {
	uint8_t tag;
	/* In order. */
	struct step_numbers hidden;
};

struct family_table {
	/* NULL if there is no row. */
	struct weir_table *table;
	/* By row + 1, so that WEIR_NO_MATCH finds the fallback. */
	struct pages verdicts;
	struct pages map;

	/* Whether the rows look at `tag` or `context` at all. */
	bool translates;
	unsigned dimension_count;
	struct dimension dimensions[DIMENSION_COUNT];

	size_t row_count;
	/* By row. NULL if each step is one row. */
	uint32_t *steps;
	struct pass passes[PASS_KINDS];
};

struct matcher {
	unsigned needs;
	const struct patch *patch;
	const struct program *program;
	struct family_table families[FAMILY_COUNT];
	/* A copy owns its tables, verdicts and maps. A patched matcher owns nothing. */
	bool is_copy;
};

/* The step of a row, or the number of steps for WEIR_NO_MATCH. */
static inline size_t step_of_row(const struct matcher *matcher, enum family family, uint32_t row)
{
	const uint32_t *steps = matcher->families[family].steps;

	if (row == WEIR_NO_MATCH)
		return matcher->program->lists[family].count;
	return steps ? steps[row] : row;
}

static inline struct verdict verdict_of_row(const struct family_table *table, uint32_t row)
{
	return ((const struct verdict *)table->verdicts.start)[(uint32_t)(row + 1)];
}

static inline size_t key_size(enum family family)
{
	return family == FAMILY_IPV4 ? sizeof(struct weir_key) : sizeof(struct weir_key6);
}

/* A burst on its way through a matcher. Each mask has a bit for each packet. */
struct burst {
	enum family family;
	unsigned count;
	void *keys;
	const struct header_context *contexts;
	const struct matcher_hooks *hooks;
	struct verdict *verdicts;
	/* What the first lookup found, and what the patch's own tables found. */
	const uint32_t *rows;
	uint32_t (*front_rows)[MATCHER_BURST];
	uint64_t unsettled, patched;
};

void table_lookup(const struct family_table *table, enum family family, const void *keys,
		  uint32_t *rows, unsigned count);
/* Gives the unsettled packets their verdicts. */
void settle_burst(const struct matcher *matcher, const struct burst *burst);
