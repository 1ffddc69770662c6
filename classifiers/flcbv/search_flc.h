/*
 * The first rule that all of a key's FLC vectors have.
 *
 * Three ever finer tests each rule out most of what is left: the bitmaps of blocks, the first
 * bits of the tags, and the feature codes. Only then are words decompressed. Each stage is a long
 * chain of dependent steps, so all the keys pass one stage before the next and the chains overlap.
 * A set of keys is a mask.
 */
#pragma once

#include "flcbv/decode.h"
#include "flcbv/search_words.h"

#define FOR_EACH_KEY(key, set)                                                             \
	for (uint64_t left_ = (set), key; left_ && ((key) = __builtin_ctzll(left_), true); \
	     left_ &= left_ - 1)

enum {
	/* So many blocks have their bits in one load of a bitmap. */
	SPAN_BLOCKS = 64
};

struct flc_search {
	const uint8_t *const *vectors;
	/* For each vector, its bitmap for this span, and the offset of its first block there. */
	uint64_t bitmaps[KEY_FIELD_COUNT];
	const uint8_t *offsets[KEY_FIELD_COUNT];
	/* What is still to visit: blocks of the span, and words of the block. */
	uint64_t shared_blocks, candidates;
	/* The present block. */
	uint32_t first_word, words;
	const uint8_t *codes[KEY_FIELD_COUNT];
	struct flc_block blocks[KEY_FIELD_COUNT];
};

/* Each stage returns whether there is work for the next. */
ALWAYS_INLINE bool enter_span(const struct vector_shape *shape, unsigned fields,
			      struct flc_search *search, uint32_t span)
{
	unsigned size = MIN_OF(shape->blocks - span, SPAN_BLOCKS);
	uint64_t shared = UINT64_MAX >> (SPAN_BLOCKS - size);

	for (unsigned f = 0; f < fields; f++) {
		const uint8_t *vector = search->vectors[f];

		search->offsets[f] = span ? search->offsets[f] + count_ones(search->bitmaps[f]) *
									 shape->offset_bytes
					  : vector + shape->bitmap_bytes;
		TOUCH(vector + span / 8, (size + 7) / 8);
		search->bitmaps[f] = load_unaligned(vector + span / 8);
		shared &= search->bitmaps[f];
	}
	search->shared_blocks = shared;
	return shared;
}

ALWAYS_INLINE bool enter_block(const struct flcbv_image *table, unsigned fields,
			       struct flc_search *search, uint32_t span)
{
	size_t offset_bytes = table->shape.offset_bytes;
	uint64_t shared = search->shared_blocks, before = ~shared & (shared - 1);
	uint64_t present = UINT64_MAX, offset_mask = ((uint64_t)1 << 8 * offset_bytes) - 1;

	search->shared_blocks = shared & (shared - 1);
	search->first_word = (span + __builtin_ctzll(shared)) * FLC_BLOCK_WORDS;
	search->words = MIN_OF(table->shape.words - search->first_word, FLC_BLOCK_WORDS);
	for (unsigned f = 0; f < fields; f++) {
		const uint8_t *entry =
			search->offsets[f] + count_ones(search->bitmaps[f] & before) * offset_bytes;

		TOUCH(entry, offset_bytes);
		search->codes[f] = search->vectors[f] - (load_unaligned(entry) & offset_mask);
		present &= flc_present(search->codes[f], search->words);
	}
	return present;
}

ALWAYS_INLINE bool find_candidates(unsigned fields, struct flc_search *search)
{
	struct flcbv_features common;

	memset(&common, 0xff, sizeof common);
	for (unsigned f = 0; f < fields; f++) {
		flc_open(&search->blocks[f], search->codes[f], search->words);
		common.codes &= flc_features(&search->blocks[f]).codes;
	}
	search->candidates = features_not_zero(&common);
	return search->candidates;
}

/* A feature code only says where ones may be, so a candidate can still come to nothing. */
ALWAYS_INLINE uint32_t test_candidates(unsigned fields, struct flc_search *search)
{
	unsigned first = __builtin_ctzll(search->candidates) & -LANES;
	lanes rules = lanes_all(UINT32_MAX);

	for (unsigned f = 0; f < fields; f++)
		rules &= flc_words(&search->blocks[f], first);
	search->candidates &= ~((uint64_t)lanes_valid(LANES) << first);
	return first_rule(rules, search->first_word + first);
}

/* Searches the present block of each key in `keys`, and returns those that found a match. */
ALWAYS_INLINE uint64_t search_blocks(unsigned fields, struct flc_search *searches, uint64_t keys,
				     uint32_t *matches)
{
	uint64_t testing = 0, matched = 0;

	FOR_EACH_KEY(key, keys)
	testing |= (uint64_t)find_candidates(fields, &searches[key]) << key;
	while (testing) {
		FOR_EACH_KEY(key, testing)
		{
			matches[key] = test_candidates(fields, &searches[key]);
			matched |= (uint64_t)(matches[key] != WEIR_NO_MATCH) << key;
			testing ^= (uint64_t)!searches[key].candidates << key;
		}
		testing &= ~matched;
	}
	return matched;
}

ALWAYS_INLINE void search_flc(const struct flcbv_image *table,
			      const uint8_t *vectors[][KEY_FIELD_COUNT], uint32_t *matches,
			      unsigned count)
{
	struct flc_search searches[WEIR_BURST];
	uint64_t unmatched = UINT64_MAX >> (64 - count);
	unsigned fields = table->field_count;

	for (unsigned key = 0; key < count; key++) {
		searches[key].vectors = vectors[key];
		matches[key] = WEIR_NO_MATCH;
	}
	for (uint32_t span = 0; span < table->shape.blocks; span += SPAN_BLOCKS) {
		uint64_t walking = 0;

		FOR_EACH_KEY(key, unmatched)
		walking |= (uint64_t)enter_span(&table->shape, fields, &searches[key], span) << key;
		while (walking) {
			uint64_t entered = 0;

			FOR_EACH_KEY(key, walking)
			{
				entered |=
					(uint64_t)enter_block(table, fields, &searches[key], span)
					<< key;
				walking ^= (uint64_t)!searches[key].shared_blocks << key;
			}
			unmatched &= ~search_blocks(fields, searches, entered, matches);
			walking &= unmatched;
		}
	}
}
