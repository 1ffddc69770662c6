/* Keys as 128 bits, and boxes as the bits that all their keys share. */
#pragma once

#include "forest/layout.h"

typedef uint64_t key_bits __attribute__((vector_size(16)));

/* `ones` is within `known`. */
struct pattern {
	key_bits known, ones;
};

static inline key_bits bits_of_key(const struct weir_key *key)
{
	key_bits bits;

	memcpy(&bits, key, sizeof bits);
	return bits;
}

static inline struct weir_key key_of_bits(key_bits bits)
{
	struct weir_key key;

	memcpy(&key, &bits, sizeof key);
	return key;
}

static inline bool bits_any(key_bits bits)
{
	return bits[0] | bits[1];
}

static inline unsigned bits_get(key_bits bits, unsigned position)
{
	return bits[position / 64] >> position % 64 & 1;
}

static inline key_bits bits_single(unsigned position)
{
	return position < 64 ? (key_bits){1ULL << position, 0}
			     : (key_bits){0, 1ULL << (position - 64)};
}

static inline unsigned bits_count(key_bits bits)
{
	return __builtin_popcountll(bits[0]) + __builtin_popcountll(bits[1]);
}

/* In each field, the bits above the first one in which the bounds differ. */
static inline struct pattern pattern_of_box(const struct weir_box *box)
{
	key_bits low = bits_of_key(&box->low), open = low ^ bits_of_key(&box->high);

	/* The masks keep a shift from crossing into the field below. */
	open |= open >> 1 & (key_bits){0x7fffffff7fffffff, 0x7fff7f7f7fff7fff};
	open |= open >> 2 & (key_bits){0x3fffffff3fffffff, 0x3fff3f3f3fff3fff};
	open |= open >> 4 & (key_bits){0x0fffffff0fffffff, 0x0fff0f0f0fff0fff};
	open |= open >> 8 & (key_bits){0x00ffffff00ffffff, 0x00ff000000ff00ff};
	open |= open >> 16 & (key_bits){0x0000ffff0000ffff, 0};
	return (struct pattern){~open, low & ~open};
}

/* The least box that holds every key of the pattern. */
static inline struct weir_box box_of_pattern(struct pattern pattern)
{
	return (struct weir_box){key_of_bits(pattern.ones),
				 key_of_bits(pattern.ones | ~pattern.known)};
}

/* A mask as runs of adjacent bits, which works on any CPU. */
struct run_list {
	unsigned count;
	struct forest_run runs[MAX_CUT_BITS];
};

static inline struct run_list runs_of(key_bits mask)
{
	struct run_list list = {0};
	uint8_t place = 0;

	for (uint8_t half = 0; half < 2; half++) {
		for (uint64_t left = mask[half]; left;) {
			uint8_t shift = __builtin_ctzll(left),
				width = __builtin_ctzll(~(left >> shift));

			list.runs[list.count++] = (struct forest_run){half, shift, width, place};
			place += width;
			left &= ~(((1ULL << width) - 1) << shift);
		}
	}
	return list;
}

static inline uint32_t runs_extract(const struct run_list *list, key_bits bits)
{
	uint32_t index = 0;

	for (const struct forest_run *run = list->runs; run < list->runs + list->count; run++)
		index |= (bits[run->half] >> run->shift & ((1U << run->width) - 1)) << run->place;
	return index;
}

static inline key_bits runs_deposit(const struct run_list *list, uint32_t index)
{
	uint64_t halves[2] = {0};

	for (const struct forest_run *run = list->runs; run < list->runs + list->count; run++)
		halves[run->half] |= (uint64_t)(index >> run->place & ((1U << run->width) - 1))
				     << run->shift;
	return (key_bits){halves[0], halves[1]};
}
