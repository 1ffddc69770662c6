#include <stdlib.h>

#include "classifiers/check.h"
#include "classifiers/tables.h"
#include "core/lines.h"
#include "core/random.h"
#include "gfilter/region.h"
#include "unit.h"

static size_t most_lines(const char *engine, const struct weir_box *boxes, size_t count)
{
	enum {
		KEYS = 4000
	};
	static struct weir_key keys[KEYS];
	struct weir_table *table = must_build(engine, boxes, count);
	size_t most = 0;

	probing_keys(boxes, count, keys, KEYS, 1);
	for (size_t i = 0; i < KEYS; i++) {
		struct line_count read;

		assert_true(count_lines(table, &keys[i], &read));
		most = MAX_OF(most, read.lines);
	}
	weir_table_free(table);
	return most;
}

static struct weir_box *open_boxes(size_t count)
{
	struct weir_box *boxes = calloc(count, sizeof *boxes);

	assert_non_null(boxes);
	for (size_t i = 0; i < count; i++)
		boxes[i] = box_everything();
	return boxes;
}

static void set_range(struct weir_box *box, enum key_field field, uint32_t low, uint32_t high)
{
	box_set_range(box, field, (struct key_range){low, high});
}

static void set_prefix(struct weir_box *box, enum key_field field, uint32_t value, unsigned length)
{
	uint32_t open = low_bits(field_bits(field) - length);

	set_range(box, field, value & ~open, value | open);
}

/* Addresses differ only in the `varied` bits. */
static struct weir_box *prefix_pairs(size_t count, uint32_t varied, unsigned shortest,
				     unsigned longest, uint64_t seed)
{
	struct weir_box *boxes = open_boxes(count);

	for (size_t i = 0; i < count; i++)
		for (enum key_field field = KEY_SRC; field <= KEY_DST; field++)
			set_prefix(&boxes[i], field, random_next(&seed) & varied,
				   random_between(&seed, shortest, longest));
	return boxes;
}

TEST(every_setting_agrees_with_linear)
{
	check_engine_on_shapes("gfilter:cuts=8:leaf=13", 400);
	check_engine_on_shapes("gfilter:cuts=2:leaf=1", 100);
	check_engine_on_shapes("gfilter:space=1:leaf=1", 400);
}

TEST(prefix_pairs_agree_with_linear)
{
	/* The last setting makes arrays too long for one entry. */
	static const char *const engines[] = {"gfilter", "gfilter:leaf=1", "gfilter:leaf=200"};
	static const uint32_t varied[] = {UINT32_MAX, 0x80810183, 0x7f};

	for (size_t e = 0; e < 3; e++) {
		for (size_t v = 0; v < 3; v++) {
			for (size_t count = 1; count < 2000; count *= 6) {
				struct weir_box *boxes = prefix_pairs(
					count, varied[v], v == 2 ? 28 : 0, 32, count + e);

				check_engine(engines[e], boxes, count);
				free(boxes);
			}
		}
	}
}

/* Grids skip the bits that a cluster shares, so keys from outside it reach its cells. */
TEST(a_rule_that_fills_a_cell_of_a_cluster_hides_nothing_outside_it)
{
	enum {
		COUNT = 300
	};

	for (uint64_t seed = 0; seed < 12; seed++) {
		struct weir_box *boxes = open_boxes(COUNT);
		uint64_t random = seed;

		for (size_t i = 0; i < COUNT; i++) {
			unsigned fields = random_between(&random, 1, 7);

			if (fields & 1)
				set_prefix(&boxes[i], KEY_SRC,
					   0x0a000000 | (uint8_t)random_next(&random),
					   random_between(&random, 28, 32));
			if (fields & 2)
				set_prefix(&boxes[i], KEY_DST_PORT,
					   0x1f00 | (uint8_t)random_next(&random),
					   random_between(&random, 12, 16));
			if (fields & 4)
				set_prefix(&boxes[i], KEY_CONTEXT, random_between(&random, 64, 255),
					   16);
		}
		check_engine(seed % 2 ? "gfilter" : "gfilter:cuts=4:leaf=1", boxes, COUNT);
		free(boxes);
	}
}

TEST(a_region_drops_rules_inside_a_better_one_and_behind_its_cover_rule)
{
	struct weir_box *boxes = open_boxes(5);
	uint32_t rules[] = {0, 1, 2, 3, 4};
	struct gfilter_rule_list list = {rules, 5};
	struct gfilter_region region = region_universe();

	set_range(&boxes[0], KEY_SRC, 16, 23);
	/* Only its part in the region lies inside rule 0. */
	set_range(&boxes[1], KEY_SRC, 0, 20);
	set_range(&boxes[2], KEY_SRC, 20, 25);
	set_range(&boxes[3], KEY_SRC, 10, 40);
	region.hull[KEY_SRC] = region.window[KEY_SRC] = (struct key_range){16, 31};

	assert_true(region_drop_hidden(&region, boxes, &list));
	assert_int_equal(list.count, 3);
	assert_memory_equal(rules, ((uint32_t[]){0, 2, 3}), 3 * sizeof *rules);

	/* With keys from outside the window, rule 3 no longer covers the region. */
	region.hull[KEY_SRC] = (struct key_range){0, 255};
	assert_false(region_drop_hidden(&region, boxes, &list));
	assert_int_equal(list.count, 3);
	free(boxes);
}

/* Cutting alone would copy each rule of one kind for every rule of the other. */
TEST(rules_that_span_an_axis_fall_back_instead_of_multiplying)
{
	enum {
		COUNT = 30000
	};
	struct weir_box *boxes = open_boxes(COUNT);
	uint64_t random = 1;

	for (size_t i = 0; i < COUNT; i++) {
		set_prefix(&boxes[i], i % 2 ? KEY_SRC : KEY_DST, random_next(&random), 28);
		set_prefix(&boxes[i], KEY_PROTO, 6, 8);
	}
	assert_in_range(bytes_of("gfilter", boxes, COUNT), 32 * COUNT, 100 * COUNT);
	assert_in_range(most_lines("gfilter", boxes, COUNT), 4, 14);
	free(boxes);
}

/* The bounds are those of the paper's Table II, whose 29.4 MB are 22.6 bytes a rule. */
TEST(prefix_pairs_are_as_small_and_shallow_as_in_the_paper)
{
	enum {
		COUNT = 78000
	};
	struct weir_box *boxes = prefix_pairs(COUNT, UINT32_MAX, 16, 24, 1);

	assert_in_range(bytes_of("gfilter", boxes, COUNT), 12 * COUNT, 22 * COUNT);
	assert_in_range(most_lines("gfilter", boxes, COUNT), 2, 8);
	free(boxes);
}

TEST(settings_trade_bytes_for_lines)
{
	enum {
		COUNT = 20000
	};
	struct weir_box *boxes = prefix_pairs(COUNT, UINT32_MAX, 12, 24, 2);
	size_t lines = most_lines("gfilter", boxes, COUNT);

	assert_true(bytes_of("gfilter:space=2", boxes, COUNT) < bytes_of("gfilter", boxes, COUNT));
	assert_true(most_lines("gfilter:space=2", boxes, COUNT) > lines);
	assert_true(most_lines("gfilter:cuts=2", boxes, COUNT) > lines);
	assert_true(most_lines("gfilter:cuts=8:leaf=400", boxes, COUNT) >
		    most_lines("gfilter:cuts=8", boxes, COUNT));
	free(boxes);
}

TEST(cuts_must_be_a_power_of_two)
{
	struct weir_box box = box_everything();
	struct weir_error error;

	assert_null(
		weir_build(&box, 1, &(struct weir_options){.engine = "gfilter:cuts=6"}, &error));
	assert_non_null(strstr(error.message, "cuts must be a power of two, not 6"));
}

/* Rising limits make the build fail at ever later allocations. */
TEST(a_build_fails_cleanly_at_any_memory_limit)
{
	enum {
		COUNT = 300
	};
	struct weir_box *sets[] = {random_boxes(SHAPE_PREFIXES, COUNT, 1),
				   prefix_pairs(COUNT, UINT32_MAX, 4, 32, 1)};

	for (size_t i = 0; i < 2; i++) {
		struct weir_options options = {.engine = "gfilter", .max_memory = 1000};
		struct weir_table *table;
		struct weir_error error;

		while (!(table = weir_build(sets[i], COUNT, &options, &error))) {
			assert_non_null(strstr(error.message, "memory limit"));
			options.max_memory += options.max_memory / 8;
		}
		assert_in_range(weir_table_bytes(table), 1000, options.max_memory);
		weir_table_free(table);
		free(sets[i]);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_setting_agrees_with_linear),
		cmocka_unit_test(prefix_pairs_agree_with_linear),
		cmocka_unit_test(a_rule_that_fills_a_cell_of_a_cluster_hides_nothing_outside_it),
		cmocka_unit_test(
			a_region_drops_rules_inside_a_better_one_and_behind_its_cover_rule),
		cmocka_unit_test(rules_that_span_an_axis_fall_back_instead_of_multiplying),
		cmocka_unit_test(prefix_pairs_are_as_small_and_shallow_as_in_the_paper),
		cmocka_unit_test(settings_trade_bytes_for_lines),
		cmocka_unit_test(cuts_must_be_a_power_of_two),
		cmocka_unit_test(a_build_fails_cleanly_at_any_memory_limit),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
