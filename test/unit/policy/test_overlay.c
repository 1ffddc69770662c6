/* An overlay against a walk over the same changes, made to the policy itself. */
#include <stdlib.h>
#include <string.h>

#include "random_rules.h"
#include "rules/changes/overlay.h"
#include "unit.h"

enum {
	EDITS = 24,
	/* Enough to fill the small front several times. */
	MANY_EDITS = 300,
	PADDING = 4097,
};

static const struct ruleset_options options = {
	.flatten = {port_names, PORT_COUNT, true},
	.matcher.table = {.engine = "forest", .threads = 1, .max_memory = 1 << 30}};

struct change_text {
	char name[16], anchor[16], text[8192];
};

/* Some name a rule that is gone, which is why all are optional. */
static struct change random_change(struct recipe *recipe, unsigned number, bool any_rule,
				   struct change_text *words)
{
	unsigned file_rules = recipe->chains * recipe->rules_per_chain;
	struct change change = {.kind = pick(recipe, 4),
				.name = words->name,
				.text = words->text,
				.anchor = words->anchor,
				.optional = true};
	FILE *out = fmemopen(words->text, sizeof words->text, "w");
	struct recipe plain = *recipe;
	unsigned other = pick(recipe, 2)
				 ? file_rules + pick(recipe, number + 1)
				 : pick(recipe, any_rule ? file_rules : recipe->rules_per_chain);

	change.position = pick(recipe, 4);
	plain.chains = 1;
	plain.sets = pick(recipe, 16) ? 0 : plain.sets;

	snprintf(words->anchor, sizeof words->anchor, "r%u", other);
	snprintf(words->name, sizeof words->name, "r%u",
		 change.kind == CHANGE_ADD ? file_rules + number : other);
	if (change.kind == CHANGE_ADD)
		write_rule(out, any_rule ? recipe : &plain,
			   recipe->chains > 1 ? recipe->chains - 1 : 0);
	else
		write_addresses(out, recipe);
	fclose(out);
	if (change.kind >= CHANGE_SET_ADD) {
		snprintf(words->name, sizeof words->name, "s%u", pick(recipe, recipe->sets));
		assert_true(parse_addresses(words->text, &change.addresses, &(struct error){0}));
	}
	return change;
}

static void check_edition(const struct edition *edition, const struct policy *changed,
			  struct recipe *recipe)
{
	struct matcher *matcher =
		overlay_matcher(edition->overlay, edition->base->matcher, &(struct error){0});
	uint32_t order[PADDING + MANY_EDITS];

	check_matcher(matcher, edition, changed, recipe, 4);
	matcher_free(matcher);
	assert_int_equal(overlay_rule_count(edition->base, edition->overlay), changed->rules.count);
	overlay_order(edition->base, edition->overlay, order);
	for (size_t i = 0; i < changed->rules.count; i++)
		assert_string_equal(rule_name(edition, order[i]),
				    policy_string(changed, changed->rules.items[i].name));
}

/* With this many names in a file its rules are not removable, so deleting one leaves a gap. */
static const char *pad_with_names(char **text)
{
	size_t size;
	char *rules = *text;
	FILE *out = open_memstream(text, &size);

	fprintf(out, "%schain unused {\n", rules);
	for (unsigned i = 0; i < PADDING; i++)
		fputs("drop name padding\n", out);
	fputs("}\n", out);
	fclose(out);
	free(rules);
	return *text;
}

TEST(random_changes_agree_with_the_changeed_policy)
{
	unsigned patched = 0, whole = 0;

	for (unsigned seed = 0; seed < 24; seed++) {
		struct recipe recipe = {.random = seed,
					.chains = 1 + seed % 3 / 2,
					.sets = 1 + seed % 3,
					.rules_per_chain = 3 + seed % 8,
					.spread = 8,
					.limits = seed % 2,
					.marks = seed % 5 == 4,
					.bases = seed % 6 == 5};
		char *text = random_rules(&recipe);
		struct ruleset *base =
			compile_text(seed % 8 == 3 ? pad_with_names(&text) : text, &options);
		struct policy *changed = policy_share(base->policy);
		struct edition edition = {base, NULL};

		for (unsigned i = 0; i < (seed == 1 ? MANY_EDITS : EDITS); i++) {
			struct change_text words;
			struct change change = random_change(&recipe, i, seed % 10 == 2, &words);
			struct error error = {0};
			struct policy *next = policy_change(changed, &change, 1, &options, &error);
			struct overlay *overlay =
				overlay_apply(base, edition.overlay, &change, 1, &options, &error);

			if (!next || !overlay)
				fail_msg("%s", error_text(&error));
			policy_free(changed);
			overlay_free(edition.overlay);
			changed = next;
			edition.overlay = overlay;
			check_edition(&edition, changed, &recipe);
			++*(overlay_weight(overlay) == OVERLAY_WHOLE ? &whole : &patched);
		}
		overlay_free(edition.overlay);
		policy_free(changed);
		ruleset_free(base);
		free(text);
	}
	assert_true(whole > 0 && patched > whole);
}

/* Deletes a rule that covers all the others, and returns the overlay's weight. */
static size_t delete_covering_rule(const char *name_of_others)
{
	const struct change change = {.kind = CHANGE_DELETE, .name = "top"};
	struct error error = {0};
	size_t size;
	char *text;
	FILE *out = open_memstream(&text, &size);

	fputs("drop name top\n", out);
	for (unsigned port = 1; port <= PADDING; port++)
		fprintf(out, "forward to 10.0.0.1 port %u %s\n", port, name_of_others);
	fclose(out);
	struct ruleset *base = compile_text(text, &options);
	struct overlay *overlay = overlay_apply(base, NULL, &change, 1, &options, &error);
	struct matcher *matcher = overlay_matcher(overlay, base->matcher, &error);
	struct header header = {.key = {0, 10 << 24 | 1, 0, PADDING, 6}};

	assert_int_equal(matcher_classify_one(matcher, HOOK_FORWARD, &header, NULL).rule, PADDING);
	size = overlay_weight(overlay);
	matcher_free(matcher);
	overlay_free(overlay);
	ruleset_free(base);
	free(text);
	return size;
}

TEST(a_wide_rule_is_deleted_without_a_build_where_it_can_be)
{
	assert_int_equal(delete_covering_rule(""), 1);
	assert_int_equal(delete_covering_rule("name other"), OVERLAY_WHOLE);
}

static const char file[] = "set s { 10.0.0.0/24 }\n"
			   "drop from @s name a\n"
			   "jump c name b\n"
			   "chain c {\n"
			   "forward name twice\n"
			   "drop name twice\n"
			   "}\n";

static void expect_order(const struct change *list, size_t count, const char *expected)
{
	struct ruleset *base = compile_text(file, &options);
	struct edition edition = {
		base, overlay_apply(base, NULL, list, count, &options, &(struct error){0})};
	char names[128] = "";
	uint32_t order[16];

	assert_non_null(edition.overlay);
	overlay_order(base, edition.overlay, order);
	for (size_t i = 0, length = 0; i < overlay_rule_count(base, edition.overlay); i++)
		length += snprintf(names + length, sizeof names - length, "%s ",
				   rule_name(&edition, order[i]));
	assert_string_equal(names, expected);
	overlay_free(edition.overlay);
	ruleset_free(base);
}

#define ADD(rule, where, other)                                                          \
	{                                                                                \
		.kind = CHANGE_ADD, .name = (rule), .text = "drop", .position = (where), \
		.anchor = (other)                                                        \
	}

TEST(rules_go_where_they_are_told)
{
	const struct change list[] = {
		ADD("1", POSITION_FIRST, NULL),
		ADD("2", POSITION_FIRST, NULL),
		ADD("3", POSITION_AFTER, "a"),
		ADD("4", POSITION_BEFORE, "b"),
		ADD("5", POSITION_AFTER, "a"),
		ADD("6", POSITION_LAST, NULL),
		ADD("7", POSITION_AFTER, "twice"),
		ADD("8", POSITION_BEFORE, "1"),
		{.kind = CHANGE_DELETE, .name = "twice"},
		{.kind = CHANGE_DELETE, .name = "3"},
	};

	expect_order(list, 8, "2 8 1 a 5 3 4 b twice twice 7 6 ");
	expect_order(list, 10, "2 8 1 a 5 4 b 7 6 ");
}

TEST(set_changes_apply_in_order)
{
	struct ruleset *base = compile_text(file, &options);
	const struct change list[] = {
		{CHANGE_SET_ADD, "s", .addresses = {1, 9, RANGE_IPV4}},
		{CHANGE_SET_REMOVE, "s", .addresses = {3, 10 << 24, RANGE_IPV4}},
		{CHANGE_SET_ADD, "s", .addresses = {5, 5, RANGE_IPV4}},
	};
	const struct interval4 expected[] = {{1, 2}, {5, 5}, {(10 << 24) + 1, (10 << 24) + 255}};
	struct policy *changed = policy_change(base->policy, list, 3, &options, &(struct error){0});

	assert_int_equal(changed->sets.items->addresses.count[FAMILY_IPV4], 3);
	assert_memory_equal(changed->sets.items->addresses.ipv4, expected, sizeof expected);
	policy_free(changed);
	ruleset_free(base);
}

TEST(bad_changes_are_refused_with_the_cause)
{
	static const struct {
		struct change change;
		const char *message;
	} cases[] = {
		{{CHANGE_ADD, "x", .text = "drop form any"}, "did you mean 'from'"},
		{{CHANGE_ADD, "x", .text = "drop\nforward"}, "one line"},
		{{CHANGE_ADD, "x", .text = " "}, "empty"},
		{{CHANGE_ADD, "a", .text = "drop"}, "already named 'a'"},
		{{CHANGE_ADD, "x", .text = "drop from @t"}, "no set 't'"},
		{{CHANGE_ADD, "x", .text = "queue q"}, "no class 'q'"},
		{{CHANGE_ADD, "x", .text = "drop in wna"}, "no port 'wna'"},
		{{CHANGE_ADD, "x", .text = "drop unsupported x"}, "unsupported"},
		{{CHANGE_ADD, "x", "jump c", .position = POSITION_AFTER, .anchor = "twice"},
		 "loop"},
		{ADD("x", POSITION_BEFORE, "z"), "no rule is named 'z'"},
		{{CHANGE_DELETE, .name = ""}, "no rule is named ''"},
		{{CHANGE_SET_ADD, .name = "t"}, "no set 't'"},
	};
	struct ruleset *base = compile_text(file, &options);

	for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
		struct error error = {0};

		assert_null(overlay_apply(base, NULL, &cases[i].change, 1, &options, &error));
		if (!strstr(error_text(&error), cases[i].message))
			fail_msg("expected '%s' in: %s", cases[i].message, error_text(&error));
		error_clear(&error);
	}
	ruleset_free(base);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(random_changes_agree_with_the_changeed_policy),
		cmocka_unit_test(a_wide_rule_is_deleted_without_a_build_where_it_can_be),
		cmocka_unit_test(rules_go_where_they_are_told),
		cmocka_unit_test(set_changes_apply_in_order),
		cmocka_unit_test(bad_changes_are_refused_with_the_cause),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
