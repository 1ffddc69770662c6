/* The fields of one packet of either family, for code that is not in a hurry. */
#pragma once

#include "packet/fields.h"
#include "weir.h"

struct header {
	enum family family;
	field_value key[KEY_FIELDS];
	/* By field. The places of the key's fields are not used. */
	uint64_t context[FIELD_COUNT];
};

static inline struct weir_address6 address6_pack(field_value address)
{
	return (struct weir_address6){(uint64_t)(address >> 64), (uint64_t)address};
}

static inline field_value address6_unpack(struct weir_address6 address)
{
	return (field_value)address.upper << 64 | address.lower;
}

/* Each field has its usual value. */
struct header header_usual(enum family family);

static inline field_value header_get(const struct header *header, enum field field)
{
	return field < KEY_FIELDS ? header->key[field] : header->context[field];
}

static inline void header_set(struct header *header, enum field field, field_value value)
{
	if (field < KEY_FIELDS)
		header->key[field] = value;
	else
		header->context[field] = value;
}

/* Between the two forms of a key. `tag` and `context` become 0. */
struct weir_key key_pack(const field_value key[KEY_FIELDS]);
struct weir_key6 key_pack6(const field_value key[KEY_FIELDS]);
void key_unpack(const struct weir_key *packed, field_value key[KEY_FIELDS]);
void key_unpack6(const struct weir_key6 *packed, field_value key[KEY_FIELDS]);
