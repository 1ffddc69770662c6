/*
 * flcbv: "Scalable Multi-Field Packet Classification Using Fixed-Length Compression Bit Vector",
 * by Gao, Hu and Li.
 *
 * Each field maps its value to a vector with one bit for every rule that accepts the value. The
 * first bit that all the vectors have is the match. Rule 0 is the top bit of word 0.
 *
 * The fixed-length code (FLC) gives each 32-bit word one of five forms:
 *
 *     0                         all zeros
 *     10                        all ones
 *     110  position:2 byte:8    zeros but for one byte; position 0 is the top byte
 *     1110 position:2 byte:8    ones but for one byte
 *     1111 word:32              anything else
 *
 * The paper writes these codes one after another, so a reader must step through them. Here a
 * block of 56 words holds the same bits in planes, and a reader takes a plane at a time:
 *
 *     the first bit of every tag, then the second bit of each tag that has one, the third, the
 *     fourth, the high bits of the positions, their low bits (all packed from bit 0 of a byte up)
 *     padding to a byte, the dirty bytes, the literal words
 *
 * An FLC vector is a bitmap of its blocks that are not all zeros, and then for each of those how
 * many bytes before the vector its code starts. Nothing is aligned. Because the code has a fixed
 * length, a block means the same rules in every vector, and vectors can share the blocks in which
 * they do not differ.
 *
 * The other two formats are there for comparison. A plain vector is its words, padded to a line.
 * An EWAH vector is a series of markers, each followed by its dirty words.
 */
#pragma once

#include "core/engine.h"

enum vector_format {
	FORMAT_FLC,
	FORMAT_EWAH,
	FORMAT_PLAIN
};

enum {
	WORD_RULES = 32,
	LINE_WORDS = LINE_BYTES / sizeof(uint32_t),
	/* As many as one 64-bit load holds of a plane that starts at any bit. */
	FLC_BLOCK_WORDS = 56,
	/* Every word a literal, with its tag of 4 bits. */
	FLC_BLOCK_MAX_BYTES = FLC_BLOCK_WORDS * 36 / 8,
	/* Readers load whole registers, so this much must be readable past the end of a vector. */
	VECTOR_OVERREAD = LINE_BYTES,
};

/* A run of `clean` words that repeat the bit `fill`, then `dirty` words that follow verbatim. */
struct ewah_marker {
	uint32_t fill : 1, clean : 16, dirty : 15;
};

enum {
	EWAH_MAX_CLEAN = (1 << 16) - 1,
	EWAH_MAX_DIRTY = (1 << 15) - 1
};

_Static_assert(sizeof(struct ewah_marker) == sizeof(uint32_t), "a marker is one word");

/* What all the vectors of a table have in common. */
struct vector_shape {
	enum vector_format format;
	/* At least 1. */
	uint32_t words;
	/* The rest is for FLC. The last block may be short. */
	uint32_t blocks, bitmap_bytes, offset_bytes;
	bool share_blocks;
};

struct flcbv_field {
	enum key_field field;
	/* Offsets in the image. The address map gives a value's vector, in bytes from `vectors`. */
	size_t map, vectors;
};

struct flcbv_image {
	struct vector_shape shape;
	/* Only the fields that some rule narrows, but at least one. */
	uint32_t field_count;
	struct flcbv_field fields[KEY_FIELD_COUNT];
};

_Static_assert(sizeof(struct flcbv_field) == 24, "a field is three words");
_Static_assert(sizeof(struct flcbv_image) <= 4 * (size_t)LINE_BYTES,
	       "the header stays in the cache");

DECLARE_LOOKUPS(flcbv_lookup);
