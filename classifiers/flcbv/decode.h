/*
 * Partial decompression of one FLC block.
 *
 * The tags alone give each word an 8-bit feature code, with two bits for each byte that may be
 * other than zero. Words are decompressed only where the AND of all the fields' codes is not zero.
 */
#pragma once

#include "flcbv/expand.h"
#include "flcbv/layout.h"

/* Each mask has bit i for word i. */
struct flc_block {
	/* Any form but all zeros. */
	uint64_t present;
	/* All ones, or ones but for a byte. */
	uint64_t ones;
	/* The two forms that have a dirty byte, and the bits of its position. */
	uint64_t dirty, position_high, position_low;
	uint64_t literal;
	const uint8_t *dirty_bytes, *literals;
};

/* The first plane of a block that holds `words` words. */
ALWAYS_INLINE uint64_t flc_present(const uint8_t *code, unsigned words)
{
	TOUCH(code, (words + 7) / 8);
	return load_unaligned(code) & UINT64_MAX >> (64 - words);
}

/* Reads the plane at bit `*at`, which has a bit for each word in `owners`. */
ALWAYS_INLINE uint64_t read_plane(const uint8_t *code, unsigned *at, uint64_t owners)
{
	uint64_t bits = load_unaligned(code + *at / 8) >> *at % 8;

	*at += count_ones(owners);
	return expand_bits(bits, owners);
}

ALWAYS_INLINE void flc_open(struct flc_block *block, const uint8_t *code, unsigned words)
{
	unsigned at = words;
	uint64_t first = flc_present(code, words);
	uint64_t second = read_plane(code, &at, first);
	uint64_t third = read_plane(code, &at, second);
	uint64_t fourth = read_plane(code, &at, third);

	block->present = first;
	block->ones = (first ^ second) | (third ^ fourth);
	block->dirty = second ^ fourth;
	block->literal = fourth;
	block->position_high = read_plane(code, &at, block->dirty);
	block->position_low = read_plane(code, &at, block->dirty);
	block->dirty_bytes = code + (at + 7) / 8;
	block->literals = block->dirty_bytes + count_ones(block->dirty);
	TOUCH(code, (at + 7) / 8);
}

/* The LANES bits of a mask from `first` up. A narrow load saves moving them between registers. */
ALWAYS_INLINE unsigned lane_bits(const uint64_t *mask, unsigned first)
{
	uint16_t bits;

	if (LANES < 16)
		return *mask >> first;
	memcpy(&bits, (const char *)mask + first / 8, sizeof bits);
	return bits;
}

/* Decompresses LANES words. `first` is a multiple of that. */
ALWAYS_INLINE lanes flc_words(const struct flc_block *block, unsigned first)
{
	uint64_t before = ((uint64_t)1 << first) - 1;
	const uint8_t *bytes = block->dirty_bytes + count_ones(block->dirty & before);
	const uint8_t *literals =
		block->literals + sizeof(uint32_t) * count_ones(block->literal & before);
	unsigned dirty = lane_bits(&block->dirty, first),
		 literal = lane_bits(&block->literal, first);
	lanes shift = (lanes_where(lane_bits(&block->position_high, first), 16) |
		       lanes_where(lane_bits(&block->position_low, first), 8)) ^
		      24;
	lanes fill = lanes_where(lane_bits(&block->ones, first), UINT32_MAX);

	if (dirty & 1)
		TOUCH(bytes, 1);
	if (literal & 1)
		TOUCH(literals, sizeof(uint32_t));
	return (fill & ~(lanes_where(dirty, 0xff) << shift)) | expand_bytes(bytes, dirty) << shift |
	       expand_words(literals, literal);
}

#if LANES == 16

/* The feature codes of a block's words, a byte each. */
struct flcbv_features {
	__m512i codes;
};

ALWAYS_INLINE struct flcbv_features flc_features(const struct flc_block *block)
{
	uint64_t one_byte = block->dirty & ~block->ones;
	__m512i half = _mm512_mask_blend_epi8(block->position_high, _mm512_set1_epi8((char)0xf0),
					      _mm512_set1_epi8(0x0f));
	__m512i side = _mm512_mask_blend_epi8(block->position_low, _mm512_set1_epi8((char)0xcc),
					      _mm512_set1_epi8(0x33));

	return (struct flcbv_features){
		_mm512_mask_mov_epi8(_mm512_movm_epi8(block->present), one_byte, half & side)};
}

ALWAYS_INLINE uint64_t features_not_zero(const struct flcbv_features *features)
{
	return _mm512_test_epi8_mask(features->codes, features->codes);
}

#else

/* The same codes in slices: bit i of codes[n] is the nth pair of bits, from the top, of code i. */
struct flcbv_features {
	uint64_t codes __attribute__((vector_size(4 * sizeof(uint64_t))));
};

ALWAYS_INLINE struct flcbv_features flc_features(const struct flc_block *block)
{
	uint64_t one_byte = block->dirty & ~block->ones, whole = block->present & ~one_byte;
	uint64_t high = block->position_high, low = block->position_low;
	struct flcbv_features features = {{~high & ~low, ~high & low, high & ~low, high & low}};

	features.codes = (features.codes & one_byte) | whole;
	return features;
}

ALWAYS_INLINE uint64_t features_not_zero(const struct flcbv_features *features)
{
	return features->codes[0] | features->codes[1] | features->codes[2] | features->codes[3];
}

#endif
