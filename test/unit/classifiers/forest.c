#include <stdlib.h>

#include "classifiers/check.h"
#include "classifiers/tables.h"
#include "core/random.h"
#include "core/table.h"
#include "unit.h"

static struct weir_box *host_rules(size_t count)
{
	struct weir_box *boxes = calloc(count, sizeof *boxes);
	uint64_t seed = count;

	if (!boxes)
		fail_msg("out of memory");
	for (size_t i = 0; i < count; i++) {
		enum key_field field = i % 3 ? KEY_DST : KEY_SRC;
		uint32_t address = (uint32_t)random_next(&seed);

		boxes[i] = box_everything();
		key_set_field(&boxes[i].low, field, address);
		key_set_field(&boxes[i].high, field, address);
	}
	return boxes;
}

TEST(each_setting_agrees_with_linear)
{
	check_engine_on_shapes("forest:pext=off:effort=0", 1000);
	check_engine_on_shapes("forest:copies=1:leaf=4:effort=0", 1000);
	check_engine_on_shapes("forest:leaf=200:effort=0", 1000);
	check_engine_on_shapes("forest:effort=4:leaf=4", 300);
}

/* Large enough for sampled cuts, several parts, prefetching and coarse priorities. */
TEST(large_sets_agree_with_linear)
{
	struct weir_box *boxes = random_boxes(SHAPE_CONTEXT, 40000, 1);

	check_engine("forest:effort=0", boxes, 40000);
	free(boxes);
	boxes = host_rules(150000);
	check_engine("forest:effort=0", boxes, 150000);
	free(boxes);
}

TEST(threads_do_not_change_the_table)
{
	struct weir_box *boxes = random_boxes(SHAPE_PREFIXES, 30000, 2);
	struct weir_table *one = must_build_with(
		boxes, 30000, (struct weir_options){.engine = "forest", .threads = 1});
	struct weir_table *five = must_build_with(
		boxes, 30000, (struct weir_options){.engine = "forest", .threads = 5});

	assert_int_equal(one->bytes, five->bytes);
	assert_memory_equal(one->image, five->image, one->bytes);
	weir_table_free(one);
	weir_table_free(five);
	free(boxes);
}

TEST(source_and_destination_rules_do_not_multiply)
{
	struct weir_box *boxes = host_rules(60000);
	struct weir_table *table = must_build_with(boxes, 60000, (struct weir_options){0});

	assert_string_equal(weir_table_engine(table), "forest");
	assert_in_range(weir_table_bytes(table) / 60000, 32, 64);
	weir_table_free(table);
	free(boxes);
}

TEST(rules_on_the_tag_alone_keep_their_place_and_cost_one_line)
{
	struct weir_box *boxes = host_rules(3000);

	for (size_t i = 0; i < 3000; i += 500) {
		boxes[i] = box_everything();
		boxes[i].low.tag = 40 * i / 500;
		boxes[i].high.tag = boxes[i].low.tag + 50;
	}
	check_engine("forest", boxes, 3000);
	struct weir_table *table = must_build_with(boxes, 3000, (struct weir_options){0});

	assert_int_equal(weir_table_lines(table, &boxes[1].low), 1);
	weir_table_free(table);
	boxes[2500].high.tag = UINT8_MAX;
	check_engine("forest", boxes, 3000);
	free(boxes);
}

TEST(auto_gives_up_speed_to_fit_the_memory_limit)
{
	struct weir_box *boxes = random_boxes(SHAPE_PREFIXES, 5000, 3);
	struct weir_options options = {.engine = "forest", .threads = 1};
	struct weir_table *usual = must_build_with(boxes, 5000, options);

	options.engine = "auto";
	options.max_memory = usual->build_bytes / 2;
	struct weir_table *lean = must_build_with(boxes, 5000, options);

	assert_true(lean->bytes < usual->bytes);
	assert_non_null(strstr(weir_table_engine(lean), "copies=1"));
	weir_table_free(usual);
	weir_table_free(lean);
	free(boxes);
}

TEST(auto_is_right_after_a_contest)
{
	struct weir_box *boxes = random_boxes(SHAPE_RANGES, 2000, 4);

	check_engine("auto", boxes, 2000);
	free(boxes);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_setting_agrees_with_linear),
		cmocka_unit_test(large_sets_agree_with_linear),
		cmocka_unit_test(threads_do_not_change_the_table),
		cmocka_unit_test(source_and_destination_rules_do_not_multiply),
		cmocka_unit_test(rules_on_the_tag_alone_keep_their_place_and_cost_one_line),
		cmocka_unit_test(auto_gives_up_speed_to_fit_the_memory_limit),
		cmocka_unit_test(auto_is_right_after_a_contest),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
