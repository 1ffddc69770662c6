/* A small seeded generator, SplitMix64, for samples that must repeat from run to run. */
#pragma once

#include "core/field.h"

static inline uint64_t random_next(uint64_t *state)
{
	uint64_t x = *state += 0x9e3779b97f4a7c15;

	x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
	x = (x ^ x >> 27) * 0x94d049bb133111eb;
	return x ^ x >> 31;
}

/* From `low` to `high`, both included. */
static inline uint32_t random_between(uint64_t *state, uint32_t low, uint32_t high)
{
	return low + (uint32_t)((random_next(state) >> 32) * ((uint64_t)high - low + 1) >> 32);
}

static inline struct weir_key random_key_in(uint64_t *state, const struct weir_box *box)
{
	struct weir_key key = {0};

	for (enum key_field f = 0; f < KEY_FIELD_COUNT; f++)
		key_set_field(
			&key, f,
			random_between(state, key_field(&box->low, f), key_field(&box->high, f)));
	return key;
}

/* Traffic to judge a table by: every box gets the same share, and one key in eight aims at none. */
static inline void random_traffic(const struct weir_box *boxes, uint32_t box_count,
				  struct weir_key *keys, size_t count)
{
	struct weir_box everything = box_everything();
	uint64_t seed = 1;

	for (size_t i = 0; i < count; i++)
		keys[i] = random_key_in(
			&seed, i % 8 && box_count ? &boxes[random_between(&seed, 0, box_count - 1)]
						  : &everything);
}
