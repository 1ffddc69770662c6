#include "dataplane/flow/flow_table.h"

#include <pthread.h>
#include <stdlib.h>

#include "dataplane/flow/track.h"
#include "unit.h"

enum {
	THREADS = 4,
	RACE_KEYS = 200,
	RACE_STEPS = 300000,
};

static struct flow_table *table;

static void make_table(size_t flows, unsigned users)
{
	struct error error = {0};

	flow_table_free(table);
	assert_non_null(table = flow_table_new(flows, users, &error));
}

/* Odd numbers are IPv6 flows that differ only in an address. */
static struct flow_key key_of(uint32_t number)
{
	if (number % 2)
		return (struct flow_key){{FLOW_KEY_IPV6 | 17ULL << 48, 0, 0, number}};
	return (struct flow_key){{17ULL << 48 | (uint64_t)number << 16}};
}

/* Every detail word of a flow carries its number in the upper half. */
static bool insert(unsigned user, uint32_t number, bool replied, uint32_t second)
{
	struct flow_state state = {
		.status = {.phase = PHASE_DATAGRAM, .replied = replied, .touched = second}};
	struct flow_key key = key_of(number);

	for (unsigned i = 0; i < FLOW_DETAIL_WORDS; i++)
		state.words[i] = (uint64_t)number << 32;
	return flow_insert(table, user, &key, flow_hash(table, &key), &state);
}

static uint32_t find(uint32_t number, struct flow_state *state)
{
	struct flow_key key = key_of(number);

	return flow_find(table, &key, flow_hash(table, &key), state);
}

static bool holds(uint32_t number)
{
	struct flow_state state;

	return find(number, &state) != NO_SLOT && state.words[0] >> 32 == number;
}

static enum flow_visit count_flow(void *count, const struct flow_info *flow)
{
	(void)flow;
	++*(size_t *)count;
	return FLOW_KEEP;
}

static enum flow_visit remove_ipv6(void *user, const struct flow_info *flow)
{
	(void)user;
	return flow->family == FAMILY_IPV6 ? FLOW_REMOVE : FLOW_KEEP;
}

static size_t walk(flow_visitor *visit, double now)
{
	size_t cursor = 0, count = 0;

	while (flow_table_walk(table, &cursor, 100, now, visit, &count))
		continue;
	return count;
}

TEST(the_configured_number_of_flows_fits)
{
	make_table(100000, 1);
	for (uint32_t number = 0; number < 100000; number++)
		assert_true(insert(0, number, true, 0));
	assert_int_equal(walk(count_flow, 0), 100000);
	walk(remove_ipv6, 0);
	for (uint32_t number = 0; number < 110000; number++)
		assert_int_equal(holds(number), number < 100000 && number % 2 == 0);
	assert_int_equal(flow_table_stats(table).active, 50000);
}

TEST(answered_flows_give_way_only_when_they_have_expired)
{
	unsigned admitted = 0;

	make_table(1000, 1);
	for (uint32_t number = 0; number < 20000; number++)
		assert_true(insert(0, number, number < 500, 0));
	for (uint32_t number = 20000; number < 40000; number++)
		admitted += insert(0, number, true, 0);
	assert_int_equal(admitted + 500, flow_table_stats(table).capacity);
	for (uint32_t number = 0; number < 500; number++)
		assert_true(holds(number));
	assert_false(insert(0, 40000, false, 30));
	assert_true(insert(0, 40000, false, 31));
}

TEST(ageing_removes_a_little_at_a_time_across_a_wrap_of_the_clock)
{
	static struct tracker trackers[2];
	const uint32_t start = (1U << TOUCHED_BITS) - 20;
	uint64_t active = 5000;

	make_table(5000, 2);
	for (uint32_t number = 0; number < 5000; number++)
		assert_true(insert(0, number, true, number < 4000 ? start : start + 25));
	for (unsigned millisecond = 0; millisecond < 45000; millisecond++) {
		struct tracker *tracker = &trackers[millisecond % 2];

		tracker->table = table;
		tracker->user = millisecond % 2;
		track_age(tracker, start * SECOND + millisecond * (SECOND / 1000));
		assert_in_range(active - flow_table_stats(table).active, 0,
				millisecond < 30000 ? 0 : BUCKET_SLOTS);
		active = flow_table_stats(table).active;
	}
	assert_int_equal(active, 1000);
}

/* Returns non-NULL if it ever reads a word of another flow. */
static void *race(void *argument)
{
	unsigned user = (uintptr_t)argument, seed = user;

	for (unsigned step = 0; step < RACE_STEPS; step++) {
		uint32_t number = rand_r(&seed) % RACE_KEYS;
		struct flow_state old, new;
		uint32_t slot = find(number, &old);

		if (slot == NO_SLOT) {
			insert(user, number, false, 0);
			continue;
		}
		new = old;
		for (unsigned i = 0; i < FLOW_WORD_LAST; i++)
			if (new.words[i]++ >> 32 != number)
				return table;
		if (step % 1000 == 0)
			sched_yield();
		if (step % 5 == 0)
			flow_remove(table, user, slot, old.status);
		else
			flow_update(table, slot, &old, &new);
	}
	return NULL;
}

TEST(threads_that_evict_each_other_never_mix_flows)
{
	pthread_t threads[THREADS];
	size_t held = 0;

	make_table(50, THREADS);
	for (uintptr_t i = 0; i < THREADS; i++)
		assert_int_equal(pthread_create(&threads[i], NULL, race, (void *)i), 0);
	for (unsigned i = 0; i < 1000; i++)
		walk(remove_ipv6, 0);
	for (unsigned i = 0; i < THREADS; i++) {
		void *mixed;

		pthread_join(threads[i], &mixed);
		assert_null(mixed);
	}
	for (uint32_t number = 0; number < RACE_KEYS; number++)
		held += holds(number);
	assert_int_equal(walk(count_flow, 0), held);
	assert_int_equal(flow_table_stats(table).active, held);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_configured_number_of_flows_fits),
		cmocka_unit_test(answered_flows_give_way_only_when_they_have_expired),
		cmocka_unit_test(ageing_removes_a_little_at_a_time_across_a_wrap_of_the_clock),
		cmocka_unit_test(threads_that_evict_each_other_never_mix_flows),
	};
	int failed = cmocka_run_group_tests(tests, NULL, NULL);

	flow_table_free(table);
	return failed;
}
