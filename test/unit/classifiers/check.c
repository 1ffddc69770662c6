#include "classifiers/check.h"

#include <stdlib.h>

#include "core/machine.h"
#include "core/random.h"
#include "unit.h"

enum {
	KEYS = 2000
};

static void set_range(struct weir_box *box, enum key_field field, uint32_t a, uint32_t b)
{
	key_set_field(&box->low, field, MIN_OF(a, b));
	key_set_field(&box->high, field, MAX_OF(a, b));
}

static bool one_in(uint64_t *seed, unsigned n)
{
	return random_next(seed) % n == 0;
}

static void set_prefix(struct weir_box *box, enum key_field field, uint64_t *seed,
		       unsigned shortest)
{
	uint32_t network = random_between(seed, 0, 5) * 0x33333333U;
	uint32_t address = network ^ (uint32_t)random_next(seed) >> random_between(seed, 0, 28);
	unsigned length = one_in(seed, 3) ? 32 : random_between(seed, shortest, 32);
	uint32_t host = (uint32_t)(0xffffffffULL >> length);

	set_range(box, field, address & ~host, address | host);
}

static void set_service(struct weir_box *box, uint64_t *seed)
{
	static const uint16_t ports[][2] = {{80, 80}, {443, 443},   {0, 1023}, {1024, 65535},
					    {0, 0},   {5000, 5999}, {53, 53},  {20, 21}};
	static const uint8_t protocols[] = {6, 6, 17, 1};

	for (enum key_field f = KEY_SRC_PORT; f <= KEY_DST_PORT; f++) {
		const uint16_t *range = ports[random_between(seed, 0, 7)];

		if (one_in(seed, f == KEY_SRC_PORT ? 4 : 2))
			set_range(box, f, range[0], range[1]);
	}
	if (!one_in(seed, 4))
		box->low.proto = box->high.proto = protocols[random_between(seed, 0, 3)];
}

static uint32_t extreme(enum key_field field, uint64_t *seed)
{
	uint32_t max = key_field_max(field), half = max >> field_bits(field) / 2;
	uint32_t values[] = {0, 1, half, half + 1, max / 2, max / 2 + 1, max - 1, max};

	return values[random_between(seed, 0, 7)];
}

static void set_any_range(struct weir_box *box, enum shape shape, enum key_field f, uint64_t *seed)
{
	uint32_t max = key_field_max(f), a = random_between(seed, 0, max),
		 b = random_between(seed, 0, max);

	if (shape == SHAPE_EXTREMES) {
		a = extreme(f, seed);
		b = extreme(f, seed);
	} else if (shape == SHAPE_OVERLAPPING) {
		a = a / 3;
		b = max - b / 2;
	} else if (one_in(seed, 2)) {
		b >>= random_between(seed, 0, field_bits(f) - 1);
		b = a + MIN_OF(max - a, b);
	}
	set_range(box, f, a, b);
}

static struct weir_box random_box(enum shape shape, uint64_t *seed)
{
	struct weir_box box = box_everything();

	if (shape == SHAPE_GRID) {
		set_prefix(&box, one_in(seed, 2) ? KEY_SRC : KEY_DST, seed, 12);
		set_service(&box, seed);
	} else if (shape == SHAPE_PREFIXES || shape == SHAPE_CONTEXT) {
		set_prefix(&box, KEY_SRC, seed, 0);
		set_prefix(&box, KEY_DST, seed, 0);
		set_service(&box, seed);
		for (enum key_field f = KEY_TAG; shape == SHAPE_CONTEXT && f <= KEY_CONTEXT; f++) {
			uint32_t first = random_between(seed, 0, 5);

			if (one_in(seed, 2))
				set_range(&box, f, first, first + random_between(seed, 0, 2));
		}
	} else {
		for (enum key_field f = 0; f < KEY_FIELD_COUNT; f++)
			if (!one_in(seed, 4))
				set_any_range(&box, shape, f, seed);
	}
	return box;
}

struct weir_box *random_boxes(enum shape shape, size_t count, uint64_t seed)
{
	struct weir_box *boxes = calloc(count + 1, sizeof *boxes);
	/* Tables take another form when no box narrows the context. */
	bool open_context = shape != SHAPE_CONTEXT && one_in(&seed, 2);

	if (!boxes)
		fail_msg("out of memory");
	for (size_t i = 0; i < count; i++) {
		boxes[i] = i && one_in(&seed, 20) ? boxes[random_between(&seed, 0, i - 1)]
						  : random_box(shape, &seed);
		if (open_context)
			set_range(&boxes[i], KEY_CONTEXT, 0, UINT16_MAX);
	}
	return boxes;
}

void probing_keys(const struct weir_box *boxes, size_t box_count, struct weir_key *keys,
		  size_t count, uint64_t seed)
{
	struct weir_box everything = box_everything();

	for (size_t i = 0; i < count; i++) {
		const struct weir_box *box =
			!box_count || one_in(&seed, 10)
				? &everything
				: &boxes[random_between(&seed, 0, box_count - 1)];

		keys[i] = random_key_in(&seed, box);
		for (enum key_field f = 0; f < KEY_FIELD_COUNT && i % 2; f++)
			key_set_field(&keys[i], f,
				      key_field(one_in(&seed, 2) ? &box->low : &box->high, f));
		if (one_in(&seed, 3)) {
			enum key_field f = random_between(&seed, 0, KEY_FIELD_COUNT - 1);

			key_set_field(&keys[i], f,
				      one_in(&seed, 2) ? key_field(&box->low, f) - 1
						       : key_field(&box->high, f) + 1);
		}
	}
}

/* Looks up through a copy, in bursts of every size, so that neither is left untested. */
static void look_up(struct weir_options options, const struct weir_box *boxes, size_t count,
		    const struct weir_key *keys, uint32_t *matches)
{
	struct weir_error error;
	struct weir_table *built = weir_build(boxes, count, &options, &error);
	struct weir_table *table = built ? weir_table_copy(built, 0, &error) : NULL;

	if (!table)
		fail_msg("%s, %zu boxes: %s", options.engine, count, error.message);
	weir_table_free(built);
	for (size_t done = 0, round = 0, burst; done < KEYS; done += burst, round++) {
		burst = round % 2 ? WEIR_BURST : round * 7 % 75;
		burst = MIN_OF(burst, KEYS - done);
		matches[done + burst] = 0xdead;
		weir_lookup(table, keys + done, matches + done, burst);
		assert_int_equal(matches[done + burst], 0xdead);
	}
	weir_table_free(table);
}

void check_engine(const char *engine, const struct weir_box *boxes, size_t count)
{
	struct weir_key keys[KEYS];
	uint32_t expected[KEYS + 1], found[KEYS + 1];

	probing_keys(boxes, count, keys, KEYS, count);
	look_up((struct weir_options){.engine = "linear"}, boxes, count, keys, expected);
	for (enum weir_isa isa = WEIR_ISA_SCALAR; isa <= weir_best_isa(); isa++) {
		look_up((struct weir_options){.engine = engine,
					      .isa = isa,
					      .threads = isa,
					      .max_memory = 1 << 30},
			boxes, count, keys, found);
		for (size_t i = 0; i < KEYS; i++)
			if (found[i] != expected[i])
				fail_msg(
					"%s, isa %d, %zu boxes, key %zu: box %d, but linear gives %d",
					engine, isa, count, i, (int)found[i], (int)expected[i]);
	}
}

void check_engine_on_shapes(const char *engine, size_t largest)
{
	static const size_t sizes[] = {0, 1, 2, 5, 9, 17, 40, 100, 300, 1000, 3000, 10000, 30000};

	for (enum shape shape = 0; shape < SHAPE_COUNT; shape++) {
		/* Arbitrary ranges on seven fields are exponential for most of the papers. */
		bool hard = shape == SHAPE_RANGES || shape == SHAPE_EXTREMES ||
			    shape == SHAPE_OVERLAPPING;
		size_t limit = hard ? MAX_OF(largest / 10, 17) : largest;

		for (size_t i = 0; i < sizeof sizes / sizeof *sizes && sizes[i] <= limit; i++) {
			struct weir_box *boxes = random_boxes(shape, sizes[i], shape * 1000 + i);

			check_engine(engine, boxes, sizes[i]);
			free(boxes);
		}
	}
}
