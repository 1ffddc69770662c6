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
		.flatten = {port_names, PORT_COUNT, bound, .fragments = recipe->fragments},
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
	for (unsigned seed = 0; seed < 300; seed++) {
		struct recipe recipe = {.random = seed,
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

TEST(conditions_that_overflow_the_key_stay_right)
{
	unsigned overflows = 0;

	for (unsigned seed = 0; seed < 4; seed++) {
		struct recipe recipe = {.random = seed,
					.chains = 1,
					.sets = 40,
					.rules_per_chain = 60,
					.spread = seed % 2 ? 600 : 90,
					.limits = seed / 2};
		struct ruleset *ruleset = compile_random(&recipe, true);

		overflows +=
			!recipe.limits &&
			ruleset->matcher->families[FAMILY_IPV4].passes[PASS_RESUME].hidden.count;
		for (unsigned round = 0; round < 8; round++)
			check_ruleset(ruleset, ruleset->matcher, &recipe);
		ruleset_free(ruleset);
	}
	assert_true(overflows);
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
		uint32_t rule =
			policy_walk(policy, packet, &(struct walk_hooks){applies_by_luck, &luck});

		most = luck.met > most && luck.met < 32 ? luck.met : most;
		*met_any = most;
		if (rule == RULE_DEFAULT
			    ? policy->default_action[packet->header.family] == ACTION_DROP
			    : policy->rules.items[rule].verb == VERB_DROP)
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
					.unsupported = true};
		struct ruleset *ruleset = compile_random(&recipe, true);

		for (unsigned i = 0; i < 300; i++) {
			struct named_header packet = {.header.family = i % 2};
			bool met_any = false;

			random_packet(&recipe, &packet);
			bool droppable = can_be_dropped(ruleset->policy, &packet, &met_any);
			struct verdict verdict =
				matcher_classify_one(ruleset->matcher, &packet.header, NULL);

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
	assert_false(ruleset->matcher->families[FAMILY_IPV4].translates);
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

	assert_int_equal(ruleset->matcher->families[FAMILY_IPV4].passes[PASS_RESUME].hidden.count,
			 0);
	for (uint64_t mac = 0; mac < 18100; mac += 7) {
		header.context.src_mac = mac;
		assert_int_equal(matcher_classify_one(ruleset->matcher, &header, NULL).rule,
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

	ruleset->program.lists[FAMILY_IPV4].boxes[1].low.dst++;
	ruleset->program.lists[FAMILY_IPV4].boxes[1].high.dst++;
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
		cmocka_unit_test(a_copy_gives_the_same_verdicts),
		cmocka_unit_test(strict_mode_forwards_only_what_passes_either_way),
		cmocka_unit_test(plain_rules_need_no_context),
		cmocka_unit_test(thousands_of_mac_addresses_still_cost_one_lookup),
		cmocka_unit_test(verification_notices_a_wrong_table),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
