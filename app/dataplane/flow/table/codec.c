/*
 * A flow record as bytes. Numbers are big-endian. The first byte says which parts follow. One list
 * of the fields serves both directions.
 */
#include "dataplane/flow/flow_key.h"
#include "dataplane/flow/flow_state.h"

enum {
	HAS_IPV6 = 1 << 0,
	HAS_TRANSLATION = 1 << 1,
	HAS_EXTRAS = 1 << 2,
	IS_SIMULTANEOUS = 1 << 3,
	SAW_FIN = 1 << 4,
	KNOWN_PARTS = (1 << 5) - 1,
};

struct codec {
	/* One of them is NULL. */
	const uint8_t *in;
	uint8_t *out;
	size_t offset, length;
};

static inline uint64_t transfer(struct codec *codec, uint64_t value, unsigned bytes)
{
	size_t offset = codec->offset;
	uint64_t wire = htobe64(value << (64 - 8 * bytes));

	codec->offset += bytes;
	if (codec->offset > codec->length)
		return 0;
	if (codec->out)
		memcpy(codec->out + offset, &wire, bytes);
	else if (codec->in)
		memcpy(&wire, codec->in + offset, bytes);
	return be64toh(wire) >> (64 - 8 * bytes);
}

#define TRANSFER(field, bytes) ((field) = transfer(codec, field, bytes))

static void transfer_address(struct codec *codec, bool ipv6, struct weir_address6 *address)
{
	if (ipv6) {
		TRANSFER(address->upper, 8);
		TRANSFER(address->lower, 8);
	} else {
		TRANSFER(address->lower, 4);
	}
}

static void transfer_tuple(struct codec *codec, bool ipv6, struct weir_key6 *tuple)
{
	transfer_address(codec, ipv6, &tuple->src);
	transfer_address(codec, ipv6, &tuple->dst);
	TRANSFER(tuple->src_port, 2);
	TRANSFER(tuple->dst_port, 2);
}

static void transfer_tcp(struct codec *codec, struct flow_record *record)
{
	for (unsigned i = 0; i < 2; i++) {
		typeof(record->tcp[0]) *side = &record->tcp[i];
		uint8_t bits = side->scale | side->liberal << 4 | side->acked << 5;

		TRANSFER(side->end, 4);
		TRANSFER(side->ack, 4);
		TRANSFER(side->edge, 4);
		TRANSFER(side->window, 4);
		TRANSFER(bits, 1);
		side->scale = bits & 15;
		side->liberal = bits >> 4 & 1;
		side->acked = bits >> 5 & 1;
	}
}

static void transfer_extras(struct codec *codec, struct flow_extras *extras)
{
	for (unsigned i = 0; i < 2; i++) {
		TRANSFER(extras->shifts[i].from, 4);
		TRANSFER(extras->shifts[i].before, 4);
		TRANSFER(extras->shifts[i].after, 4);
		TRANSFER(extras->line_starts[i], 4);
	}
	TRANSFER(extras->timestamp_shift, 4);
	for (unsigned i = 0; i < 2; i++) {
		int8_t shift = transfer(codec, (uint8_t)extras->window_shifts[i], 1);

		extras->window_shifts[i] = shift % (NO_SCALE + 1);
	}
}

/* Returns the first byte. */
static uint8_t transfer_record(struct codec *codec, uint8_t parts, struct flow_record *record)
{
	TRANSFER(parts, 1);
	TRANSFER(record->original.proto, 1);
	TRANSFER(record->zone, 2);
	transfer_tuple(codec, parts & HAS_IPV6, &record->original);
	if (parts & HAS_TRANSLATION)
		transfer_tuple(codec, parts & HAS_IPV6, &record->translated);
	TRANSFER(record->phase, 1);
	TRANSFER(record->flags, 2);
	TRANSFER(record->mark, 4);
	TRANSFER(record->rule, 8);
	TRANSFER(record->in, 2);
	TRANSFER(record->out, 2);
	TRANSFER(record->idle_ms, 4);
	if (record->phase >= PHASE_SYN_SENT)
		transfer_tcp(codec, record);
	if (parts & HAS_EXTRAS)
		transfer_extras(codec, &record->extras);
	return parts;
}

size_t flow_record_encode(const struct flow_record *record, uint8_t bytes[FLOW_RECORD_BYTES])
{
	struct codec codec = {.out = bytes, .length = FLOW_RECORD_BYTES};
	struct flow_record copy = *record;
	bool translated = flow_record_is_translated(record);

	transfer_record(&codec,
			(record->family == FAMILY_IPV6) * HAS_IPV6 | translated * HAS_TRANSLATION |
				record->tended * HAS_EXTRAS |
				record->simultaneous * IS_SIMULTANEOUS | record->saw_fin * SAW_FIN,
			&copy);
	return codec.offset;
}

size_t flow_record_decode(const uint8_t *bytes, size_t length, struct flow_record *record)
{
	struct codec codec = {.in = bytes, .length = length};

	*record = (struct flow_record){0};
	uint8_t parts = transfer_record(&codec, 0, record);
	bool tcp = record->original.proto == IPPROTO_TCP;

	record->family = parts & HAS_IPV6 ? FAMILY_IPV6 : FAMILY_IPV4;
	record->tended = parts & HAS_EXTRAS;
	record->simultaneous = parts & IS_SIMULTANEOUS;
	record->saw_fin = parts & SAW_FIN;
	record->translated.proto = record->original.proto;
	if (!(parts & HAS_TRANSLATION))
		record->translated = record->original;
	/* A TCP phase makes workers read a TCP header. */
	if (codec.offset > length || parts & ~KNOWN_PARTS || record->phase < PHASE_EXPECTED ||
	    record->phase >= PHASE_COUNT ||
	    (record->phase != PHASE_EXPECTED && tcp != (record->phase >= PHASE_SYN_SENT)))
		return 0;
	return codec.offset;
}
