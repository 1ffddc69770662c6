#include "dataplane/count.h"

#include <stdlib.h>

#include "dataplane/rule_counters.h"
#include "unit.h"

enum {
	RULES = 6
};

TEST(any_span_is_counted_as_its_packets_are_one_by_one)
{
	static struct burst burst;
	struct traffic counters[RULES] = {0}, expected[RULES] = {0};

	srandom(1);
	for (unsigned round = 0; round < 5000; round++) {
		packet_set run = first_packets(1 + random() % BURST) & -PACKET(random() % BURST);
		packet_set span = round % 4 ? run : run & ((packet_set)random() << 32 | random());
		struct span_summary wanted = {0};

		for (unsigned i = 0; i < BURST; i++) {
			burst.frames[i].length = 60 + random() % 9000;
			burst.verdicts[i] =
				(struct verdict){RULE_NONE + random() % RULES, random() % 4,
						 random() % 4 ? 0 : 1 << random() % 8, random()};
		}
		FOR_EACH_PACKET(i, span) {
			struct verdict verdict = burst.verdicts[i];

			traffic_add(rule_counter(expected, verdict.rule), 1,
				    burst.frames[i].length);
			wanted.bytes += burst.frames[i].length;
			if (!verdict.flags && verdict.action == ACTION_DROP)
				wanted.drops |= PACKET(i);
			if (!verdict.flags && verdict.action == ACTION_FORWARD)
				wanted.forwards |= PACKET(i);
		}
		struct span_summary summary = span ? count_span(&burst, span, counters) : wanted;

		assert_int_equal(summary.drops, wanted.drops);
		assert_int_equal(summary.forwards, wanted.forwards);
		assert_int_equal(summary.bytes, wanted.bytes);
		FOR_EACH_PACKET(i, span)
			assert_true(summary.longest >= burst.frames[i].length);
		assert_memory_equal(counters, expected, sizeof counters);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(any_span_is_counted_as_its_packets_are_one_by_one),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
