#include "ipv6/boxes6.h"

#include <stdlib.h>

#include "core/random.h"
#include "core/table.h"
#include "unit.h"

enum {
	/* Not a multiple of a burst. */
	KEYS = 1003
};

static wide_t random_wide(uint64_t *state)
{
	wide_t upper = random_next(state);

	return upper << 64 | random_next(state);
}

static wide_t edgy_address(uint64_t *state)
{
	static const uint32_t words[] = {0, 0, 1, 0x20010db8, 0x7fffffff, 0xfffffffe, ~0U, ~0U};
	wide_t address = 0;

	for (int i = 0; i < 4; i++)
		address = address << 32 | words[random_next(state) % 8];
	return address;
}

static void random_range(enum shape6 shape, uint64_t *state, struct weir_address6 *low,
			 struct weir_address6 *high)
{
	uint64_t host = shape == SHAPE6_CHAIN ? 7 : random_next(state) % 40;
	unsigned length = random_between(state, 0, 128);
	wide_t open = length == 128 ? 0 : WIDE_MAX >> length;
	wide_t first = random_wide(&host) & ~open, last = first | open;

	if (shape == SHAPE6_RANGES) {
		first = edgy_address(state);
		last = edgy_address(state);
	}
	*low = wide_address(MIN_OF(first, last));
	*high = wide_address(MAX_OF(first, last));
}

static struct weir_key6 without_addresses(const struct weir_key *key)
{
	return (struct weir_key6){{0},	      {0},	key->src_port, key->dst_port,
				  key->proto, key->tag, key->context};
}

static bool in_order(const struct weir_key6 *a, const struct weir_key6 *b)
{
	struct weir_key rest[] = {key_narrow(a, 0, 0), key_narrow(b, 0, 0)};

	return wide_from(a->src) <= wide_from(b->src) && wide_from(a->dst) <= wide_from(b->dst) &&
	       key_at_most(rest, rest + 1);
}

struct weir_box6 *random_boxes6(enum shape6 shape, size_t count, uint64_t seed)
{
	struct weir_box6 *boxes = calloc(count + 1, sizeof *boxes);
	struct weir_box everything = box_everything();

	assert_non_null(boxes);
	for (struct weir_box6 *box = boxes; box < boxes + count; box++) {
		box->high = without_addresses(&everything.high);
		random_range(shape, &seed, &box->low.src, &box->high.src);
		random_range(shape, &seed, &box->low.dst, &box->high.dst);
		box->low.dst_port = random_between(&seed, 0, 300);
		box->high.dst_port = box->low.dst_port + random_between(&seed, 0, 3);
		if (random_next(&seed) % 2)
			box->low.proto = box->high.proto = random_between(&seed, 6, 7);
		if (shape == SHAPE6_RANGES && random_next(&seed) % 4 == 0) {
			box->low.src_port = 1024;
			box->high.tag = 3;
			box->low.context = 300;
		}
	}
	return boxes;
}

static struct weir_address6 address_near(uint64_t *state, struct weir_address6 low,
					 struct weir_address6 high)
{
	wide_t first = wide_from(low), last = wide_from(high);
	wide_t choices[] = {first,
			    last,
			    first - 1,
			    last + 1,
			    first + 1,
			    last - 1,
			    first + (random_wide(state) & (last - first)),
			    edgy_address(state)};

	return wide_address(choices[random_next(state) % 8]);
}

static struct weir_key6 key_near(uint64_t *state, const struct weir_box6 *box)
{
	struct weir_box rest = {key_narrow(&box->low, 0, 0), key_narrow(&box->high, 0, 0)};
	struct weir_key inside = random_next(state) % 2 ? rest.low : random_key_in(state, &rest);
	struct weir_key6 key = without_addresses(&inside);

	key.src = address_near(state, box->low.src, box->high.src);
	key.dst = address_near(state, box->low.dst, box->high.dst);
	key.context -= random_next(state) % 8 == 0;
	return key;
}

void check_table6(const struct weir_table *table, const struct weir_box6 *boxes, size_t count)
{
	struct weir_key6 keys[KEYS];
	uint32_t matches[KEYS];
	uint64_t state = count;

	for (size_t i = 0; i < KEYS; i++)
		keys[i] = key_near(&state, &boxes[count ? random_next(&state) % count : 0]);
	weir_lookup6(table, keys, matches, KEYS);
	for (size_t i = 0; i < KEYS; i++) {
		uint32_t first = 0, counted = matches[i];

		while (first < count && !(in_order(&boxes[first].low, &keys[i]) &&
					  in_order(&keys[i], &boxes[first].high)))
			first++;
		if (table->counting6)
			table->counting6(table->image, &keys[i], &counted, 1);
		if (matches[i] != (first < count ? first : WEIR_NO_MATCH) || counted != matches[i])
			fail_msg("%s, %zu boxes, key %zu: got %u (%u when counting), expected %u",
				 weir_table_engine(table), count, i, matches[i], counted, first);
	}
}
