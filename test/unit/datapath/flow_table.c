#include "dataplane/flow/table/table.h"

#include <stdlib.h>

#include "unit.h"

enum {
	THREADS = 4,
	RACE_KEYS = 200,
	RACE_STEPS = 200000,
};

#define QUERY FLOW_STATUS(.phase = PHASE_DATAGRAM, .replied = 1)
#define STREAM FLOW_STATUS(.phase = PHASE_DATAGRAM, .replied = 1, .assured = 1)
#define CONNECTION FLOW_STATUS(.phase = PHASE_ESTABLISHED, .replied = 1, .assured = 1)

static struct flow_table *table;

static void make_table(size_t flows, unsigned workers)
{
	struct flow_settings settings = {.flows = flows, .workers = workers, .node = -1};
	struct error error = {0};

	flow_table_free(table);
	assert_non_null(table = flow_table_new(&settings, &error));
}

/* Odd numbers are IPv6 flows that differ only in an address. */
static struct flow_key key_of(uint32_t number)
{
	if (number % 2)
		return (struct flow_key){{FLOW_KEY_IPV6 | 17ULL << 48, 0, 0, 0, 0, number}};
	return (struct flow_key){{17ULL << 48, (uint64_t)number << 16 | 1}};
}

/* Every detail word of a flow carries its number in the upper half. A `reply` of 0 is none. */
static enum flow_outcome insert(unsigned user, uint32_t number, uint32_t reply, uint32_t status,
				uint32_t now)
{
	struct flow_key keys[2] = {key_of(number), key_of(reply)};
	struct flow_draft draft = {
		.keys = {&keys[0], &keys[1]},
		.hashes = {flow_hash(table, &keys[0]), flow_hash(table, &keys[1])},
		.state = {.status.word = status, .touched = now}};
	uint32_t slot;

	draft.state.status.translated = reply != 0;
	for (unsigned i = 0; i < FLOW_DETAIL_WORDS; i++)
		draft.state.words[i] = (uint64_t)number << 32;
	enum flow_outcome outcome = flow_insert(table, user, &draft, now, &slot);

	if (outcome == FLOW_INSERTED)
		flow_tell(table, user, slot, draft.state.status, FLOW_BORN);
	return outcome;
}

static flow_link find(uint32_t number, unsigned side, struct flow_state *state)
{
	struct flow_key key = key_of(number);

	return flow_find(table, &key, side, flow_hash(table, &key), state);
}

static bool holds(uint32_t number)
{
	struct flow_state found;

	return find(number, 0, &found) != NO_LINK && found.words[0] >> 32 == number;
}

static enum flow_visit count_flow(void *count, const struct flow_record *flow)
{
	(void)flow;
	++*(size_t *)count;
	return FLOW_KEEP;
}

static enum flow_visit remove_ipv6(void *user, const struct flow_record *flow)
{
	(void)user;
	return flow->family == FAMILY_IPV6 ? FLOW_REMOVE : FLOW_KEEP;
}

static size_t walk(flow_visitor *visit)
{
	size_t cursor = 0, count = 0;

	while (flow_table_walk(table, &cursor, 100, 0, visit, &count))
		continue;
	return count;
}

TEST(exactly_the_configured_number_of_flows_fits)
{
	make_table(20000, 3);
	for (uint32_t number = 0; number < 21000; number++)
		assert_int_equal(insert(number % 2, number, number + 50000, CONNECTION, 0),
				 number < 20000 ? FLOW_INSERTED : FLOW_NO_ROOM);
	assert_int_equal(walk(count_flow), 20000);
	walk(remove_ipv6);
	for (uint32_t number = 0; number < 21000; number++)
		assert_int_equal(holds(number), number < 20000 && number % 2 == 0);
	for (uint32_t number = 21000; number < 32000; number++)
		assert_int_equal(insert(2, number, 0, CONNECTION, 0) == FLOW_INSERTED,
				 number < 31000);
	assert_int_equal(flow_table_stats(table).active, 20000);
}

TEST(queries_give_way_oldest_first_then_streams_and_connections_never)
{
	make_table(1000, 1);
	for (uint32_t number = 0; number < 5500; number++)
		assert_int_equal(insert(0, number, 0, QUERY, 0), FLOW_INSERTED);
	for (uint32_t number = 0; number < 5500; number++)
		assert_int_equal(holds(number), number >= 4500);
	for (uint32_t number = 6000; number < 20000; number++)
		assert_int_equal(insert(0, number, 0,
					number < 6300	? CONNECTION
					: number < 6500 ? STREAM
							: QUERY,
					0),
				 FLOW_INSERTED);
	for (uint32_t number = 6000; number < 6500; number++)
		assert_true(holds(number));
	for (uint32_t number = 20000; number < 30000; number++)
		assert_int_equal(insert(0, number, 0, STREAM, 0), FLOW_INSERTED);
	for (uint32_t number = 6000; number < 6300; number++)
		assert_true(holds(number));
}

TEST(each_key_of_a_translated_flow_matches_one_direction)
{
	struct flow_state found;

	make_table(100, 1);
	assert_int_equal(insert(0, 2, 4, QUERY, 0), FLOW_INSERTED);
	assert_true(find(2, 0, &found) && !find(2, 1, &found));
	assert_true(find(4, 1, &found) && !find(4, 0, &found));
	assert_int_equal(insert(0, 2, 6, QUERY, 0), FLOW_EXISTS);
	assert_int_equal(insert(0, 6, 4, QUERY, 0), FLOW_REPLY_TAKEN);
	assert_int_equal(insert(0, 4, 0, QUERY, 29999), FLOW_REPLY_TAKEN);
	assert_int_equal(insert(0, 4, 0, QUERY, 30000), FLOW_INSERTED);
	assert_int_equal(flow_table_stats(table).active, 1);
}

TEST(ageing_removes_a_little_at_a_time_across_a_wrap_of_the_clock)
{
	static struct tracker trackers[2];
	const uint64_t start = (1ULL << 32) - 20000;
	uint64_t active = 5000;

	make_table(5000, 2);
	for (uint32_t number = 0; number < 5000; number++)
		insert(0, number, 0, QUERY, number < 4000 ? start : start + 25000);
	for (unsigned millisecond = 0; millisecond < 45000; millisecond++) {
		struct tracker *tracker = &trackers[millisecond % 2];

		tracker->table = table;
		tracker->user = millisecond % 2;
		track_age(tracker, (start + millisecond) * (SECOND / 1000));
		assert_in_range(active - flow_table_stats(table).active, 0,
				millisecond < 30000 ? 0 : 16);
		active = flow_table_stats(table).active;
	}
	assert_int_equal(active, 1000);
}

static struct flow_record random_record(unsigned *seed)
{
	struct flow_record record = {0};
	uint8_t bytes[FLOW_RECORD_BYTES];

	do {
		for (size_t i = 0; i < sizeof bytes; i++)
			bytes[i] = rand_r(seed) >> 8 & (i < 2 ? 31 : rand_r(seed) % 2 ? 15 : 255);
	} while (!flow_record_decode(bytes, sizeof bytes, &record));
	record.idle_ms %= 1000;
	record.flags &= FLOW_CONFIRMED - 1;
	return record;
}

static enum flow_visit take_record(void *record, const struct flow_record *flow)
{
	*(struct flow_record *)record = *flow;
	return FLOW_KEEP;
}

TEST(records_come_back_from_bytes_and_from_the_table)
{
	unsigned seed = 1;

	make_table(10, 1);
	for (unsigned i = 0; i < 2000; i++) {
		struct flow_record record = random_record(&seed), back;
		uint8_t bytes[FLOW_RECORD_BYTES], again[FLOW_RECORD_BYTES];
		size_t length = flow_record_encode(&record, bytes), cursor = 0;

		assert_int_equal(flow_record_decode(bytes, length - 1, &back), 0);
		assert_int_equal(flow_record_decode(bytes, length, &back), length);
		assert_true(flow_table_import(table, &back, 100, true));
		flow_table_walk(table, &cursor, 10, 100, take_record, &back);
		assert_int_equal(flow_record_encode(&back, again), length);
		assert_memory_equal(bytes, again, length);
		flow_table_forget(table, &record);
		assert_int_equal(flow_table_stats(table).active, 0);
	}
}

TEST(a_feed_tells_the_present_and_counts_what_it_loses)
{
	static struct flow_event events[4];
	struct error error = {0};

	make_table(100000, 2);
	struct flow_feed *feed = flow_feed_open(table, FEED_STATE, &error);

	insert(0, 2, 0, QUERY, 0);
	insert(1, 3, 0, QUERY, 0);
	walk(remove_ipv6);
	assert_int_equal(flow_feed_read(feed, events, 4, 0), 2);
	assert_true(events[0].news == FLOW_BORN && events[0].flow.original.dst.lower == 2);
	assert_true(events[1].news == FLOW_FLUSHED && events[1].flow.original.dst.lower == 3);
	for (uint32_t number = 10; number < 50010; number++)
		assert_int_equal(insert(0, number, 0, QUERY, 0), FLOW_INSERTED);
	size_t told = 0;

	for (size_t count; (count = flow_feed_read(feed, events, 4, 0));)
		told += count;
	assert_true(told < 50000 && told + flow_feed_lost(feed) == 50000);
}

/* Flows compete for a few reply keys. Returns non-NULL if it ever reads a word of another flow. */
static void *race(void *argument)
{
	unsigned user = (uintptr_t)argument, seed = user;

	for (unsigned step = 0; step < RACE_STEPS; step++) {
		uint32_t number = rand_r(&seed) % RACE_KEYS;
		struct flow_state old, new;
		flow_link link = find(number, 0, &old);

		if (link == NO_LINK) {
			insert(user, number, number % 3 ? 0 : 1000 + step % 8 * 2 + number % 2,
			       QUERY, 0);
			continue;
		}
		new = old;
		for (unsigned i = 0; i < FLOW_WORD_LAST; i++)
			if (new.words[i]++ >> 32 != number)
				return table;
		if (step % 1000 == 0)
			sched_yield();
		if (step % 5 == 0)
			flow_remove(table, user, link / 2, old.status, FLOW_CLOSED);
		else
			flow_update(table, link / 2, &old, &new);
	}
	return NULL;
}

TEST(threads_that_evict_each_other_never_mix_flows_or_share_a_mapping)
{
	pthread_t threads[THREADS];
	size_t held = 0, translated = 0;
	struct flow_state found;

	make_table(50, THREADS);
	for (uintptr_t i = 0; i < THREADS; i++)
		assert_int_equal(pthread_create(&threads[i], NULL, race, (void *)i), 0);
	for (unsigned i = 0; i < 1000; i++)
		walk(remove_ipv6);
	for (unsigned i = 0; i < THREADS; i++) {
		void *mixed;

		pthread_join(threads[i], &mixed);
		assert_null(mixed);
	}
	for (uint32_t number = 0; number < RACE_KEYS; number++) {
		held += holds(number);
		translated += holds(number) && number % 3 == 0;
	}
	for (uint32_t reply = 1000; reply < 1016; reply++)
		translated -= find(reply, 1, &found) != NO_LINK;
	assert_int_equal(translated, 0);
	assert_int_equal(walk(count_flow), held);
	assert_int_equal(flow_table_stats(table).active, held);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(exactly_the_configured_number_of_flows_fits),
		cmocka_unit_test(queries_give_way_oldest_first_then_streams_and_connections_never),
		cmocka_unit_test(each_key_of_a_translated_flow_matches_one_direction),
		cmocka_unit_test(ageing_removes_a_little_at_a_time_across_a_wrap_of_the_clock),
		cmocka_unit_test(records_come_back_from_bytes_and_from_the_table),
		cmocka_unit_test(a_feed_tells_the_present_and_counts_what_it_loses),
		cmocka_unit_test(threads_that_evict_each_other_never_mix_flows_or_share_a_mapping),
	};
	int failed = cmocka_run_group_tests(tests, NULL, NULL);

	flow_table_free(table);
	return failed;
}
