#include <stdlib.h>

#include "classifiers/check.h"
#include "classifiers/tables.h"
#include "hdcuts/layout.h"
#include "hdcuts/subset.h"
#include "unit.h"

#define ANY_PORT         \
	{                \
		0, 65535 \
	}
#define HIGH_PORT           \
	{                   \
		1025, 65535 \
	}
#define TCP          \
	{            \
		6, 6 \
	}
#define UDP            \
	{              \
		17, 17 \
	}
#define R(number) (1U << ((number)-1))

enum {
	RULES = 14
};

static const struct {
	const char *src, *dst;
	struct key_range src_port, dst_port, proto;
} table_1[RULES] = {
	{"*", "000*", {80, 80}, ANY_PORT, TCP},
	{"0010", "*", ANY_PORT, HIGH_PORT, {0, 255}},
	{"0*", "0110", HIGH_PORT, {128, 128}, UDP},
	{"1010", "1*", {80, 80}, {0, 15}, UDP},
	{"*", "100*", {3, 15}, {128, 128}, TCP},
	{"0100", "*", ANY_PORT, HIGH_PORT, TCP},
	{"*", "100*", {32769, 32769}, {65530, 65530}, UDP},
	{"0010", "*", ANY_PORT, ANY_PORT, UDP},
	{"*", "100*", {80, 80}, {32769, 32769}, TCP},
	{"*", "100*", {65530, 65530}, {0, 15}, TCP},
	{"0010", "111*", {80, 80}, {65530, 65530}, UDP},
	{"1101", "0100", HIGH_PORT, {128, 128}, TCP},
	{"*", "1100", {65530, 65530}, HIGH_PORT, UDP},
	{"*", "*", HIGH_PORT, HIGH_PORT, UDP},
};

static void read_table_1(struct weir_box boxes[RULES])
{
	for (unsigned i = 0; i < RULES; i++) {
		boxes[i] = prefix_box(table_1[i].src, table_1[i].dst);
		box_set_range(&boxes[i], KEY_SRC_PORT, table_1[i].src_port);
		box_set_range(&boxes[i], KEY_DST_PORT, table_1[i].dst_port);
		box_set_range(&boxes[i], KEY_PROTO, table_1[i].proto);
	}
}

static unsigned members(enum subset subset, double thresh_large)
{
	struct weir_box boxes[RULES];
	unsigned rules = 0;

	read_table_1(boxes);
	for (unsigned i = 0; i < RULES; i++)
		rules |= (subset_of(&boxes[i], thresh_large) == subset) << i;
	return rules;
}

TEST(subsets_when_only_wildcards_are_large)
{
	assert_int_equal(members(SUBSET_SA, 1), R(1) | R(5) | R(7) | R(9) | R(10) | R(13));
	assert_int_equal(members(SUBSET_DA, 1), R(2) | R(6) | R(8));
	assert_int_equal(members(SUBSET_SMALL, 1), R(3) | R(4) | R(11) | R(12));
	assert_int_equal(members(SUBSET_LARGE, 1), R(14));
}

TEST(subsets_when_half_is_large)
{
	assert_int_equal(members(SUBSET_SA, 0.5), R(1) | R(3) | R(5) | R(7) | R(9) | R(10) | R(13));
	assert_int_equal(members(SUBSET_DA, 0.5), R(2) | R(4) | R(6) | R(8));
	assert_int_equal(members(SUBSET_SMALL, 0.5), R(11) | R(12));
	assert_int_equal(members(SUBSET_LARGE, 0.5), R(14));
}

/* The key bits that a node cuts on. */
static struct weir_key cut_bits(struct hdcuts_node node)
{
	unsigned __int128 bits = 0;
	struct weir_key key;

	for (unsigned i = 0; i < CUT_FIELDS; i++)
		bits |= (unsigned __int128)((1U << slice_width(node.slices, i)) - 1)
			<< slice_position(node.slices, i);
	memcpy(&key, &bits, sizeof key);
	return key;
}

/* Subset_SA is cut four ways on DA. R5, R7, R9 and R10 then need the other fields. */
TEST(figure_1_switches_from_hicuts_to_hypercuts)
{
	struct weir_box boxes[RULES];

	read_table_1(boxes);

	struct weir_table *table =
		must_build("hdcuts:thresh_large=0.5:leaf=2:switch=0", boxes, RULES);
	const struct hdcuts_image *image = table->image;
	const struct hdcuts_node *nodes = image_at(image, image->trees[0].nodes);
	const struct hdcuts_node *children = nodes + nodes[0].first;
	struct weir_key root = cut_bits(nodes[0]), node_1 = cut_bits(children[2]);

	assert_int_equal(image->tree_count, 4);
	assert_memory_equal(&root, &(struct weir_key){.dst = 0xc0000000}, sizeof root);
	for (unsigned i = 0; i < 4; i++)
		assert_int_equal(children[i].first >= LEAF_FLAG, i != 2);
	assert_true(!node_1.src && !node_1.dst && (node_1.src_port || node_1.dst_port));
	assert_int_equal(match_of(table, boxes[8].low), 8);
	/* R2 hides R11 from another tree. */
	assert_int_equal(match_of(table, boxes[10].low), 1);
	weir_table_free(table);
	check_engine("hdcuts:thresh_large=0.5:leaf=2:switch=0", boxes, RULES);
}

static void visit_cuts(const struct hdcuts_node *nodes, uint32_t index, unsigned *most_fields)
{
	unsigned width = 0, fields = 0;

	for (unsigned i = 0; i < CUT_FIELDS; i++) {
		width += slice_width(nodes[index].slices, i);
		fields += slice_width(nodes[index].slices, i) > 0;
	}
	*most_fields = MAX_OF(*most_fields, fields);
	for (uint32_t child = 0; width && child < 1U << width; child++)
		visit_cuts(nodes, nodes[index].first + child, most_fields);
}

static unsigned most_fields_in_a_cut(const char *engine)
{
	struct weir_box *boxes = random_boxes(SHAPE_PREFIXES, 100, 1);
	struct weir_table *table = must_build(engine, boxes, 100);
	const struct hdcuts_image *image = table->image;
	unsigned most = 0;

	assert_int_equal(image->tree_count, 1);
	visit_cuts(image_at(image, image->trees[0].nodes), 0, &most);
	weir_table_free(table);
	free(boxes);
	return most;
}

TEST(only_hypercuts_cuts_several_fields_at_once)
{
	assert_int_equal(most_fields_in_a_cut("hdcuts:cutting=hicuts"), 1);
	assert_true(most_fields_in_a_cut("hdcuts:cutting=hypercuts") > 1);
}

TEST(subsets_avoid_the_product_that_hypercuts_builds)
{
	struct weir_box *boxes = random_boxes(SHAPE_GRID, 3000, 1);
	size_t hybrid = bytes_of("hdcuts", boxes, 3000);

	assert_true(hybrid < 3000 * 100);
	must_refuse((struct weir_options){"hdcuts:cutting=hypercuts", .max_memory = 20 * hybrid},
		    boxes, 3000, "memory limit");
	free(boxes);
}

TEST(overlapping_ranges_take_linear_memory)
{
	for (enum shape shape = SHAPE_RANGES; shape < SHAPE_COUNT; shape++) {
		struct weir_box *boxes = random_boxes(shape, 10000, 2);

		assert_true(bytes_of("hdcuts", boxes, 10000) < 10000 * 4096);
		free(boxes);
	}
}

TEST(settings_agree_with_linear)
{
	check_engine_on_shapes("hdcuts:leaf=1:thresh_large=1:switch=0", 300);
	check_engine_on_shapes("hdcuts:leaf=3:thresh_large=0.0001:space=32", 300);
	check_engine_on_shapes("hdcuts:leaf=100:thresh_large=0:space=2", 1000);
	check_engine_on_shapes("hdcuts:cutting=hicuts", 30);
	check_engine_on_shapes("hdcuts:cutting=hypercuts", 30);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(subsets_when_only_wildcards_are_large),
		cmocka_unit_test(subsets_when_half_is_large),
		cmocka_unit_test(figure_1_switches_from_hicuts_to_hypercuts),
		cmocka_unit_test(only_hypercuts_cuts_several_fields_at_once),
		cmocka_unit_test(subsets_avoid_the_product_that_hypercuts_builds),
		cmocka_unit_test(overlapping_ranges_take_linear_memory),
		cmocka_unit_test(settings_agree_with_linear),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
