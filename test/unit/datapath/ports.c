/* What the drivers of real NICs need, against models of them. */
#include <rte_ethdev.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/clock.h"
#include "daemon/ports/placement.h"
#include "daemon/ports/port.h"
#include "rig.h"

/* The vector paths of i40e and iavf refill this many descriptors in a call. */
#define REFILL 32

static atomic_uint calls, largest_request;

static uint16_t note_request(uint16_t port, uint16_t queue, struct rte_mbuf **packets,
			     uint16_t count, uint16_t most, void *user)
{
	(void)port, (void)queue, (void)packets, (void)user;
	if (most > largest_request)
		largest_request = most;
	calls++;
	return count;
}

TEST(a_worker_takes_no_more_than_a_driver_refills)
{
	rig_start("forward", NULL);
	datapath_pause_port(rig.datapath, 0);
	uint64_t token = datapath_grace_start(rig.datapath);
	struct datapath_port port = rig.datapath->config.ports[0];

	WAIT_FOR(datapath_grace_passed(rig.datapath, token));
	assert_non_null(rte_eth_add_rx_callback(port.device, 0, note_request, NULL));
	for (unsigned i = 0; i < 10 * REFILL; i++)
		rig_feed(0, 1, i, 60, 60);
	assert_int_equal(calls, 0);
	datapath_resume_port(rig.datapath, 0, &port);
	assert_int_equal(rig_stop().ports[1].tx.packets, 10 * REFILL);
	assert_int_equal(largest_request, REFILL);
}

TEST(missed_has_what_each_driver_counts_elsewhere)
{
	const struct rte_eth_stats stats = {.ipackets = 9000, .imissed = 1, .q_errors = {20, 300}};

	assert_int_equal(missed_by_driver("net_ixgbe", &stats, 0, 0), 321);
	assert_int_equal(missed_by_driver("net_igc", &stats, 0, 0), 321);
	assert_int_equal(missed_by_driver("net_mlx5", &stats, 0, 0), 1);
	assert_int_equal(missed_by_driver("net_e1000_igb", &stats, 3000, 2000), 4001);
	assert_int_equal(missed_by_driver("net_e1000_igb", &stats, 8000, 2000), 1);
}

TEST(the_users_cpus_are_read_in_each_notation)
{
	static const struct {
		char option;
		const char *value;
	} same[] = {{'l', "1,4-5"}, {'l', "5,4,1"}, {'c', "0x32"}, {'-', "2@5,0@1,1@4"}},
	  unknown[] = {{'l', ""}, {'l', "2-1"}, {'l', "1@2"}, {'c', "0"}, {'-', "(0,1)@2"}};
	struct placement placement;

	for (size_t i = 0; i < RTE_DIM(same); i++) {
		assert_true(placement_parse(&placement, same[i].option, same[i].value));
		assert_int_equal(placement.count, 3);
		assert_memory_equal(placement.cpus, ((int[]){1, 4, 5}), 3 * sizeof(int));
	}
	for (size_t i = 0; i < RTE_DIM(unknown); i++)
		assert_false(placement_parse(&placement, unknown[i].option, unknown[i].value));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_worker_takes_no_more_than_a_driver_refills),
		cmocka_unit_test(missed_has_what_each_driver_counts_elsewhere),
		cmocka_unit_test(the_users_cpus_are_read_in_each_notation),
	};

	return cmocka_run_group_tests(tests, rig_set_up, NULL);
}
