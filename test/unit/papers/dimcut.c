#include <stdlib.h>

#include "classifiers/check.h"
#include "classifiers/tables.h"
#include "dimcut/layout.h"
#include "unit.h"

enum {
	RULES = 10
};

static const char *const figure_3[RULES][2] = {
	{"1010", "*"},	  {"1100", "1010"}, {"0101", "1001"}, {"*", "10*"},	{"111*", "11*"},
	{"001*", "1100"}, {"*", "00*"},	    {"0*", "10*"},    {"0110", "011*"}, {"1*", "11*"},
};

static struct weir_table *build_figure_3(const char *engine, struct weir_box boxes[RULES])
{
	for (unsigned i = 0; i < RULES; i++)
		boxes[i] = prefix_box(figure_3[i][0], figure_3[i][1]);
	return must_build(engine, boxes, RULES);
}

static const struct dimcut_node *node_of(const struct weir_table *table, uint32_t number)
{
	const struct dimcut_image *image = table->image;

	return (const struct dimcut_node *)image_at(image, image->nodes) + number;
}

static const struct dimcut_node *root_of(const struct weir_table *table)
{
	return node_of(table, ((const struct dimcut_image *)table->image)->root);
}

static uint32_t cells_of(const struct dimcut_node *node)
{
	return (node->span * node->scale >> 32) + 1;
}

/* A bit for each field that is cut at or below a node. */
static unsigned cut_fields(const struct weir_table *table, uint32_t number, uint32_t stop)
{
	const struct dimcut_image *image = table->image;
	const uint32_t *links = image_at(image, image->links);
	const struct dimcut_node *node = node_of(table, number);

	if (number == stop || links[node->links] & STAGE_FLAG)
		return 0;
	unsigned fields = 1U << node->field | cut_fields(table, node->next, stop);

	for (uint32_t cell = 0; cell < cells_of(node); cell++)
		fields |= cut_fields(table, links[node->links + cell], node->next);
	return fields;
}

/* The destination has one wildcard and the source two, so R1 goes to the root's wildcard bucket. */
TEST(figure_3_cuts_the_field_with_fewest_wildcards)
{
	struct weir_box boxes[RULES];
	struct weir_table *table = build_figure_3("dimcut:cuts=4:threshold=2:fields=2", boxes);
	const struct dimcut_node *root = root_of(table);

	assert_int_equal(root->field, KEY_DST);
	assert_int_equal(cells_of(root), 4);
	assert_int_equal(root->best_rule, 1);
	assert_int_equal(node_of(table, root->next)->best_rule, 0);
	assert_int_equal(node_of(table, root->next)->next, END_NODE);
	/* This key's own bucket offers R4. */
	assert_int_equal(match_of(table, (struct weir_key){.src = 0xaU << 28, .dst = 0x8U << 28}),
			 0);
	weir_table_free(table);
}

TEST(figure_3_classifies_every_header)
{
	struct weir_box boxes[RULES];
	struct weir_table *table = build_figure_3("dimcut:cuts=4:threshold=2", boxes);

	for (uint32_t header = 0; header < 256; header++) {
		struct weir_key key = {.src = header >> 4 << 28, .dst = header << 28};
		uint32_t rule = 0;

		while (rule < RULES && !box_holds(&boxes[rule], &key))
			rule++;
		assert_int_equal(match_of(table, key), rule < RULES ? rule : WEIR_NO_MATCH);
	}
	weir_table_free(table);
}

/* 5000 rules give 25 cuts and a threshold of 200. One rule more in a cell makes it a node. */
TEST(cuts_and_threshold_follow_the_formula)
{
	static struct weir_box boxes[5000];

	for (uint32_t crowded = 0; crowded <= 1; crowded++) {
		for (uint32_t i = 0; i < 5000; i++) {
			boxes[i] = box_everything();
			boxes[i].low.src = boxes[i].high.src = 16 * i + 8;
		}
		boxes[1000].low.src = boxes[1000].high.src = crowded ? 9 : 16 * 1000 + 8;

		struct weir_table *table = must_build("dimcut", boxes, 5000);
		const struct dimcut_image *image = table->image;
		const uint32_t *links = image_at(image, image->links);

		assert_int_equal(cells_of(root_of(table)), 25);
		assert_int_equal(cells_of(node_of(table, links[root_of(table)->links])),
				 crowded ? 25 : 1);
		weir_table_free(table);
	}
}

TEST(the_tree_cuts_two_or_three_fields)
{
	const char *engines[] = {"dimcut:threshold=4:fields=2", "dimcut:threshold=4"};
	struct weir_box *boxes = random_boxes(SHAPE_CONTEXT, 3000, 1);

	for (unsigned i = 0; i < 2; i++) {
		struct weir_table *table = must_build(engines[i], boxes, 3000);
		const struct dimcut_image *image = table->image;

		assert_int_equal(__builtin_popcount(cut_fields(table, image->root, END_NODE)),
				 2 + i);
		weir_table_free(table);
	}
	free(boxes);
}

TEST(settings_agree_with_linear)
{
	check_engine_on_shapes("dimcut:fields=2", 3000);
	check_engine_on_shapes("dimcut:cuts=2:threshold=1", 1000);
	check_engine_on_shapes("dimcut:cuts=1000:threshold=8", 1000);
	check_engine_on_shapes("dimcut:threshold=100000", 3000);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(figure_3_cuts_the_field_with_fewest_wildcards),
		cmocka_unit_test(figure_3_classifies_every_header),
		cmocka_unit_test(cuts_and_threshold_follow_the_formula),
		cmocka_unit_test(the_tree_cuts_two_or_three_fields),
		cmocka_unit_test(settings_agree_with_linear),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
