/* The reads that lookup.c needs, for each instruction set. Indexes count 32-bit words. */
#pragma once

#include "core/isa.h"
#include "rbrp/layout.h"

/* Four consecutive words from each lane's index. */
struct rbrp_record {
	lanes word[4];
};

#if LANES == 1

ALWAYS_INLINE lanes gather_word(const uint32_t *words, lanes index)
{
	TOUCH(&words[index[0]], sizeof *words);
	return (lanes){words[index[0]]};
}

ALWAYS_INLINE struct rbrp_record gather_record(const uint32_t *words, const uint32_t *index)
{
	const uint32_t *at = words + *index;

	return (struct rbrp_record){{{at[0]}, {at[1]}, {at[2]}, {at[3]}}};
}

/* How many of the `count` ascending ends that start a line lie below the key. */
ALWAYS_INLINE unsigned ends_passed(const uint32_t *ends, unsigned count, uint32_t key)
{
	unsigned passed = 0;

#pragma GCC unroll 16
	for (unsigned i = 0; i < count; i++)
		passed += key > ends[i];
	return passed;
}

#else

#ifdef WEIR_AVX512
typedef __m512i integers;
#define VECTOR(operation) _mm512_##operation

ALWAYS_INLINE lanes gather_word(const uint32_t *words, lanes index)
{
	return (lanes)_mm512_i32gather_epi32((__m512i)index, words, 4);
}

/* The records of every fourth lane. */
ALWAYS_INLINE integers load_records(const uint32_t *words, const uint32_t *index)
{
	integers all = _mm512_castsi128_si512(_mm_loadu_si128((const void *)(words + index[0])));

	all = _mm512_inserti32x4(all, _mm_loadu_si128((const void *)(words + index[4])), 1);
	all = _mm512_inserti32x4(all, _mm_loadu_si128((const void *)(words + index[8])), 2);
	return _mm512_inserti32x4(all, _mm_loadu_si128((const void *)(words + index[12])), 3);
}
#else
typedef __m256i integers;
#define VECTOR(operation) _mm256_##operation

ALWAYS_INLINE lanes gather_word(const uint32_t *words, lanes index)
{
	return (lanes)_mm256_i32gather_epi32((const int *)words, (__m256i)index, 4);
}

ALWAYS_INLINE integers load_records(const uint32_t *words, const uint32_t *index)
{
	return _mm256_loadu2_m128i((const void *)(words + index[4]),
				   (const void *)(words + index[0]));
}
#endif

/* Plain loads and a transposition cost less than two gathers. */
ALWAYS_INLINE struct rbrp_record gather_record(const uint32_t *words, const uint32_t *index)
{
	integers a = load_records(words, index), b = load_records(words, index + 1);
	integers c = load_records(words, index + 2), d = load_records(words, index + 3);
	integers low_ab = VECTOR(unpacklo_epi32)(a, b), low_cd = VECTOR(unpacklo_epi32)(c, d);
	integers high_ab = VECTOR(unpackhi_epi32)(a, b), high_cd = VECTOR(unpackhi_epi32)(c, d);

	return (struct rbrp_record){{(lanes)VECTOR(unpacklo_epi64)(low_ab, low_cd),
				     (lanes)VECTOR(unpackhi_epi64)(low_ab, low_cd),
				     (lanes)VECTOR(unpacklo_epi64)(high_ab, high_cd),
				     (lanes)VECTOR(unpackhi_epi64)(high_ab, high_cd)}};
}

ALWAYS_INLINE unsigned ends_passed(const uint32_t *ends, unsigned count, uint32_t key)
{
	unsigned passed = 0;

#pragma GCC unroll 2
	for (unsigned i = 0; i < LINE_WORDS; i += LANES)
		passed |= lanes_below(lanes_load(ends + i), lanes_all(key)) << i;
	return __builtin_popcount(passed & ((1U << count) - 1));
}

#endif

/* Reads the aligned word, so that the last cell of a line does not drag in the next line. */
ALWAYS_INLINE lanes gather_cell(const uint32_t *words, lanes cell)
{
	return gather_word(words, cell >> 1) >> ((cell & 1) << 4) & UINT16_MAX;
}

/* A gather_record() from the table, which counts its lines. */
ALWAYS_INLINE struct rbrp_record gather_table_record(const uint32_t *words, const uint32_t *index)
{
	TOUCH(words + *index, 4 * sizeof *words);
	return gather_record(words, index);
}

/* `condition` is the result of a C comparison: all ones or zero in each lane. */
#define lanes_select(condition, yes, no) \
	(((lanes)(condition) & (yes)) | (~(lanes)(condition) & (no)))

ALWAYS_INLINE lanes lanes_popcount(lanes bits)
{
	bits -= bits >> 1 & 0x55555555;
	bits = (bits & 0x33333333) + (bits >> 2 & 0x33333333);
	return ((bits + (bits >> 4)) & 0x0f0f0f0f) * 0x01010101 >> 24;
}
