#include <stdlib.h>

#include "classifiers/check.h"
#include "core/table.h"
#include "tools/bench/timing.h"
#include "tools/gen/headers.h"
#include "unit.h"

enum {
	BOXES = 400,
	HEADERS = 3000,
};

TEST(generated_answers_agree_with_linear)
{
	for (unsigned variant = 0; variant < SHAPE_COUNT * TRAFFIC_KINDS; variant++) {
		struct weir_box *boxes = random_boxes(variant % SHAPE_COUNT, BOXES, variant);
		struct weir_table *table =
			weir_build(boxes, BOXES, &(struct weir_options){.engine = "linear"}, NULL);
		struct headers_request request = {variant / SHAPE_COUNT, HEADERS, variant, false};
		uint32_t matches[HEADERS];
		struct trace trace;

		assert_true(headers_generate(&(struct box_list){.boxes = boxes, .count = BOXES},
					     &request, &trace, &(struct error){0}));
		weir_lookup(table, trace.keys, matches, HEADERS);
		assert_memory_equal(matches, trace.answers, sizeof matches);
		trace_free(&trace);
		weir_table_free(table);
		free(boxes);
	}
}

static size_t right_answers_left;

/* Stops writing answers after a while. */
static void tiring_lookup(const void *image, const struct weir_key *keys, uint32_t *matches,
			  unsigned count)
{
	(void)image;
	(void)keys;
	for (unsigned i = 0; i < count && right_answers_left; i++, right_answers_left--)
		matches[i] = 0;
}

TEST(timed_runs_are_checked_too)
{
	static struct weir_key keys[HEADERS];
	static uint32_t answers[HEADERS], matches[HEADERS];
	struct timing timing = {
		.table = &(struct weir_table){.lookup = tiring_lookup},
		.trace = &(struct trace){.count = HEADERS, .keys = keys, .answers = answers},
	};

	right_answers_left = HEADERS;
	timing_prepare(&timing, 0.001, matches);
	assert_int_equal(timing.mismatches, 0);
	timing_run(&timing, matches);
	assert_true(timing.mismatches > 0);
}

TEST(the_rate_is_the_median)
{
	struct timing odd = {.mpps = {9, 1, 4}, .run_count = 3};
	struct timing even = {.mpps = {9, 1, 4, 2}, .run_count = 4};

	assert_true(timing_mpps(&odd, 0.5) == 4 && timing_mpps(&even, 0.5) == 3);
	assert_true(timing_mpps(&odd, 0) == 1 && timing_mpps(&odd, 1) == 9);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(generated_answers_agree_with_linear),
		cmocka_unit_test(timed_runs_are_checked_too),
		cmocka_unit_test(the_rate_is_the_median),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
