/* Fails each allocation in turn. The result must be an error, or rules that are still right. */
#include <stdlib.h>
#include <string.h>

#include "failing_memory.h"
#include "policy/random_rules.h"
#include "rules/changes/overlay.h"
#include "unit.h"

static const char text[] = "set s0 { 10.0.0.1, 10.0.0.4, 2001:db8::3 }\n"
			   "class p rate 1mbit\n"
			   "class q rate 1mbit\n"
			   "drop from @s0,10.0.0.2 in eth+ name r0\n"
			   "jump c proto tcp,udp limit 1/s name r1\n"
			   "queue q state new to any port not 1 name r2\n"
			   "chain c {\n"
			   "return from 10.0.0.3 mac 00:00:00:00:00:01 name r3\n"
			   "continue log name r4\n"
			   "forward flags syn name r5\n"
			   "}\n";

static const struct ruleset_options options = {
	.flatten = {port_names, PORT_COUNT, true},
	.matcher.table = {.engine = "linear", .threads = 1, .max_memory = 1 << 30},
	.samples = 4};

static const struct change list[] = {
	{CHANGE_ADD, "a", .text = "forward to @s0 limit 1/s"},
	{CHANGE_DELETE, .name = "r2"},
	{CHANGE_SET_ADD, "s0", .addresses = {10 << 24 | 5, 10 << 24 | 6, RANGE_IPV4}},
};

static void check(const struct edition *edition, const struct policy *expected)
{
	struct recipe recipe = {.random = 1, .spread = 8};
	struct matcher *matcher =
		overlay_matcher(edition->overlay, edition->base->matcher, &(struct error){0});

	check_matcher(matcher, edition, expected, &recipe, 6);
	matcher_free(matcher);
}

TEST(each_allocation_may_fail)
{
	struct ruleset *reference = compile_text(text, &options);
	struct error error = {0};
	struct policy *expected = policy_change(reference->policy, list, 3, &options, &error);
	long failures = 0;

	for (bool failed = true; failed; failures++) {
		fail_allocation(failures + 1);
		struct policy *policy =
			policy_load_bytes("rules", text, strlen(text), NULL, &error);
		struct policy *changed =
			policy ? policy_change(policy, list, 1, &options, &error) : NULL;
		struct ruleset *base =
			changed ? ruleset_compile(policy_share(policy), &options, &error) : NULL;
		struct overlay *overlay =
			base ? overlay_apply(base, NULL, list, 3, &options, &error) : NULL;

		failed = stop_failing();
		if (overlay)
			check(&(struct edition){base, overlay}, expected);
		else if (!failed || !strstr(error_text(&error), "memory"))
			fail_msg("allocation %ld: %s", failures, error_text(&error));
		error_clear(&error);
		overlay_free(overlay);
		ruleset_free(base);
		policy_free(changed);
		policy_free(policy);
	}
	assert_true(failures > 100);
	policy_free(expected);
	ruleset_free(reference);
}

int main(void)
{
	const struct CMUnitTest tests[] = {cmocka_unit_test(each_allocation_may_fail)};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
