/* The public calls' refusals, and the helpers that engines share. */
#include <stdlib.h>

#include "classifiers/check.h"
#include "classifiers/tables.h"
#include "core/intervals.h"
#include "core/random.h"
#include "core/sort.h"
#include "unit.h"

static void expect_refusal(const struct weir_box *boxes, size_t count, const char *engine,
			   const char *cause)
{
	must_refuse((struct weir_options){.engine = engine}, boxes, count, cause);
}

TEST(bad_engines_and_settings_are_named)
{
	static const char *const cases[][2] = {
		{"fores", "unknown engine 'fores'; the engines are forest, "},
		{"", "unknown engine ''"},
		{"auto:leaf=4", "auto takes no settings"},
		{"forest:lea=4", "forest: unknown setting 'lea'; the engine has effort, "},
		{"forest:leaf", "leaf must be a whole number from 4 to 1024, not ''"},
		{"forest:leaf=3", "not '3'"},
		{"forest:leaf=8.5", "not '8.5'"},
		{"forest:leaf=8x:effort=1", "not '8x'"},
		{"forest:effort=nan", "effort must be a number"},
		{"forest:pext=on", "pext must be one of auto, off, not 'on'"},
		{"linear:leaf=4", "the engine has none"},
	};

	for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
		expect_refusal(NULL, 0, cases[i][0], cases[i][1]);
}

TEST(bad_boxes_are_named)
{
	struct weir_box boxes[2] = {box_everything(), box_everything()};

	boxes[1].low.dst_port = 81;
	boxes[1].high.dst_port = 80;
	expect_refusal(boxes, 2, NULL, "box 1: the low dst_port is above the high one");
	expect_refusal(boxes, WEIR_MAX_BOXES + 1, NULL, "more than the limit of 16000000");
}

/* Every engine is judged by `linear`, so it is judged by the definition. */
TEST(linear_gives_the_first_box_that_holds_the_key)
{
	enum {
		BOXES = 200,
		KEYS = 2000
	};
	struct weir_key keys[KEYS];
	uint32_t matches[KEYS];

	for (enum shape shape = 0; shape < SHAPE_COUNT; shape++) {
		struct weir_box *boxes = random_boxes(shape, BOXES, shape);
		struct weir_table *table =
			weir_build(boxes, BOXES, &(struct weir_options){.engine = "linear"}, NULL);

		probing_keys(boxes, BOXES, keys, KEYS, shape);
		weir_lookup(table, keys, matches, KEYS);
		for (size_t i = 0; i < KEYS; i++) {
			uint32_t first = 0;

			while (first < BOXES && !box_holds(&boxes[first], &keys[i]))
				first++;
			assert_int_equal(matches[i], first < BOXES ? first : WEIR_NO_MATCH);
		}
		weir_table_free(table);
		free(boxes);
	}
}

TEST(freed_memory_returns_to_the_budget)
{
	struct weir_error error;
	struct build build;

	assert_true(build_begin(&build, &(struct weir_options){.max_memory = 4 << 20}, &error));
	for (unsigned round = 0; round < 10; round++) {
		char *block = build_resize(&build, build_alloc(&build, 100, 1), 3 << 20, 1);

		assert_non_null(block);
		build_free(&build, block);
	}
	assert_int_equal(build_room(&build), 4 << 20);
	assert_null(build_alloc(&build, SIZE_MAX / 2, 4));
	assert_non_null(strstr(error.message, "memory limit of 4 MiB"));
	assert_null(build_alloc(&build, 1, 1));
	build_end(&build);
}

TEST(sorting_is_stable_and_reads_only_its_bits)
{
	uint64_t values[1000], seed = 1;
	struct build build;

	assert_true(build_begin(&build, NULL, NULL));
	for (size_t count = 1; count <= 1000; count *= 10) {
		for (size_t i = 0; i < count; i++)
			values[i] = random_next(&seed) << 20 | i;
		assert_true(sort_by_bits(&build, values, count, 20, 29));
		for (size_t i = 1; i < count; i++)
			assert_true(values[i - 1] % (1 << 29) < values[i] % (1 << 29));
	}
	build_end(&build);
}

TEST(intervals_start_at_every_bound)
{
	static const uint32_t starts[] = {0, 80, 81, 1024};
	struct weir_box boxes[3] = {box_everything(), box_everything(), box_everything()};
	struct intervals intervals;
	struct build build;

	boxes[0].low.dst_port = boxes[0].high.dst_port = 80;
	boxes[1].low.dst_port = 1024;
	assert_true(build_begin(&build, NULL, NULL));
	assert_true(intervals_build(&build, &intervals, KEY_DST_PORT, boxes, NULL, 3));
	assert_int_equal(intervals.count, 4);
	assert_memory_equal(intervals.starts, starts, sizeof starts);
	for (uint32_t port = 0; port <= UINT16_MAX; port++)
		assert_int_equal(intervals_find(&intervals, port),
				 (port >= 80) + (port > 80) + (port >= 1024));
	build_end(&build);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(bad_engines_and_settings_are_named),
		cmocka_unit_test(bad_boxes_are_named),
		cmocka_unit_test(linear_gives_the_first_box_that_holds_the_key),
		cmocka_unit_test(freed_memory_returns_to_the_budget),
		cmocka_unit_test(sorting_is_stable_and_reads_only_its_bits),
		cmocka_unit_test(intervals_start_at_every_bound),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
