/* Seeded random choices that come out the same on every machine. */
#pragma once

#include <stdint.h>
#include <xxhash.h>

#include "tools/gen/boxes.h"

struct draw {
	uint64_t seed, counter;
};

static inline uint64_t draw_hash(uint64_t seed, uint64_t value)
{
	return XXH3_64bits_withSeed(&value, sizeof value, seed);
}

static inline uint64_t draw_bits(struct draw *draw)
{
	return draw_hash(draw->seed, draw->counter++);
}

static inline uint64_t draw_below(struct draw *draw, uint64_t limit)
{
	return (uint64_t)(((field_value)draw_bits(draw) * limit) >> 64);
}

/* Both bounds included. */
static inline field_value draw_between(struct draw *draw, field_value low, field_value high)
{
	field_value bits = (field_value)draw_bits(draw) << 64;

	bits |= draw_bits(draw);
	return high - low == ADDRESS6_MAX ? bits : low + bits % (high - low + 1);
}

/* Below `limit`, and favours small numbers. */
static inline uint64_t draw_popular(struct draw *draw, uint64_t limit)
{
	return draw_below(draw, 1 + draw_below(draw, limit));
}

/* A table of choices ends with weight 0. */
struct weighted {
	unsigned weight, value;
};

static inline unsigned draw_choice(struct draw *draw, const struct weighted *choices)
{
	unsigned total = 0;

	for (const struct weighted *choice = choices; choice->weight; choice++)
		total += choice->weight;
	for (uint64_t left = draw_below(draw, total); left >= choices->weight; choices++)
		left -= choices->weight;
	return choices->value;
}
