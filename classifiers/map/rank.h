/* Each function counts the sorted ends of one node that lie below an address, without a branch. */
#pragma once

#include "core/isa.h"
#include "map/layout.h"

/* An IPv6 address, in the form of the ends. */
struct signed_address {
	int64_t upper, lower;
};

/* How much of an address a node must compare. */
enum map6_compare {
	COMPARE_UPPER,
	/* The lower half may add a carry to the upper, which must not be the highest. */
	COMPARE_CARRY,
	COMPARE_BOTH,
};

#if LANES > 1

/* A lane of ones for each of four ends that lies below the address. */
ALWAYS_INLINE __m256i ends_below(const int64_t *uppers, const int64_t *lowers,
				 enum map6_compare compare, const struct signed_address *address)
{
	__m256i upper = _mm256_set1_epi64x(address->upper);
	__m256i ends = _mm256_loadu_si256((const void *)uppers);

	if (compare == COMPARE_UPPER)
		return _mm256_cmpgt_epi64(upper, ends);
	__m256i carry = _mm256_cmpgt_epi64(_mm256_set1_epi64x(address->lower),
					   _mm256_loadu_si256((const void *)lowers));

	if (compare == COMPARE_CARRY)
		return _mm256_cmpgt_epi64(_mm256_sub_epi64(upper, carry), ends);
	return _mm256_cmpgt_epi64(upper, ends) | (_mm256_cmpeq_epi64(upper, ends) & carry);
}

ALWAYS_INLINE unsigned rank_leaf6(const struct map6_leaf *leaf, enum map6_compare compare,
				  const struct signed_address *address)
{
	__m256i below = ends_below(leaf->upper, leaf->lower, compare, address);

	return __builtin_popcount(_mm256_movemask_pd((__m256d)below) & 7);
}

#endif

#if defined(WEIR_AVX512)

ALWAYS_INLINE unsigned rank_window(const uint32_t *ends, uint32_t address)
{
	return __builtin_popcount(
		_mm512_cmpgt_epu32_mask(_mm512_set1_epi32(address), _mm512_loadu_si512(ends)));
}

ALWAYS_INLINE unsigned rank_leaf(const struct map_leaf *leaf, uint32_t address)
{
	return __builtin_popcount(_mm256_cmpgt_epu32_mask(
		_mm256_set1_epi32(address), _mm256_load_si256((const void *)leaf->ends)));
}

ALWAYS_INLINE unsigned rank_node6(const struct map6_node *node, enum map6_compare compare,
				  const struct signed_address *address)
{
	__m512i upper = _mm512_set1_epi64(address->upper), ends = _mm512_load_si512(node->upper);
	__mmask8 below = _mm512_cmpgt_epi64_mask(upper, ends);

	if (compare == COMPARE_UPPER)
		return __builtin_popcount(below);
	__mmask8 tie_won = _mm512_mask_cmpgt_epi64_mask(_mm512_cmpeq_epi64_mask(upper, ends),
							_mm512_set1_epi64(address->lower),
							_mm512_load_si512(node->lower));

	return __builtin_popcount(_kor_mask8(below, tie_won));
}

#elif defined(WEIR_AVX2)

ALWAYS_INLINE unsigned rank_eight(const uint32_t *ends, uint32_t address)
{
	return __builtin_popcount(_mm256_movemask_ps((__m256)(lanes_load(ends) < address)));
}

ALWAYS_INLINE unsigned rank_window(const uint32_t *ends, uint32_t address)
{
	return rank_eight(ends, address) + rank_eight(ends + 8, address);
}

ALWAYS_INLINE unsigned rank_leaf(const struct map_leaf *leaf, uint32_t address)
{
	return rank_eight(leaf->ends, address);
}

ALWAYS_INLINE unsigned rank_node6(const struct map6_node *node, enum map6_compare compare,
				  const struct signed_address *address)
{
	__m256i first = ends_below(node->upper, node->lower, compare, address);
	__m256i second = ends_below(node->upper + 4, node->lower + 4, compare, address);

	return __builtin_popcount(
		_mm256_movemask_ps((__m256)_mm256_blend_epi32(first, second, 0xaa)));
}

#else

ALWAYS_INLINE unsigned rank_leaf(const struct map_leaf *leaf, uint32_t address)
{
	unsigned rank = (leaf->ends[3] < address) * 4;

	rank += (leaf->ends[rank + 1] < address) * 2;
	return rank + (leaf->ends[rank] < address);
}

ALWAYS_INLINE unsigned rank_window(const uint32_t *ends, uint32_t address)
{
	unsigned rank = 0;

	for (unsigned i = 0; i < MAP_FANOUT; i++)
		rank += ends[i] < address;
	return rank;
}

ALWAYS_INLINE unsigned end_below(const int64_t *upper, const int64_t *lower, size_t slot,
				 enum map6_compare compare, const struct signed_address *address)
{
	return (upper[slot] < address->upper) |
	       (compare != COMPARE_UPPER &&
		(upper[slot] == address->upper) & (lower[slot] < address->lower));
}

ALWAYS_INLINE unsigned rank_node6(const struct map6_node *node, enum map6_compare compare,
				  const struct signed_address *address)
{
	size_t third = 3 * (end_below(node->upper, node->lower, 2, compare, address) +
			    end_below(node->upper, node->lower, 5, compare, address));

	return third + end_below(node->upper, node->lower, third, compare, address) +
	       end_below(node->upper, node->lower, third + 1, compare, address);
}

ALWAYS_INLINE unsigned rank_leaf6(const struct map6_leaf *leaf, enum map6_compare compare,
				  const struct signed_address *address)
{
	return end_below(leaf->upper, leaf->lower, 0, compare, address) +
	       end_below(leaf->upper, leaf->lower, 1, compare, address) +
	       end_below(leaf->upper, leaf->lower, 2, compare, address);
}

#endif
