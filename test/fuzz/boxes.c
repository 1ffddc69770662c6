#include "boxes.h"

#include <stdlib.h>

#include "ipv6/box6.h"
#include "tools/gen/boxes.h"

enum {
	FIELDS = 7,
	KEYS = 512,
};

enum side_kind {
	SIDE_ANY,
	SIDE_EXACT,
	SIDE_PREFIX,
	SIDE_RANGE,
	SIDE_UP_TO,
	SIDE_FROM,
	SIDE_OF_EARLIER_BOX,
	SIDE_KINDS,
};

struct point {
	wide_t fields[FIELDS];
};

static unsigned field_bits(unsigned field, bool ipv6)
{
	static const uint8_t bits[FIELDS] = {32, 32, 16, 16, 8, 8, 16};

	return field < 2 && ipv6 ? 128 : bits[field];
}

static wide_t low_bits(unsigned count)
{
	return count ? WIDE_MAX >> (128 - count) : 0;
}

static struct point unpack(const struct weir_key6 *key)
{
	return (struct point){{wide_from(key->src), wide_from(key->dst), key->src_port,
			       key->dst_port, key->proto, key->tag, key->context}};
}

static struct weir_key6 pack(const struct point *point)
{
	const wide_t *f = point->fields;

	return (struct weir_key6){
		wide_address(f[0]), wide_address(f[1]), f[2], f[3], f[4], f[5], f[6]};
}

static struct weir_key narrow(const struct weir_key6 *key)
{
	return key_narrow(key, key->src.lower, key->dst.lower);
}

static wide_t take_value(struct bytes *input, unsigned bits)
{
	wide_t value = 0;

	for (unsigned i = 0; i < bits; i += 8)
		value = value << 8 | take_byte(input);
	return value;
}

static void take_side(struct bytes *input, const struct fuzzed_boxes *boxes, unsigned field,
		      wide_t *low, wide_t *high)
{
	unsigned bits = field_bits(field, boxes->ipv6), choice = take_byte(input);
	enum side_kind kind = choice % SIDE_KINDS;

	*low = 0;
	*high = low_bits(bits);
	if (kind == SIDE_OF_EARLIER_BOX && boxes->count) {
		const struct weir_box6 *box = &boxes->wide[choice / SIDE_KINDS % boxes->count];

		*low = unpack(&box->low).fields[field];
		*high = unpack(&box->high).fields[field];
	} else if (kind == SIDE_EXACT || kind == SIDE_PREFIX) {
		wide_t hosts = kind == SIDE_PREFIX ? low_bits(take_byte(input) % (bits + 1)) : 0;

		*low = take_value(input, bits) & ~hosts;
		*high = *low | hosts;
	} else if (kind != SIDE_ANY) {
		wide_t a = kind == SIDE_UP_TO ? *low : take_value(input, bits);
		wide_t b = kind == SIDE_FROM ? *high : take_value(input, bits);

		*low = a < b ? a : b;
		*high = a < b ? b : a;
	}
}

/*
 * A box starts with a mask of the fields that it narrows, and a number of copies. Each copy lies
 * further along one field, so that a short input makes tables with several levels.
 */
static void take_boxes(struct bytes *input, struct fuzzed_boxes *boxes)
{
	unsigned narrowed = take_byte(input), copies = narrowed >> FIELDS ? take_byte(input) : 0;
	unsigned moved = copies % FIELDS, bits = field_bits(moved, boxes->ipv6);
	wide_t step = copies ? (wide_t)3 << take_byte(input) % bits >> 1 : 0;
	struct point low, high;

	for (unsigned field = 0; field < FIELDS; field++)
		take_side(narrowed >> field & 1 ? input : &(struct bytes){0}, boxes, field,
			  &low.fields[field], &high.fields[field]);
	for (unsigned i = 0; i <= copies / FIELDS && boxes->count < MOST_BOXES; i++) {
		struct weir_box6 box = {pack(&low), pack(&high)};

		boxes->narrow[boxes->count] =
			(struct weir_box){narrow(&box.low), narrow(&box.high)};
		boxes->wide[boxes->count++] = box;
		if (low_bits(bits) - high.fields[moved] < step)
			break;
		low.fields[moved] += step;
		high.fields[moved] += step;
	}
}

void decode_boxes(struct bytes input, bool ipv6, struct fuzzed_boxes *boxes)
{
	boxes->ipv6 = ipv6;
	boxes->count = 0;
	while (input.size && boxes->count < MOST_BOXES)
		take_boxes(&input, boxes);
}

struct weir_table *build_boxes(const struct fuzzed_boxes *boxes, struct weir_options options)
{
	struct weir_error error;

	options.threads = 1;
	options.max_memory = 32 << 20;
	struct weir_table *table =
		boxes->ipv6 ? weir_build6(boxes->wide, boxes->count, &options, &error)
			    : weir_build(boxes->narrow, boxes->count, &options, &error);

	REQUIRE(table || strstr(error.message, "memory") || strstr(error.message, "partition=off"),
		"%s: %s", options.engine, error.message);
	return table;
}

/* Mostly a corner of one box, with a field or two from another box or from just outside. */
static struct weir_key6 draw_key(const struct fuzzed_boxes *boxes, unsigned *seed)
{
	const struct weir_box6 *aim = &boxes->wide[rand_r(seed) % boxes->count];
	struct point point;

	for (unsigned field = 0; field < FIELDS; field++) {
		unsigned choice = rand_r(seed), outside = choice / 2 % 8 == 0;
		const struct weir_box6 *box =
			choice / 16 % 8 ? aim : &boxes->wide[choice / 128 % boxes->count];
		wide_t value = choice % 2 ? unpack(&box->low).fields[field] - outside
					  : unpack(&box->high).fields[field] + outside;

		point.fields[field] = value & low_bits(field_bits(field, boxes->ipv6));
	}
	return pack(&point);
}

static void look_up(const struct weir_table *table, bool ipv6, const struct weir_key6 *keys6,
		    const struct weir_key *keys, uint32_t *matches)
{
	for (size_t first = 0, size = 1; first < KEYS; first += size, size += 7) {
		size = size < KEYS - first ? size : KEYS - first;
		if (ipv6)
			weir_lookup6(table, keys6 + first, matches + first, size);
		else
			weir_lookup(table, keys + first, matches + first, size);
	}
}

void require_same_matches(const struct fuzzed_boxes *boxes, const struct weir_table *table,
			  const struct weir_table *linear)
{
	struct weir_key6 keys6[KEYS] = {0};
	struct weir_key keys[KEYS] = {0};
	uint32_t expected[KEYS], found[KEYS];
	unsigned seed = 1;

	for (size_t i = 0; i < KEYS && boxes->count; i++) {
		keys6[i] = draw_key(boxes, &seed);
		keys[i] = narrow(&keys6[i]);
	}
	look_up(linear, boxes->ipv6, keys6, keys, expected);
	look_up(table, boxes->ipv6, keys6, keys, found);
	for (size_t i = 0; i < KEYS; i++)
		REQUIRE(found[i] == expected[i] && (found[i] == WEIR_NO_MATCH ||
						    box6_holds(&boxes->wide[found[i]], &keys6[i])),
			"%s gives key %zu box %d, and linear %d", weir_table_engine(table), i,
			(int)found[i], (int)expected[i]);
}
