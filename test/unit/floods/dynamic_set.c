#include "dataplane/meter/dynamic_set.h"

#include <pthread.h>
#include <stdlib.h>

#include "unit.h"

#define NOW (100 * SECOND)
#define LATER (200 * SECOND)
#define FORGED 0x80000000U

static struct dynamic_set set;

static void open_set(uint32_t size)
{
	struct error error = {0};

	assert_true(dynamic_set_open(&set, &(struct selector){.count = 1}, size, 0, &error));
}

static void add(uint32_t address, uint64_t end, enum addition how, uint64_t now)
{
	struct key key;

	key_of_prefix(FAMILY_IPV4, address, 0, &key);
	dynamic_set_add(&set, &key, end, how, now, address);
}

static bool has(uint32_t address, uint64_t now)
{
	return dynamic_set_has_address(&set, FAMILY_IPV4, address, now);
}

static size_t walk(uint64_t now)
{
	struct set_entry entry;
	size_t count = 0;

	for (uint32_t slot = 0; slot < dynamic_set_slots(&set); slot++)
		count += dynamic_set_read(&set, slot, now, &entry);
	return count;
}

TEST(a_set_agrees_with_an_array_of_times)
{
	enum {
		KEYS = 500
	};
	uint64_t ends[KEYS] = {0}, now = NOW;

	srandom(1);
	open_set(KEYS);
	for (unsigned round = 0; round < 100000; round++, now += random() % 3) {
		unsigned index = random() % KEYS, step = random() % 6;
		enum family family = index % 2;
		field_value address = (field_value)(index / 2) << (family ? 70 : 0);
		uint64_t end = now + 1 + random() % 2000;
		bool live = ends[index] > now;
		struct key key;

		key_of_prefix(family, address, 0, &key);
		assert_int_equal(dynamic_set_has_address(&set, family, address, now), live);
		if (step == 3) {
			assert_int_equal(dynamic_set_remove(&set, &key, now), live);
			ends[index] = 0;
		} else if (step < 3) {
			assert_true(dynamic_set_add(&set, &key, end, step, now, 0));
			if (!live || step == ADD_BY_OPERATOR ||
			    (step == ADD_OR_EXTEND && end > ends[index]))
				ends[index] = end;
		}
	}
	size_t live = 0;

	for (unsigned index = 0; index < KEYS; index++)
		live += ends[index] > now;
	assert_int_equal(walk(now), live);
	assert_int_equal(ledger_evictions(&set.ledger), 0);
	dynamic_set_close(&set);
}

TEST(a_flood_frees_no_ban_and_keeps_no_new_one_out)
{
	enum {
		SIZE = 20000
	};

	open_set(SIZE);
	for (uint32_t i = 0; i < SIZE; i++)
		add(i, LATER, ADD_OR_EXTEND, NOW);
	for (uint32_t i = 0; i < 20 * SIZE; i++) {
		add(FORGED + i, LATER + i, ADD_OR_EXTEND, NOW);
		assert_true(has(FORGED + i, NOW));
	}
	for (uint32_t i = 0; i < SIZE; i++)
		assert_true(has(i, NOW));
	assert_int_equal(walk(NOW) + ledger_evictions(&set.ledger), 21 * SIZE);

	add(SIZE, LATER, ADD_BY_OPERATOR, NOW);
	for (uint32_t i = 0; i < 10 * SIZE; i++)
		add(FORGED - i, LATER + i, ADD_OR_EXTEND, NOW);
	assert_true(has(SIZE, NOW));
	dynamic_set_close(&set);
}

TEST(a_source_that_comes_back_outlasts_forged_ones)
{
	open_set(1000);
	for (uint32_t i = 0; i < 40000; i++) {
		add(FORGED + i, LATER + i, ADD_OR_EXTEND, NOW);
		if (i == 20000) {
			add(1, LATER, ADD_OR_EXTEND, NOW);
			assert_true(has(1, NOW));
		}
	}
	assert_true(has(1, NOW));
	dynamic_set_close(&set);
}

TEST(a_range_becomes_prefixes_that_cover_it_exactly)
{
	srandom(2);
	for (unsigned round = 0; round < 50; round++) {
		uint32_t low = random() % 300, high = low + random() % 300;
		struct interval range = {low, high};
		struct key key;

		open_set(100);
		for (bool more = true; more;) {
			more = key_of_range(FAMILY_IPV4, &range, &key);
			dynamic_set_add(&set, &key, LATER, ADD_BY_OPERATOR, NOW, 0);
		}
		for (uint32_t address = 0; address < 700; address++)
			assert_int_equal(has(address, NOW), low <= address && address <= high);
		dynamic_set_close(&set);
	}
}

static void *add_the_same(void *unused)
{
	for (uint32_t i = 0; i < 50000; i++) {
		add(i, LATER, ADD_OR_EXTEND, NOW);
		add(FORGED + i % 64, NOW + i + 1, ADD_OR_EXTEND, NOW + i);
	}
	return unused;
}

TEST(threads_that_add_the_same_keys_leave_each_once)
{
	pthread_t threads[3];

	open_set(100000);
	for (unsigned i = 0; i < 3; i++)
		assert_int_equal(pthread_create(&threads[i], NULL, add_the_same, NULL), 0);
	walk(NOW);
	for (unsigned i = 0; i < 3; i++)
		pthread_join(threads[i], NULL);
	assert_int_equal(walk(NOW + SECOND), 50000);
	for (uint32_t i = 0; i < 50000; i++) {
		struct key key;

		key_of_prefix(FAMILY_IPV4, i, 0, &key);
		assert_true(dynamic_set_remove(&set, &key, NOW));
	}
	assert_int_equal(walk(NOW + SECOND), 0);
	dynamic_set_close(&set);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_set_agrees_with_an_array_of_times),
		cmocka_unit_test(a_flood_frees_no_ban_and_keeps_no_new_one_out),
		cmocka_unit_test(a_source_that_comes_back_outlasts_forged_ones),
		cmocka_unit_test(a_range_becomes_prefixes_that_cover_it_exactly),
		cmocka_unit_test(threads_that_add_the_same_keys_leave_each_once),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
