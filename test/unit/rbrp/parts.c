/* The partitioner on the paper's example, partition merging, and the address search. */
#include <stdlib.h>

#include "classifiers/check.h"
#include "core/random.h"
#include "core/sort.h"
#include "rbrp/merge.h"
#include "rbrp/partition.h"
#include "rbrp/search.h"
#include "unit.h"

#define DOTTED(x, y) (256 * (x) + (y))

enum {
	EXAMPLE_RULES = 10,
	EXAMPLE_FIELDS = 3,
	ANY = UINT16_MAX
};

/* Three fields of the key stand in for DIP_U16, DIP_L16 and DPORT. */
static const enum key_field example_fields[] = {KEY_SRC, KEY_DST, KEY_DST_PORT};

/* Table 1. */
static const uint32_t example[EXAMPLE_RULES][EXAMPLE_FIELDS][2] = {
	{{0, DOTTED(100, 2)}, {0, DOTTED(3, 255)}, {0, 4095}},
	{{0, DOTTED(100, 2)}, {0, DOTTED(3, 255)}, {0, 4095}},
	{{0, DOTTED(100, 2)}, {0, DOTTED(3, 255)}, {0, 4095}},
	{{DOTTED(30, 0), DOTTED(100, 2)}, {DOTTED(4, 0), DOTTED(100, 255)}, {0, 1023}},
	{{DOTTED(100, 1), DOTTED(100, 1)}, {DOTTED(10, 0), DOTTED(199, 255)}, {1024, ANY}},
	{{DOTTED(50, 0), DOTTED(100, 2)}, {DOTTED(4, 0), DOTTED(199, 255)}, {1024, ANY}},
	{{DOTTED(100, 3), ANY}, {DOTTED(101, 0), ANY}, {0, ANY}},
	{{DOTTED(100, 3), ANY}, {DOTTED(200, 0), ANY}, {1024, ANY}},
	{{DOTTED(50, 0), DOTTED(100, 2)}, {DOTTED(4, 0), DOTTED(199, 255)}, {1024, 16383}},
	{{0, ANY}, {0, ANY}, {0, ANY}},
};

static void example_boxes(struct weir_box *boxes)
{
	for (unsigned rule = 0; rule < EXAMPLE_RULES; rule++) {
		boxes[rule] = box_everything();
		for (unsigned f = 0; f < EXAMPLE_FIELDS; f++) {
			key_set_field(&boxes[rule].low, example_fields[f], example[rule][f][0]);
			key_set_field(&boxes[rule].high, example_fields[f], example[rule][f][1]);
		}
	}
}

/* The class bitmap of a field at one end of a rule, or just past it. */
static unsigned bitmap_at(const struct rbrp_partition *partition, unsigned field, unsigned edge)
{
	uint32_t value = MIN_OF(example[edge / 2][field][edge % 2] + edge % 2, ANY), bitmap = 0;

	for (uint32_t i = 0; i < partition->count; i++) {
		const uint32_t *range = example[partition->members[i]][field];

		bitmap |= (unsigned)(range[0] <= value && value <= range[1])
			  << partition->members[i];
	}
	return bitmap;
}

/* The paper's cost: the number of bitmaps in the product of the two fields that are not cut. */
static double product_bitmaps(const void *context, const struct rbrp_partition *partition,
			      enum key_field field, unsigned thread)
{
	unsigned a = field == example_fields[0], b = field == example_fields[2] ? 1 : 2, count = 0;
	bool seen[1 << EXAMPLE_RULES] = {0};

	(void)context, (void)thread;
	for (unsigned i = 0; i < 2 * EXAMPLE_RULES; i++) {
		for (unsigned j = 0; j < 2 * EXAMPLE_RULES; j++) {
			unsigned bitmap = bitmap_at(partition, a, i) & bitmap_at(partition, b, j);

			count += !seen[bitmap];
			seen[bitmap] = true;
		}
	}
	return count;
}

static void begin(struct build *build, struct weir_error *error)
{
	assert_true(build_begin(build, &(struct weir_options){.threads = 1}, error));
}

static partition_array partition_example(struct build *build, unsigned field_count)
{
	struct weir_box boxes[EXAMPLE_RULES];
	struct partitioner partitioner = {
		build, boxes, example_fields, field_count, product_bitmaps, NULL, 0, 100};
	partition_array leaves = {0};

	example_boxes(boxes);
	struct rbrp_partition whole = {boxes[EXAMPLE_RULES - 1],
				       build_alloc(build, EXAMPLE_RULES, 4), EXAMPLE_RULES, 0};

	if (!whole.members)
		fail_msg("out of memory");
	for (uint32_t i = 0; i < EXAMPLE_RULES; i++)
		whole.members[i] = i;
	assert_int_equal(product_bitmaps(NULL, &whole, KEY_SRC, 0), 11);
	assert_true(rbrp_partition_tree(&partitioner, whole, &leaves));
	return leaves;
}

TEST(the_examples_first_cut_lowers_the_cost_from_11_to_10)
{
	struct weir_error error;
	struct build build;

	begin(&build, &error);
	partition_array leaves = partition_example(&build, 1);

	assert_int_equal(leaves.count, 2);
	assert_int_equal(leaves.items[1].region.low.src, DOTTED(100, 3));
	assert_int_equal(leaves.items[0].cost + leaves.items[1].cost, 10);
	build_end(&build);
}

TEST(the_example_gives_the_papers_four_partitions)
{
	/* Numbered from 1, as in the paper. */
	static const uint32_t expected[4][5] = {{1, 2, 3, 10}, {4, 10}, {5, 6, 9, 10}, {7, 8, 10}};
	struct weir_error error;
	struct build build;

	begin(&build, &error);
	partition_array leaves = partition_example(&build, EXAMPLE_FIELDS);

	assert_int_equal(leaves.count, 4);
	for (size_t p = 0; p < 4; p++) {
		for (uint32_t i = 0; i < leaves.items[p].count; i++)
			assert_int_equal(leaves.items[p].members[i] + 1, expected[p][i]);
		assert_int_equal(expected[p][leaves.items[p].count], 0);
	}
	/* The search in Figure 7: 100.1.4.1, port 80, lies in the second partition. */
	assert_true(box_holds(&leaves.items[1].region,
			      &(struct weir_key){DOTTED(100, 1), DOTTED(4, 1), .dst_port = 80}));
	build_end(&build);
}

TEST(the_engine_classifies_the_example)
{
	struct weir_box boxes[EXAMPLE_RULES];

	example_boxes(boxes);
	check_engine("rbrp-rfc", boxes, EXAMPLE_RULES);
}

TEST(merging_takes_the_cheapest_pair_and_keeps_their_classes_apart)
{
	const struct class_map original[] = {
		{(uint32_t[]){0, 10, 20}, (uint16_t[]){0, 1, 0}, 3, 2, NULL},
		{(uint32_t[]){0, 1, 2, 3}, (uint16_t[]){0, 1, 2, 3}, 4, 4, NULL},
		{(uint32_t[]){0, 15, 30, 40}, (uint16_t[]){0, 1, 0, 2}, 4, 3, NULL},
	};
	/* The classes of the first and the last map, from 0, 10, 15, 20, 30 and 40 on. */
	static const uint16_t expected[6][2] = {{0, 0}, {1, 0}, {1, 1}, {0, 1}, {0, 0}, {0, 2}};
	struct class_map maps[3] = {original[0], original[1], original[2]};
	uint16_t first[5], last[5];
	uint32_t slot_of[3];
	struct weir_error error;
	struct build build;

	begin(&build, &error);
	assert_true(rbrp_merge_maps(&build, maps, 3, 2, slot_of));
	assert_int_equal(slot_of[0], slot_of[2]);
	assert_ptr_equal(maps[slot_of[1]].classes, original[1].classes);

	const struct class_map *merged = &maps[slot_of[0]];

	assert_int_equal(merged->intervals, 6);
	assert_int_equal(merged->class_count, 5);
	rbrp_merge_translate(merged, &original[0], first);
	rbrp_merge_translate(merged, &original[2], last);
	for (unsigned i = 0; i < 6; i++) {
		assert_int_equal(first[merged->classes[i]], expected[i][0]);
		assert_int_equal(last[merged->classes[i]], expected[i][1]);
	}
	build_end(&build);
}

static uint32_t pick(struct window window, uint32_t key)
{
	uint32_t item = (MAX_OF(key, window.low) - window.low) >> window.last_and_shift % 32;

	return window.array + MIN_OF(item, window.last_and_shift / 32) * LINE_WORDS;
}

static uint32_t interval_of(const uint32_t *words, struct window directory, uint32_t key)
{
	const struct directory_item *item = (const void *)(words + pick(directory, key));
	const struct fence *fence = (const void *)(words + pick(item->fences, key));

	for (unsigned i = 0; i < ITEM_ENDS; i++)
		fence += key > item->ends[i];
	uint32_t interval = fence->first_entry;

	for (unsigned i = 0; i < FENCE_ENDS; i++)
		interval += key > fence->ends[i];
	return interval;
}

/* Clusters of every density, with one at each end of the address space. */
static uint32_t clustered_starts(struct build *build, uint32_t *starts, uint32_t most,
				 uint64_t seed)
{
	uint64_t *values = build_alloc(build, most, sizeof *values);
	uint32_t count = 1, centre = 0, spread = 0;

	if (!values)
		fail_msg("out of memory");
	for (uint32_t i = 0; i < most; i++) {
		if (i % 50 == 0) {
			centre = i == 0 ? 0 : i == 50 ? UINT32_MAX : (uint32_t)random_next(&seed);
			spread = random_between(&seed, 0, 27);
		}
		values[i] = centre ^ (uint32_t)random_next(&seed) >> spread;
	}
	assert_true(sort_by_bits(build, values, most, 0, 32));
	for (uint32_t i = 0; i < most; i++)
		if (values[i] != starts[count - 1])
			starts[count++] = values[i];
	return count;
}

TEST(a_search_finds_both_ends_of_every_interval)
{
	struct weir_error error;
	struct build build;

	for (uint32_t most = 0; most < 30000; most += 1 + most / 6) {
		begin(&build, &error);
		uint32_t *starts = build_alloc(&build, most + 2, sizeof *starts);

		if (!starts)
			fail_msg("out of memory");
		struct rbrp_search search = {starts, clustered_starts(&build, starts, most, most),
					     0, 0};

		rbrp_search_plan(&search);
		uint32_t *words = build_alloc(&build, search.bytes + 4, 1);

		if (!words)
			fail_msg("out of memory");
		struct window directory = rbrp_search_write(&search, words, 0, 0, 0);

		assert_int_equal(words[search.bytes / 4], 0);
		for (uint32_t i = 0; i < search.count; i++) {
			assert_int_equal(interval_of(words, directory, starts[i]), i);
			assert_int_equal(interval_of(words, directory, starts[i + 1] - 1), i);
		}
		build_end(&build);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_examples_first_cut_lowers_the_cost_from_11_to_10),
		cmocka_unit_test(the_example_gives_the_papers_four_partitions),
		cmocka_unit_test(the_engine_classifies_the_example),
		cmocka_unit_test(merging_takes_the_cheapest_pair_and_keeps_their_classes_apart),
		cmocka_unit_test(a_search_finds_both_ends_of_every_interval),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
