/* Reads fields out of frames, as their rows say. */
#include "packet/burst.h"

#include "packet/ip.h"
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

/* As read_bits(), with all that does not depend on the packet worked out once. */
static void fill_bits(const struct burst *burst, uint64_t *column, const struct field_row *row,
		      packet_set packets, struct bit_place place)
{
	int end = place.first + place.count, from = (end + 7) / 8 - 8;
	uint16_t in_network = row->layer == LAYER_NETWORK ? UINT16_MAX : 0;

	from = from < 0 && !in_network ? 0 : from;
	unsigned shift = 8 * (from + 8) - end;
	uint64_t mask = (1ULL << place.count) - 1, bias = place.count ? place.bias : row->usual;

	FOR_EACH_PACKET(packet, packets) {
		const uint8_t *start =
			burst->frames[packet].bytes + (burst->networks[packet] & in_network);

		column[packet] = (read64(start + from) >> shift % 64 & mask) + bias;
	}
}

/* What most rulesets ask of the transport header. */
#define TRANSPORT_FIELDS \
	(FIELD_BIT(FIELD_ICMP) | FIELD_BIT(FIELD_TCP_FLAGS) | FIELD_BIT(FIELD_PORTLESS))

/* As their rows read them, but in one pass, and without a branch on the protocol. */
static inline void fill_transport(struct burst *burst, field_set fields, packet_set packets,
				  const uint8_t *protos, size_t stride)
{
	uint64_t unwanted[BURST], *columns[3];
	const enum field filled[] = {FIELD_ICMP, FIELD_TCP_FLAGS, FIELD_PORTLESS};

	for (size_t i = 0; i < 3; i++)
		columns[i] = fields & FIELD_BIT(filled[i]) ? burst->context[filled[i]] : unwanted;
	FOR_EACH_PACKET(packet, packets) {
		const struct protocol protocol = protocols[protos[packet * stride]];
		const uint8_t *frame = burst->frames[packet].bytes;
		int64_t offset = burst->transports[packet].offset;

		/* Another protocol may have no such bytes, and reads the frame's first. */
		columns[0][packet] = read16(frame + (offset & protocol.icmp)) & protocol.icmp;
		columns[1][packet] = frame[(offset + 13) & protocol.tcp] & protocol.tcp;
		columns[2][packet] = !protocol.has_ports;
	}
}

void burst_fill_missing(struct burst *burst, field_set fields)
{
	fields &= ~burst->filled;
	burst->filled |= fields;
	if (fields & TRANSPORT_FIELDS && !burst->fragmented) {
		fill_transport(burst, fields, burst->ipv4, &burst->keys->proto,
			       sizeof *burst->keys);
		fill_transport(burst, fields, burst->ipv6, &burst->keys6->proto,
			       sizeof *burst->keys6);
		fields &= ~TRANSPORT_FIELDS;
	}
	for (fields &= -FIELD_BIT(KEY_FIELDS); fields; fields &= fields - 1) {
		enum field field = __builtin_ctzll(fields);
		const struct field_row row = field_rows[field];
		uint64_t *column = burst->context[field];

		if (row.form == FORM_INTERFACE || (!row.read && row.layer == LAYER_NONE) ||
		    (field == FIELD_FRAGMENT && !burst->fragmented)) {
			fill_alike(column, burst->count, read_field(&row, burst, 0, FAMILY_IPV4));
		} else if (row.read) {
			FOR_EACH_PACKET(packet, burst->ipv4 | burst->ipv6)
				column[packet] = row.read(burst, packet);
		} else {
			fill_bits(burst, column, &row, burst->ipv4, row.places[FAMILY_IPV4]);
			fill_bits(burst, column, &row, burst->ipv6, row.places[FAMILY_IPV6]);
		}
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
