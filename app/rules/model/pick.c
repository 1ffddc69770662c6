/* The numbers that OPERATION_PICK draws. A hash must send a client where Linux did. */
#include <string.h>
#define XXH_INLINE_ALL
#include <xxhash.h>

#include "rules/model/actions.h"

static uint32_t rotated(uint32_t value, unsigned bits)
{
	return value << bits | value >> (32 - bits);
}

/* Bob Jenkins's lookup3, over whole words. */
static uint32_t lookup3(const uint32_t *words, size_t count, uint32_t seed)
{
	static const uint8_t mixing[] = {4, 6, 8, 16, 19, 4},
			     closing[] = {14, 11, 25, 16, 4, 14, 24};
	uint32_t start = 0xdeadbeef + 4 * count + seed, v[3] = {start, start, start};

	for (size_t i = 0; i < count; i++) {
		v[i % 3] += words[i];
		for (unsigned round = 0; i % 3 == 2 && i + 1 < count && round < sizeof mixing;
		     round++) {
			uint32_t *own = &v[round % 3], *last = &v[(round + 2) % 3];

			*own = (*own - *last) ^ rotated(*last, mixing[round]);
			*last += v[(round + 1) % 3];
		}
	}
	for (unsigned round = 0; count && round < sizeof closing; round++) {
		uint32_t *own = &v[(round + 2) % 3], last = v[(round + 1) % 3];

		*own = (*own ^ last) - rotated(last, closing[round]);
	}
	return v[2];
}

/* Each field is in network order and padded to whole words. Marks are in the host's order. */
static uint32_t hash_fields(const struct operation *operation, const struct header *header)
{
	uint32_t words[4 * MAX_SELECTED] = {0};
	size_t count = 0, bytes = 0;

	for (unsigned i = 0; i < operation->per.count; i++) {
		enum field field = operation->per.fields[i];
		unsigned host_bits = operation->per.host_bits[i][header->family];
		field_value value =
			host_bits < 128 ? header_get(header, field) >> host_bits << host_bits : 0;
		uint8_t *at = (uint8_t *)(words + count);

		bytes = 0;
		for (field_value max = field_max(field, header->family); max; max >>= 8)
			bytes++;
		for (size_t j = 0; j < bytes; j++, value >>= 8)
			at[field_rows[field].form == FORM_MARK ? j : bytes - 1 - j] =
				(uint8_t)value;
		count += (bytes + 3) / 4;
	}
	/* A field by itself is not padded, which only the length shows. */
	return lookup3(words, count,
		       operation->pick.seed - (operation->per.count == 1 ? 4 * count - bytes : 0));
}

uint32_t operation_pick(const struct operation *operation, const struct header *header,
			uint64_t draw)
{
	const field_value *key = header->key;
	field_value both[] = {key[FIELD_SRC] + key[FIELD_DST],
			      key[FIELD_SRC_PORT] + key[FIELD_DST_PORT]};
	uint32_t mode = operation->pick.mode;

	if (mode == PICK_NEXT)
		return operation->pick.offset + draw % operation->pick.modulus;
	uint32_t number = mode == PICK_HASH	? hash_fields(operation, header)
			  : mode == PICK_RANDOM ? XXH3_64bits(&draw, sizeof draw)
						: XXH3_64bits(both, sizeof both);

	return operation->pick.offset + ((uint64_t)number * operation->pick.modulus >> 32);
}
