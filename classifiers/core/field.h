/* Keys and boxes, one field at a time. */
#pragma once

#include <stdbool.h>
#include <string.h>

#include "weir.h"

#define MIN_OF(a, b) ((a) < (b) ? (a) : (b))
#define MAX_OF(a, b) ((a) > (b) ? (a) : (b))

enum key_field {
	KEY_SRC,
	KEY_DST,
	KEY_SRC_PORT,
	KEY_DST_PORT,
	KEY_PROTO,
	KEY_TAG,
	KEY_CONTEXT,
	KEY_FIELD_COUNT
};

_Static_assert(sizeof(struct weir_key) == 16, "a key is one 128-bit vector lane");
_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "fields are read as parts of words");

static inline unsigned field_bits(enum key_field field)
{
	static const uint8_t bits[KEY_FIELD_COUNT] = {32, 32, 16, 16, 8, 8, 16};

	return bits[field];
}

/* The field's lowest bit, in the key read as one 128-bit number. */
static inline unsigned field_position(enum key_field field)
{
	static const uint8_t position[KEY_FIELD_COUNT] = {0, 32, 64, 80, 96, 104, 112};

	return position[field];
}

static inline uint32_t key_field_max(enum key_field field)
{
	return UINT32_MAX >> (32 - field_bits(field));
}

/* One of the key's four 32-bit words. No field crosses a word. */
static inline uint32_t key_word(const struct weir_key *key, size_t word)
{
	uint32_t value;

	memcpy(&value, (const char *)key + 4 * word, sizeof value);
	return value;
}

static inline uint32_t key_field(const struct weir_key *key, enum key_field field)
{
	unsigned position = field_position(field);

	return key_word(key, position / 32) >> position % 32 & key_field_max(field);
}

static inline void key_set_field(struct weir_key *key, enum key_field field, uint32_t value)
{
	unsigned position = field_position(field);
	uint32_t mask = key_field_max(field) << position % 32;
	uint32_t word = (key_word(key, position / 32) & ~mask) | (value << position % 32 & mask);

	memcpy((char *)key + position / 32 * sizeof word, &word, sizeof word);
}

static inline struct weir_box box_everything(void)
{
	struct weir_box box = {0};

	memset(&box.high, 0xff, sizeof box.high);
	return box;
}

static inline uint32_t box_span(const struct weir_box *box, enum key_field field)
{
	return key_field(&box->high, field) - key_field(&box->low, field);
}

/* Whether no field of `a` is above the same field of `b`. */
static inline bool key_at_most(const struct weir_key *a, const struct weir_key *b)
{
	return (a->src <= b->src) & (a->dst <= b->dst) & (a->src_port <= b->src_port) &
	       (a->dst_port <= b->dst_port) & (a->proto <= b->proto) & (a->tag <= b->tag) &
	       (a->context <= b->context);
}

static inline bool box_holds(const struct weir_box *box, const struct weir_key *key)
{
	return key_at_most(&box->low, key) && key_at_most(key, &box->high);
}

static inline bool box_covers(const struct weir_box *outer, const struct weir_box *inner)
{
	return key_at_most(&outer->low, &inner->low) && key_at_most(&inner->high, &outer->high);
}

static inline bool box_overlaps(const struct weir_box *a, const struct weir_box *b)
{
	return key_at_most(&a->low, &b->high) && key_at_most(&b->low, &a->high);
}

/* The part of `box` inside `region`. The two must overlap. */
static inline struct weir_box box_clip(const struct weir_box *box, const struct weir_box *region)
{
	struct weir_box part = *box;

#pragma GCC unroll 7
	for (enum key_field f = 0; f < KEY_FIELD_COUNT; f++) {
		key_set_field(&part.low, f,
			      MAX_OF(key_field(&box->low, f), key_field(&region->low, f)));
		key_set_field(&part.high, f,
			      MIN_OF(key_field(&box->high, f), key_field(&region->high, f)));
	}
	return part;
}

/* A bit for each field that some box narrows. The other fields never decide a lookup. */
static inline unsigned narrowed_fields(const struct weir_box *boxes, size_t count)
{
	struct weir_box common = box_everything();
	unsigned fields = 0;

	for (size_t i = 0; i < count; i++) {
		for (size_t byte = 0; byte < sizeof(struct weir_key); byte++) {
			((uint8_t *)&common.low)[byte] |= ((const uint8_t *)&boxes[i].low)[byte];
			((uint8_t *)&common.high)[byte] &= ((const uint8_t *)&boxes[i].high)[byte];
		}
	}
	for (enum key_field f = 0; f < KEY_FIELD_COUNT; f++)
		if (key_field(&common.low, f) || key_field(&common.high, f) != key_field_max(f))
			fields |= 1U << f;
	return fields;
}
