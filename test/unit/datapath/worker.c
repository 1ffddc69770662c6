/* The workers where a capture cannot take them: full devices, chains, queues and several cores. */
#include <unistd.h>

#include "base/clock.h"
#include "rig.h"
#include "rules/match/layout.h"

enum {
	SMALL = 60,
	WHOLE = 2048,
};

static void feed_many(uint16_t port, unsigned count, unsigned length)
{
	for (unsigned i = 0; i < count; i++)
		rig_feed(i % RIG_WORKERS, port, i, length, WHOLE);
}

static struct queue_stats class_stats(unsigned index)
{
	return shaper_stats(rig.snapshot->shaper, index);
}

TEST(headers_may_straddle_segments)
{
	rig_start("forward to any port 80\n", &(struct datapath_port){.mtu = 9000});
	for (unsigned segment = 1; segment <= SMALL; segment++) {
		rig_feed(0, 80, segment, SMALL, segment);
		rig_feed(0, 81, segment, SMALL, segment);
	}
	rig_feed(0, 80, SMALL + 1, 9014, WHOLE);
	rig_feed(0, 80, 0, 9015, WHOLE);
	struct datapath_stats stats = rig_stop();

	assert_int_equal(stats.drops[DROP_DEFAULT], SMALL);
	assert_int_equal(stats.drops[DROP_TOO_BIG], 1);
	assert_int_equal(stats.ports[1].tx.bytes, SMALL * SMALL + 9014);
	for (unsigned i = 0; i <= SMALL; i++)
		assert_int_equal(rig.sent[i].serial, i + 1);
}

TEST(a_device_without_chains_gets_what_fits_one_mbuf)
{
	rig_start("forward\n", &(struct datapath_port){.single_segment = true});
	rig_feed(0, 80, 0, 1000, 100);
	rig_feed(0, 80, 1, 3000, WHOLE);
	assert_int_equal(rig_stop().drops[DROP_TOO_BIG], 1);
	assert_int_equal(rig.sent_count, 1);
}

TEST(an_unknown_action_drops)
{
	rig_start("forward to any port 80\n", NULL);
	struct verdict *verdicts =
		rig.snapshot->matcher->lists[HOOK_FORWARD][FAMILY_IPV4].verdicts.start;

	/* No packet is on its way, and feeding one orders this write before the worker's read. */
	verdicts->action = 77;
	feed_many(80, 10, SMALL);
	assert_int_equal(rig_stop().drops[DROP_RULE], 10);
	assert_int_equal(rig.sent_count, 0);
}

TEST(a_full_device_and_a_dead_link_are_counted)
{
	rig_start("forward\n", NULL);
	rig_allow(70);
	feed_many(80, 300, SMALL);
	WAIT_FOR(rig_stats().drops[DROP_TX_FULL] == 230);
	datapath_set_link(rig.datapath, 1, false);
	rig_allow(1000);
	feed_many(80, 50, SMALL);
	WAIT_FOR(rig_stats().drops[DROP_LINK_DOWN] == 50);
	datapath_set_link(rig.datapath, 1, true);
	feed_many(80, 5, SMALL);
	assert_int_equal(rig_stop().ports[1].tx.bytes, 75 * SMALL);
}

TEST(limits_and_rule_counters_span_the_workers)
{
	rig_start("forward limit 1/day burst 100\ndrop to any port 80\n", NULL);
	feed_many(80, 900, SMALL);
	WAIT_FOR(rig_stats().drops[DROP_RULE] + rig_sent() == 900);
	assert_int_equal(rule_counters_read(rig.snapshot->counters, 0).packets, 100);
	assert_int_equal(rule_counters_read(rig.snapshot->counters, 1).bytes, 800 * SMALL);
	rig_stop();
}

TEST(the_log_counts_what_it_omits)
{
	struct log_record records[500];

	rig_start("drop to any port 80 log\n", NULL);
	feed_many(80, 500, SMALL);
	WAIT_FOR(rig_stats().drops[DROP_RULE] == 500);
	unsigned count = 0;

	for (unsigned i = 0; i < RIG_WORKERS; i++)
		count += datapath_read_log(rig.datapath, i, records + count, 500 - count);
	assert_in_range(count, 10, 499);
	assert_true(records[0].header.key[FIELD_DST_PORT] == 80 && records[0].decided);
	assert_int_equal(rig_stop().log_omitted, 500 - count);
}

TEST(a_change_reaches_a_packet_in_short_segments)
{
	rig_start("dnat as :81\nforward\n", NULL);
	rig_feed(0, 80, 7, 200, 5);
	WAIT_FOR(rig_sent() == 1);
	assert_true(rig.sent[0].port == 81 && rig.sent[0].serial == 7);
	rig_stop();
}

TEST(a_full_table_refuses_no_flow_while_some_are_half_open)
{
	rig_start("forward state new\n", NULL);
	for (unsigned port = 0; port < 3000; port++)
		rig_feed(port % RIG_WORKERS, port, 0, SMALL, WHOLE);
	WAIT_FOR(rig_sent() == 3000);
	struct flow_stats flows = flow_table_stats(datapath_flows(rig.datapath));

	assert_int_equal(flows.active, flows.capacity);
	assert_int_equal(flows.evicted, 3000 - flows.capacity);
	rig_stop();
}

/* Only the bound is tested here: a loaded machine may send more slowly. */
TEST(workers_together_stay_within_the_rate)
{
	rig_start("class slow rate 4mbit\nqueue slow\n", NULL);
	double began = clock_seconds();

	feed_many(80, 300, 1000);
	WAIT_FOR(rig_sent() + class_stats(0).dropped == 300);
	struct queue_stats queue = class_stats(0);

	assert_int_equal(rig_stop().drops[DROP_QUEUE_FULL], queue.dropped);
	assert_in_range(queue.sent.packets, 131, 300);
	assert_int_equal(queue.waiting, 0);
	/* 500 packets a second, and a burst of 20 ms. */
	for (unsigned i = 0; i < rig.sent_count; i++)
		assert_true(i + 1 <= 10 + 500 * 1.01 * (rig.sent[i].time - began));
}

TEST(a_full_device_serves_the_higher_priority_first)
{
	rig_start("class low rate 10gbit priority 5\nclass high rate 10gbit priority 1\n"
		  "queue low to any port 5\nqueue high to any port 1\n",
		  NULL);
	rig_allow(0);
	feed_many(5, 1, SMALL);
	WAIT_FOR(class_stats(0).sent.packets == 1);
	feed_many(5, 200, SMALL);
	feed_many(1, 200, SMALL);
	WAIT_FOR(class_stats(0).waiting + class_stats(1).waiting == 400);
	rig_allow(1000);
	WAIT_FOR(rig_sent() == 401);
	for (unsigned i = 1; i < 401; i++)
		assert_int_equal(rig.sent[i].port, i <= 200 ? 1 : 5);
	rig_stop();
}

TEST(waiting_packets_outlive_reloads_in_order)
{
	rig_start("class a rate 8kbit\nqueue a\n", NULL);
	for (unsigned i = 0; i < 100; i++) {
		rig_feed(0, 80, i, 1000, WHOLE);
		WAIT_FOR(rig_stats().ports[0].rx.packets == i + 1);
		if (i % 9 == 0)
			rig_reload(i % 2 ? "class a rate 8kbit\nqueue a\n"
					 : "class b rate 1gbit\nclass a rate 9kbit\nqueue a\n");
	}
	WAIT_FOR(class_stats(0).sent.packets + class_stats(0).waiting == 100);
	assert_true(class_stats(0).waiting > 10);
	rig_reload("forward\n");
	WAIT_FOR(rig_sent() == 100);
	for (unsigned i = 0; i < 100; i++)
		assert_int_equal(rig.sent[i].serial, i);
	rig_stop();
}

TEST(reloads_that_keep_the_classes_grant_no_extra_rate)
{
	static const char rules[] = "class slow rate 8kbit\nqueue slow\n";
	double began = clock_seconds();

	rig_start(rules, NULL);
	feed_many(80, 100, 1000);
	for (unsigned i = 0; i < 50; i++)
		rig_reload(rules);
	unsigned sent = rig_sent();

	/* A packet a second, and a burst of four full frames. */
	assert_true(sent <= 6.1 + 1.01 * (clock_seconds() - began));
	rig_reload("forward\n");
	assert_int_equal(rig_stop().ports[1].tx.packets, 100);
}

TEST(a_later_fragment_keeps_its_class_across_a_reload)
{
	rig_start("class a rate 1gbit\nclass b rate 1gbit\nqueue b\n", NULL);
	rig_feed_fragment(80, true);
	WAIT_FOR(rig_sent() == 1);
	rig_reload("class b rate 1gbit\nclass a rate 1gbit\nqueue a\n");
	rig_feed_fragment(80, false);
	WAIT_FOR(rig_sent() == 2);
	assert_int_equal(class_stats(0).sent.packets, 2);
	rig_stop();
}

TEST(a_stop_drains_what_the_rate_allows_and_counts_the_rest)
{
	rig_start("class fast rate 100mbit\nclass slow rate 8kbit\n"
		  "queue fast to any port 1\nqueue slow\n",
		  NULL);
	feed_many(1, 100, 1000);
	feed_many(2, 100, 1000);
	assert_in_range(rig_stop().drops[DROP_SHUTDOWN], 50, 99);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(headers_may_straddle_segments),
		cmocka_unit_test(a_device_without_chains_gets_what_fits_one_mbuf),
		cmocka_unit_test(an_unknown_action_drops),
		cmocka_unit_test(a_full_device_and_a_dead_link_are_counted),
		cmocka_unit_test(limits_and_rule_counters_span_the_workers),
		cmocka_unit_test(the_log_counts_what_it_omits),
		cmocka_unit_test(a_change_reaches_a_packet_in_short_segments),
		cmocka_unit_test(a_full_table_refuses_no_flow_while_some_are_half_open),
		cmocka_unit_test(workers_together_stay_within_the_rate),
		cmocka_unit_test(a_full_device_serves_the_higher_priority_first),
		cmocka_unit_test(waiting_packets_outlive_reloads_in_order),
		cmocka_unit_test(reloads_that_keep_the_classes_grant_no_extra_rate),
		cmocka_unit_test(a_later_fragment_keeps_its_class_across_a_reload),
		cmocka_unit_test(a_stop_drains_what_the_rate_allows_and_counts_the_rest),
	};

	return cmocka_run_group_tests(tests, rig_set_up, NULL);
}
