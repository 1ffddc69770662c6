#include <stdlib.h>

#include "core/engine.h"
#include "core/lines.h"
#include "core/machine.h"
#include "ipv6/boxes6.h"
#include "ipv6/codes.h"
#include "unit.h"

static void check(const char *engine, enum weir_isa isa, enum shape6 shape, size_t count)
{
	struct weir_box6 *boxes = random_boxes6(shape, count, count + shape);
	struct weir_error error;
	struct weir_table *table = weir_build6(
		boxes, count, &(struct weir_options){.engine = engine, .isa = isa}, &error);

	if (!table)
		fail_msg("%s", error.message);
	check_table6(table, boxes, count);
	weir_table_free(table);
	free(boxes);
}

TEST(translation_is_exact)
{
	static const size_t sizes[] = {0, 1, 2, 9, 100, 3000};

	for (enum shape6 shape = 0; shape < SHAPE6_COUNT; shape++)
		for (enum weir_isa isa = WEIR_ISA_SCALAR; isa <= weir_best_isa(); isa++)
			for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++)
				check("linear", isa, shape, sizes[i]);
}

TEST(every_engine_takes_ipv6)
{
	for (enum shape6 shape = 0; shape < SHAPE6_COUNT; shape++) {
		check("auto", WEIR_ISA_BEST, shape, 200);
		for (size_t i = 0; engine_at(i); i++)
			check(engine_at(i)->name, WEIR_ISA_BEST, shape, 200);
	}
}

TEST(prefixes_stay_prefixes_and_spread_over_the_top_bits)
{
	enum {
		SITES = 256,
		PER_SITE = 16,
		COUNT = SITES * PER_SITE
	};
	static struct weir_box6 boxes[COUNT];
	static struct weir_box narrow[COUNT];
	unsigned top_bits[16] = {0};
	struct codes codes;
	struct build build;

	/* Each /48 is followed by hosts inside it. All share their first 36 bits. */
	for (uint64_t i = 0; i < COUNT; i++) {
		uint64_t site = 0x20010db800000000 | i / PER_SITE * 3 << 16;

		boxes[i].low.src = boxes[i].high.src = (struct weir_address6){site + 1, i * 5};
		if (i % PER_SITE == 0) {
			boxes[i].low.src = (struct weir_address6){site, 0};
			boxes[i].high.src = (struct weir_address6){site | 0xffff, UINT64_MAX};
		}
	}
	assert_true(build_begin(&build, NULL, NULL));
	assert_true(codes_assign(&build, &codes, boxes, narrow, COUNT, SIDE_SRC));
	for (size_t i = 0; i < COUNT; i++) {
		assert_true(wide_is_prefix(narrow[i].low.src, narrow[i].high.src));
		assert_int_equal(narrow[i].low.src == narrow[i].high.src, i % PER_SITE != 0);
		top_bits[narrow[i].low.src >> 28]++;
	}
	for (size_t i = 0; i < 16; i++)
		assert_in_range(top_bits[i], COUNT / 20, COUNT / 12);
	build_end(&build);
}

TEST(a_copy_outlives_its_original_and_counts_lines)
{
	struct weir_box6 *boxes = random_boxes6(SHAPE6_PREFIXES, 300, 1);
	struct weir_table *table = weir_build6(boxes, 300, NULL, NULL);
	struct weir_table *copy = weir_table_copy(table, 0, NULL);
	struct line_count count;

	assert_int_equal(weir_table_bytes(copy), weir_table_bytes(table));
	weir_table_free(table);
	check_table6(copy, boxes, 300);
	assert_true(count_lines6(copy, &boxes[0].low, &count));
	assert_true(count.lines > 2);
	weir_table_free(copy);
	free(boxes);
}

TEST(bad_requests_are_refused)
{
	struct weir_box6 *boxes = random_boxes6(SHAPE6_PREFIXES, 1000, 1);
	struct weir_error error;

	assert_null(weir_build6(boxes, 1000, &(struct weir_options){.max_memory = 50000}, &error));
	assert_non_null(strstr(error.message, "memory limit"));
	assert_null(weir_build6(boxes, 1000, &(struct weir_options){.engine = "none"}, &error));
	assert_non_null(strstr(error.message, "unknown engine"));
	boxes[7].low.dst = (struct weir_address6){2, 0};
	boxes[7].high.dst = (struct weir_address6){1, 5};
	assert_null(weir_build6(boxes, 1000, NULL, &error));
	assert_non_null(strstr(error.message, "box 7"));
	free(boxes);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(translation_is_exact),
		cmocka_unit_test(every_engine_takes_ipv6),
		cmocka_unit_test(prefixes_stay_prefixes_and_spread_over_the_top_bits),
		cmocka_unit_test(a_copy_outlives_its_original_and_counts_lines),
		cmocka_unit_test(bad_requests_are_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
