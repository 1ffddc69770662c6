/* Flattened and compiled rules against a walk over the rules as written. */
#include <stdlib.h>
#include <string.h>

#include "random_rules.h"
#include "rules/match/layout.h"
#include "unit.h"

static struct ruleset *compile_random(struct recipe *recipe, bool bound)
{
	struct ruleset_options options = {
		.load.strict = true,
		.flatten = {port_names, PORT_COUNT, bound, .fragments = recipe->fragments,
			    .shares_all = pick(recipe, 3) == 0},
		.matcher.table = {.engine = "forest", .threads = 1, .max_memory = 1 << 30}};
	char *text = random_rules(recipe);
	struct ruleset *ruleset = compile_text(text, &options);

	free(text);
	return ruleset;
}

static void check_ruleset(const struct ruleset *ruleset, const struct matcher *matcher,
			  struct recipe *recipe)
{
	check_matcher(matcher, &(struct edition){ruleset, NULL}, ruleset->policy, recipe, 16);
}

TEST(random_chains_agree_with_the_walk)
{
	for (unsigned seed = 0; seed < 400; seed++) {
		struct recipe recipe = {.random = seed,
					.marks = seed % 17 < 7,
					.bases = seed % 19 < 8,
					.chains = 1 + seed % 4,
					.sets = seed % 5,
					.rules_per_chain = 1 + seed % 7,
					.spread = 8,
					.limits = seed % 3,
					.fragments = seed % 11 < 4};
		struct ruleset *ruleset = compile_random(&recipe, seed % 13 < 8);

		check_ruleset(ruleset, ruleset->matcher, &recipe);
		ruleset_free(ruleset);
	}
}

static void count_rule(void *count, uint32_t rule __attribute__((unused)))
{
	++*(unsigned *)count;
}

TEST(conditions_that_overflow_the_key_stay_right)
{
	unsigned splits = 0;

	for (unsigned seed = 0; seed < 4; seed++) {
		struct recipe recipe = {.random = seed,
					.chains = 1,
					.sets = 40,
					.rules_per_chain = 60,
					.spread = seed % 2 ? 600 : 90,
					.limits = seed / 2};
		struct ruleset *ruleset = compile_random(&recipe, true);

		splits += ruleset->matcher->lists[HOOK_FORWARD][FAMILY_IPV4].group_count > 1;
		for (unsigned round = 0; round < 8; round++)
			check_ruleset(ruleset, ruleset->matcher, &recipe);
		ruleset_free(ruleset);
	}
	assert_true(splits);
}

/* Each set has 90 of 600 hosts, so the rows for both sides of a rule would be thousands. */
TEST(a_test_without_a_place_is_made_after_the_lookup)
{
	struct recipe recipe = {.random = 1, .spread = 600};
	unsigned slow = 0;
	size_t size;
	char *text;
	FILE *out = open_memstream(&text, &size);

	for (unsigned set = 0; set < 400; set++) {
		fprintf(out, "set s%u {", set);
		for (unsigned i = 0, host; i < 90 && (host = pick(&recipe, 600), true); i++)
			fprintf(out, " 10.0.%u.%u", host / 256, host % 256);
		fputs(" }\n", out);
	}
	for (unsigned rule = 0; rule < 200; rule++)
		fprintf(out, "%s from @s%u to @s%u %s name r%u\n", rule % 2 ? "drop" : "forward",
			rule, rule + 200, rule % 3 ? "" : "limit 1/s", rule);
	fclose(out);
	struct ruleset *ruleset = compile_text(
		text,
		&(struct ruleset_options){.flatten = {port_names, PORT_COUNT, .bound = true}});

	matcher_slow_rules(ruleset->matcher, count_rule, &slow);
	assert_int_equal(slow, 200);
	check_ruleset(ruleset, ruleset->matcher, &recipe);
	ruleset_free(ruleset);
	free(text);
}

TEST(a_copy_gives_the_same_verdicts)
{
	struct recipe recipe = {.random = 1,
				.chains = 2,
				.sets = 3,
				.rules_per_chain = 9,
				.spread = 8,
				.limits = true};
	struct ruleset *ruleset = compile_random(&recipe, true);
	struct matcher *copy = matcher_copy(ruleset->matcher, 0, &(struct error){0});

	assert_non_null(copy);
	check_ruleset(ruleset, copy, &recipe);
	matcher_free(copy);
	check_ruleset(ruleset, ruleset->matcher, &recipe);
	ruleset_free(ruleset);
}

/* Each unsupported match that a walk meets goes the way of the next bit of `choices`. */
struct luck {
	const struct policy *policy;
	unsigned choices, met;
};

static bool applies_by_luck(void *user, uint32_t rule, unsigned depth __attribute__((unused)))
{
	struct luck *luck = user;

	return !luck->policy->rules.items[rule].unsupported ||
	       luck->choices >> luck->met++ % 32 & 1;
}

static bool can_be_dropped(const struct policy *policy, const struct named_header *packet,
			   bool *met_any)
{
	for (unsigned choices = 0, most = 0; choices < 1U << most && choices < 4096; choices++) {
		struct luck luck = {policy, choices, 0};
		struct verdict verdict =
			policy_walk(policy, HOOK_FORWARD, packet,
				    &(struct walk_hooks){applies_by_luck, .user = &luck});

		most = luck.met > most && luck.met < 32 ? luck.met : most;
		*met_any = most;
		if (verdict.action == ACTION_DROP)
			return true;
	}
	return false;
}

static bool has_unsupported_goto(const struct policy *policy)
{
	for (size_t i = 0; i < policy->rules.count; i++)
		if (policy->rules.items[i].unsupported && policy->rules.items[i].verb == VERB_GOTO)
			return true;
	return false;
}

TEST(strict_mode_forwards_only_what_passes_either_way)
{
	for (unsigned seed = 0; seed < 300; seed++) {
		struct recipe recipe = {.random = seed,
					.chains = 1 + seed % 4,
					.rules_per_chain = 2 + seed % 5,
					.spread = 4,
					.unsupported = true,
					.bases = seed % 3 == 0};
		struct ruleset *ruleset = compile_random(&recipe, true);

		for (unsigned i = 0; i < 300; i++) {
			struct named_header packet = {.header.family = i % 2};
			bool met_any = false;

			random_packet(&recipe, &packet);
			bool droppable = can_be_dropped(ruleset->policy, &packet, &met_any);
			struct verdict verdict = matcher_classify_one(
				ruleset->matcher, HOOK_FORWARD, &packet.header, NULL);

			/* Only after an unsupported goto may it drop more than it has to. */
			if (droppable || !met_any || !has_unsupported_goto(ruleset->policy))
				assert_int_equal(verdict.action == ACTION_DROP, droppable);
		}
		ruleset_free(ruleset);
	}
}

TEST(plain_rules_need_no_context)
{
	struct ruleset *ruleset = compile_text("forward proto tcp to 10.0.0.0/8 port 0-1023\n"
					       "drop from 2001:db8::/32 to any port 53\n",
					       &(struct ruleset_options){0});

	assert_int_equal(matcher_needs(ruleset->matcher), 0);
	assert_false(ruleset->matcher->lists[HOOK_FORWARD][FAMILY_IPV4].groups->translates);
	assert_int_equal(matcher_boxes(ruleset->matcher), 2);
	ruleset_free(ruleset);
}

TEST(thousands_of_mac_addresses_still_cost_one_lookup)
{
	struct header header = {.family = FAMILY_IPV4};
	size_t size;
	char *text;
	FILE *out = open_memstream(&text, &size);

	for (unsigned i = 0; i < 9000; i++)
		fprintf(out, "forward ipv4 mac 0000.0000.%04x\n", 2 * i);
	fclose(out);
	struct ruleset *ruleset = compile_text(text, &(struct ruleset_options){0});

	assert_true(ruleset->matcher->lists[HOOK_FORWARD][FAMILY_IPV4].all_settle);
	for (uint64_t mac = 0; mac < 18100; mac += 7) {
		header.context[FIELD_SRC_MAC] = mac;
		assert_int_equal(
			matcher_classify_one(ruleset->matcher, HOOK_FORWARD, &header, NULL).rule,
			mac % 2 || mac >= 18000 ? RULE_DEFAULT : mac / 2);
	}
	ruleset_free(ruleset);
	free(text);
}

TEST(verification_notices_a_wrong_table)
{
	struct ruleset *ruleset = compile_text("forward to 10.0.0.0/8\ndrop to 11.0.0.1\n",
					       &(struct ruleset_options){0});
	struct error error = {0};

	ruleset->program.lists[HOOK_FORWARD][FAMILY_IPV4].boxes[1].low.dst++;
	ruleset->program.lists[HOOK_FORWARD][FAMILY_IPV4].boxes[1].high.dst++;
	assert_false(matcher_verify(ruleset->matcher, 1, 0, &error));
	assert_non_null(strstr(error_text(&error), "failed verification"));
	error_clear(&error);
	ruleset_free(ruleset);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(random_chains_agree_with_the_walk),
		cmocka_unit_test(conditions_that_overflow_the_key_stay_right),
		cmocka_unit_test(a_test_without_a_place_is_made_after_the_lookup),
		cmocka_unit_test(a_copy_gives_the_same_verdicts),
		cmocka_unit_test(strict_mode_forwards_only_what_passes_either_way),
		cmocka_unit_test(plain_rules_need_no_context),
		cmocka_unit_test(thousands_of_mac_addresses_still_cost_one_lookup),
		cmocka_unit_test(verification_notices_a_wrong_table),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
