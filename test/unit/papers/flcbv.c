#include <stdlib.h>

#include "classifiers/check.h"
#include "classifiers/tables.h"
#include "core/random.h"
#include "flcbv/decode.h"
#include "flcbv/sweep.h"
#include "unit.h"

enum {
	FIGURE_WORDS = 5,
	FIGURE_RULES = FIGURE_WORDS * WORD_RULES
};

struct coded {
	uint8_t bytes[FLC_BLOCK_MAX_BYTES + VECTOR_OVERREAD];
	size_t size;
	struct flc_block block;
};

static void encode(struct coded *coded, const uint32_t *words, unsigned count)
{
	memset(coded->bytes, 0xa5, sizeof coded->bytes);
	coded->size = flc_encode_block(words, count, coded->bytes);
	flc_open(&coded->block, coded->bytes, count);
}

static char *put_bits(char *text, uint64_t value, unsigned count)
{
	while (count--)
		*text++ = (char)('0' + (value >> count & 1));
	*text = 0;
	return text;
}

/* Gathers each word's code from the planes, and spells it as the paper does. */
static void spell(const struct flc_block *block, unsigned count, char *text)
{
	const uint8_t *dirty = block->dirty_bytes, *literal = block->literals;

	for (unsigned i = 0; i < count; i++) {
		bool ones = block->ones >> i & 1;

		text = stpcpy(text, i ? " " : "");
		if (block->literal >> i & 1) {
			text = put_bits(stpcpy(text, "1111"), load_unaligned(literal), 32);
			literal += sizeof(uint32_t);
		} else if (block->dirty >> i & 1) {
			text = put_bits(stpcpy(text, ones ? "1110" : "110"),
					block->position_high >> i, 1);
			text = put_bits(put_bits(text, block->position_low >> i, 1), *dirty++, 8);
		} else {
			text = stpcpy(text, ones ? "10" : "0");
		}
	}
}

TEST(figure_3_has_each_of_the_five_forms)
{
	const uint32_t words[] = {0x00000000, 0xffffffff, 0x00080000, 0xffff2fff, 0x148ea3f2};
	struct coded coded;
	char text[256];

	encode(&coded, words, FIGURE_WORDS);
	spell(&coded.block, FIGURE_WORDS, text);
	assert_string_equal(text, "0 10 1100100001000 11101000101111 "
				  "111100010100100011101010001111110010");
	assert_int_equal(coded.size, (1 + 2 + 13 + 14 + 36 + 7) / 8);
	for (unsigned i = 0; i < FIGURE_WORDS; i++)
		assert_int_equal(flc_words(&coded.block, i)[0], words[i]);
}

/* Of the second vector's third word, the figure gives only the feature code. */
static const uint32_t figure_5[2][FIGURE_WORDS] = {
	{0x00000000, 0xffffffff, 0x00200000, 0x00000025, 0xffffd2ff},
	{0xffffffff, 0x00000000, 0x00002000, 0x000000c2, 0x01ffffff},
};

static void assert_features(const struct flcbv_features *features,
			    const uint8_t codes[FIGURE_WORDS])
{
	for (unsigned i = 0; i < FIGURE_WORDS; i++) {
		unsigned code = 0;

		for (unsigned pair = 0; pair < 4; pair++)
			code = code << 2 | (features->codes[pair] >> i & 1) * 3;
		assert_int_equal(code, codes[i]);
	}
}

TEST(figure_5_has_a_false_candidate)
{
	struct coded a, b;

	encode(&a, figure_5[0], FIGURE_WORDS);
	encode(&b, figure_5[1], FIGURE_WORDS);

	struct flcbv_features first = flc_features(&a.block), second = flc_features(&b.block);
	struct flcbv_features both = {first.codes & second.codes};

	assert_features(&first, (uint8_t[]){0x00, 0xff, 0x30, 0x03, 0xff});
	assert_features(&second, (uint8_t[]){0xff, 0x00, 0x0c, 0x03, 0xff});
	assert_features(&both, (uint8_t[]){0x00, 0x00, 0x00, 0x03, 0xff});
	assert_int_equal(features_not_zero(&both), 1 << 3 | 1 << 4);
	assert_int_equal(flc_words(&a.block, 3)[0] & flc_words(&b.block, 3)[0], 0);
}

/* The rules give source 1 the first vector, and destination 1 the second. */
TEST(figure_5_finds_rule_135)
{
	struct weir_box boxes[FIGURE_RULES];

	for (unsigned rule = 0; rule < FIGURE_RULES; rule++) {
		boxes[rule] = box_everything();
		for (enum key_field f = KEY_SRC; f <= KEY_DST; f++) {
			uint32_t bit = figure_5[f][rule / WORD_RULES] << rule % WORD_RULES >> 31;

			box_set_range(&boxes[rule], f, (struct key_range){bit, bit});
		}
	}
	struct weir_table *table = must_build("flcbv", boxes, FIGURE_RULES);

	assert_int_equal(match_of(table, (struct weir_key){.src = 1, .dst = 1}), 32 * 4 + 7);
	weir_table_free(table);
	check_engine("flcbv", boxes, FIGURE_RULES);
}

TEST(any_block_decodes_to_its_words)
{
	uint64_t seed = 1;

	for (unsigned round = 0; round < 5000; round++) {
		unsigned count = 1 + round % FLC_BLOCK_WORDS, forms = random_between(&seed, 1, 31);
		uint32_t words[FLC_BLOCK_WORDS];
		struct coded coded;

		for (unsigned i = 0; i < count; i++) {
			uint32_t noise = random_next(&seed), form;
			uint32_t byte = noise & 0xffU << 8 * random_between(&seed, 0, 3);

			while (!(forms >> (form = random_between(&seed, 0, 4)) & 1))
				;
			words[i] = (uint32_t[]){0, UINT32_MAX, byte, ~byte, noise}[form];
		}
		encode(&coded, words, count);
		for (unsigned i = 0; i < count; i++)
			assert_int_equal(flc_words(&coded.block, i)[0], words[i]);
	}
}

/* 0* is hidden by its two children, and 1* shows on both sides of 110*. */
TEST(only_full_nodes_have_vectors)
{
	const char *prefixes[] = {"0*", "00*", "01*", "1*", "110*", "110*"};
	struct weir_box boxes[6];
	struct build build;
	struct sweep sweep;

	for (unsigned i = 0; i < 6; i++)
		boxes[i] = prefix_box(prefixes[i], "*");
	assert_true(build_begin(&build, NULL, NULL));
	assert_true(sweep_init(&sweep, &build, vector_shape_for(FORMAT_FLC, true, 6), KEY_SRC,
			       boxes, 6));
	assert_int_equal(sweep.interval_count, 5);
	assert_int_equal(sweep.vector_count, 4);
	build_end(&build);
}

TEST(each_step_of_compression_saves_memory)
{
	struct weir_box *boxes = random_boxes(SHAPE_PREFIXES, 8000, 1);

	/* Rules of one kind stand together in real rulesets, which gives their vectors runs. */
	for (unsigned i = 0; i < 8000; i++)
		if (i < 6000 && i % 100)
			boxes[i].high.src = boxes[i].low.src = i * 2654435761U;
	size_t shared = bytes_of("flcbv", boxes, 8000),
	       flc = bytes_of("flcbv:share=0", boxes, 8000);
	size_t ewah = bytes_of("flcbv:code=ewah", boxes, 8000);

	assert_true(shared < flc && flc < ewah);
	assert_true(ewah < bytes_of("flcbv:code=plain", boxes, 8000));
	free(boxes);
}

TEST(refuses_with_an_estimate)
{
	struct weir_box *boxes = random_boxes(SHAPE_RANGES, 20000, 1);

	must_refuse((struct weir_options){"flcbv", .max_memory = 12 << 20}, boxes, 20000,
		    "needs an estimated");
	free(boxes);
}

/* Past a span of blocks, and past the longest runs that an EWAH marker can count. */
TEST(long_vectors)
{
	size_t count = (size_t)(EWAH_MAX_CLEAN + EWAH_MAX_DIRTY + 100) * WORD_RULES;
	size_t clean = (size_t)(EWAH_MAX_CLEAN + 50) * WORD_RULES;
	struct weir_box *boxes = malloc(count * sizeof *boxes);
	const char *engines[] = {"flcbv", "flcbv:code=ewah"};

	if (!boxes)
		fail_msg("out of memory");
	for (size_t i = 0; i < count; i++) {
		boxes[i] = box_everything();
		boxes[i].low.proto = boxes[i].high.proto = i < clean ? 0 : 1 + i % 2;
		boxes[i].high.tag = i + 1 < count - 2 ? 0 : 1;
	}
	for (unsigned i = 0; i < 2; i++) {
		struct weir_table *table = must_build(engines[i], boxes, count);

		assert_int_equal(match_of(table, (struct weir_key){.proto = 2}), clean + 1);
		assert_int_equal(match_of(table, (struct weir_key){.proto = 1, .tag = 1}),
				 count - 2);
		assert_int_equal(match_of(table, (struct weir_key){.tag = 1}), WEIR_NO_MATCH);
		weir_table_free(table);
	}
	free(boxes);
}

TEST(settings_agree_with_linear)
{
	check_engine_on_shapes("flcbv:share=0", 3000);
	check_engine_on_shapes("flcbv:code=ewah", 3000);
	check_engine_on_shapes("flcbv:code=plain", 3000);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(figure_3_has_each_of_the_five_forms),
		cmocka_unit_test(figure_5_has_a_false_candidate),
		cmocka_unit_test(figure_5_finds_rule_135),
		cmocka_unit_test(any_block_decodes_to_its_words),
		cmocka_unit_test(only_full_nodes_have_vectors),
		cmocka_unit_test(each_step_of_compression_saves_memory),
		cmocka_unit_test(refuses_with_an_estimate),
		cmocka_unit_test(long_vectors),
		cmocka_unit_test(settings_agree_with_linear),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
