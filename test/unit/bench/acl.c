#include <stdlib.h>

#include "classifiers/check.h"
#include "core/field.h"
#include "ipv6/boxes6.h"
#include "tools/acl/engines.h"
#include "tools/acl/table.h"
#include "unit.h"

enum {
	KEYS = 1003
};

static const struct weir_options acl = {.engine = "acl", .max_memory = 512 << 20};

static void check_table(const struct weir_table *table, const struct weir_box *boxes, size_t count)
{
	struct weir_key keys[KEYS];
	uint32_t matches[KEYS];

	probing_keys(boxes, count, keys, KEYS, count);
	weir_lookup(table, keys, matches, KEYS);
	for (size_t i = 0; i < KEYS; i++) {
		uint32_t first = 0;

		while (first < count && !box_holds(&boxes[first], &keys[i]))
			first++;
		assert_int_equal(matches[i], first < count ? first : WEIR_NO_MATCH);
	}
}

TEST(agrees_with_a_scan_on_every_instruction_set)
{
	struct weir_error error;

	for (size_t variant = 0; variant < 3 * SHAPE_COUNT; variant++) {
		/* rte_acl's tries explode on a few dozen overlapping ranges. */
		size_t most = variant / 3 <= SHAPE_CONTEXT ? 60 : 4;
		size_t count = variant % 3 ? most : variant / 3 % 2;
		struct weir_box *boxes = random_boxes(variant / 3, count, variant);
		struct acl_tries *tries = acl_tries_build(
			&(struct box_list){.boxes = boxes, .count = count}, &acl, &error);

		if (!tries)
			fail_msg("%s", error.message);
		for (enum weir_isa isa = WEIR_ISA_SCALAR; isa <= weir_best_isa(); isa++) {
			struct weir_table *view = acl_table(tries, isa, NULL);

			check_table(view, boxes, count);
			weir_table_free(view);
		}
		acl_tries_release(tries);
		free(boxes);
	}
}

TEST(agrees_with_a_scan_on_ipv6)
{
	struct weir_error error;

	for (size_t variant = 0; variant < 4 * SHAPE6_COUNT; variant++) {
		size_t count = variant / 4 == SHAPE6_RANGES ? 3 : 30;
		struct weir_box6 *boxes = random_boxes6(variant / 4, count, variant);
		struct weir_table *table = engines_build6(boxes, count, &acl, &error);

		if (!table)
			fail_msg("%s", error.message);
		check_table6(table, boxes, count);
		weir_table_free(table);
		free(boxes);
	}
}

TEST(a_copy_outlives_the_original)
{
	struct weir_box *boxes = random_boxes(SHAPE_PREFIXES, 10, 1);
	struct weir_table *table = engines_build(boxes, 10, &acl, NULL);
	struct weir_table *copy = weir_table_copy(table, 0, NULL);

	weir_table_free(table);
	assert_true(weir_table_bytes(copy) > 0);
	check_table(copy, boxes, 10);
	weir_table_free(copy);
	free(boxes);
}

TEST(many_tables_share_the_heap_and_know_their_sizes)
{
	struct weir_box *boxes = random_boxes(SHAPE_PREFIXES, 10, 1);
	struct weir_table *tables[150];

	for (size_t i = 0; i < 150; i++) {
		assert_non_null(tables[i] = engines_build(boxes, 10, &acl, NULL));
		assert_in_range(weir_table_bytes(tables[i]), weir_table_bytes(tables[0]) - 512,
				weir_table_bytes(tables[0]) + 512);
	}
	for (size_t i = 0; i < 150; i++) {
		check_table(tables[i], boxes, 10);
		weir_table_free(tables[i]);
	}
	free(boxes);
}

static int always(void *user)
{
	(void)user;
	return 1;
}

TEST(a_build_keeps_to_its_limits)
{
	struct weir_box *boxes = random_boxes(SHAPE_RANGES, 5000, 1);
	struct weir_error error;

	assert_null(engines_build(boxes, 5000,
				  &(struct weir_options){.engine = "acl", .max_memory = 40 << 20},
				  &error));
	assert_non_null(strstr(error.message, "memory limit"));
	assert_null(engines_build(
		boxes, 5000, &(struct weir_options){.engine = "acl", .cancelled = always}, &error));
	assert_non_null(strstr(error.message, "cancelled"));
	free(boxes);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(agrees_with_a_scan_on_every_instruction_set),
		cmocka_unit_test(agrees_with_a_scan_on_ipv6),
		cmocka_unit_test(a_copy_outlives_the_original),
		cmocka_unit_test(many_tables_share_the_heap_and_know_their_sizes),
		cmocka_unit_test(a_build_keeps_to_its_limits),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
