/* Reads fields out of frames, as their rows say. */
#include "packet/burst.h"

#include "packet/wire.h"

/* One load of eight bytes. It ends with the field, or else starts with the frame. */
static inline uint64_t read_bits(const uint8_t *frame, unsigned first, struct bit_place place)
{
	unsigned end = first + place.count, bytes = (end + 7) / 8;
	unsigned from = bytes < 8 ? 0 : bytes - 8;

	return (read64(frame + from) >> (8 * (from + 8) - end) & ((1ULL << place.count) - 1)) +
	       place.bias;
}

static inline uint64_t read_field(const struct field_row *row, const struct burst *burst,
				  unsigned packet, enum family family)
{
	struct bit_place place = row->places[family];

	if (row->read)
		return row->read(burst, packet);
	if (row->layer == LAYER_NONE || !place.count)
		return row->usual;
	return read_bits(burst->frames[packet].bytes,
			 place.first +
				 (row->layer == LAYER_NETWORK ? 8 * burst->networks[packet] : 0),
			 place);
}

static void fill_alike(uint64_t *column, unsigned count, uint64_t value)
{
	for (unsigned packet = 0; packet < count; packet += 4)
		column[packet] = column[packet + 1] = column[packet + 2] = column[packet + 3] =
			value;
}

void burst_fill_missing(struct burst *burst, field_set fields)
{
	fields &= ~burst->filled;
	burst->filled |= fields;
	for (fields &= -FIELD_BIT(KEY_FIELDS); fields; fields &= fields - 1) {
		enum field field = __builtin_ctzll(fields);
		const struct field_row row = field_rows[field];
		uint64_t *column = burst->context[field];

		if (row.form == FORM_INTERFACE || (!row.read && row.layer == LAYER_NONE)) {
			fill_alike(column, burst->count, read_field(&row, burst, 0, FAMILY_IPV4));
			continue;
		}
		FOR_EACH_PACKET(packet, burst->ipv4)
			column[packet] = read_field(&row, burst, packet, FAMILY_IPV4);
		FOR_EACH_PACKET(packet, burst->ipv6)
			column[packet] = read_field(&row, burst, packet, FAMILY_IPV6);
	}
}

static void unpack_key(const struct burst *burst, unsigned packet, field_value key[KEY_FIELDS])
{
	if (burst_family(burst, packet) == FAMILY_IPV6)
		key_unpack6(&burst->keys6[packet], key);
	else
		key_unpack(&burst->keys[packet], key);
}

field_value burst_field(const struct burst *burst, unsigned packet, enum field field)
{
	field_value key[KEY_FIELDS];

	if (field < KEY_FIELDS) {
		unpack_key(burst, packet, key);
		return key[field];
	}
	if (burst->filled & FIELD_BIT(field))
		return burst->context[field][packet];
	return read_field(&field_rows[field], burst, packet, burst_family(burst, packet));
}

void burst_get_header(const struct burst *burst, unsigned packet, struct header *header)
{
	*header = (struct header){.family = burst_family(burst, packet)};
	unpack_key(burst, packet, header->key);
	for (enum field field = KEY_FIELDS; field < FIELD_COUNT; field++)
		header->context[field] = burst_field(burst, packet, field);
}

void burst_add_header(struct burst *burst, const struct header *header)
{
	unsigned packet = burst->count++;

	if (!packet)
		burst->ipv4 = burst->ipv6 = burst->fragmented = burst->cut_short = 0;
	burst->filled = ALL_FIELDS;
	burst->frames[packet] = (struct frame){0};
	if (header->family == FAMILY_IPV6) {
		burst->ipv6 |= PACKET(packet);
		burst->keys6[packet] = key_pack6(header->key);
	} else {
		burst->ipv4 |= PACKET(packet);
		burst->keys[packet] = key_pack(header->key);
	}
	for (enum field field = KEY_FIELDS; field < FIELD_COUNT; field++)
		burst->context[field][packet] = header->context[field];
}

void field_write(enum field field, enum family family, uint8_t *start, uint64_t value)
{
	struct bit_place place = field_rows[field].places[family];

	value -= place.bias;
	for (unsigned bit = place.first + place.count; bit-- > place.first; value >>= 1)
		start[bit / 8] = (start[bit / 8] & ~(0x80 >> bit % 8)) | (value & 1)
										 << (7 - bit % 8);
}
