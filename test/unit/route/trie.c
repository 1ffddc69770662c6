/* The route trie beside a list of prefixes, and under a reader that must never see a third value.
 */
#include "dataplane/route/trie.h"

#include <pthread.h>
#include <stdlib.h>

#include "unit.h"

#define PREFIXES 300

struct table {
	struct garbage garbage;
	struct trie trie;
	enum family family;
	struct prefix prefixes[PREFIXES];
	/* 0 while the prefix is not in the trie. */
	uint32_t values[PREFIXES];
};

/* Few bits are set, so that prefixes nest. */
static field_value sparse_address(enum family family)
{
	field_value address = 0;

	for (long bits = random() % 4; bits >= 0; bits--)
		address |= (field_value)1 << random() % family_bits(family);
	return address;
}

/* The longest prefix in the trie, shorter than `below`, that holds the address; or -1. */
static int scan(const struct table *table, field_value address, unsigned below)
{
	int best = -1;

	for (int i = 0; i < PREFIXES; i++) {
		struct prefix prefix = table->prefixes[i];

		if (table->values[i] && prefix.length < below &&
		    prefix_of(table->family, address, prefix.length).address == prefix.address &&
		    (best < 0 || prefix.length > table->prefixes[best].length))
			best = i;
	}
	return best;
}

static void set(struct table *table, int index, uint32_t value)
{
	struct prefix prefix = table->prefixes[index];
	int cover = scan(table, prefix.address, prefix.length);

	if (value)
		assert_true(trie_set(&table->trie, prefix, value));
	else if (table->values[index])
		trie_remove(&table->trie, prefix, cover < 0 ? 0 : table->prefixes[cover].length,
			    cover < 0 ? 0 : table->values[cover]);
	table->values[index] = value;
}

static void open_table(struct table *table, enum family family)
{
	*table = (struct table){.family = family};
	assert_true(trie_init(&table->trie, family, 100000, &table->garbage));
	for (int i = 0; i < PREFIXES;) {
		struct prefix prefix = prefix_of(family, sparse_address(family),
						 random() % (family_bits(family) + 1));
		bool is_new = true;

		for (int j = 0; j < i; j++)
			is_new &= table->prefixes[j].address != prefix.address ||
				  table->prefixes[j].length != prefix.length;
		table->prefixes[i] = prefix;
		i += is_new;
	}
}

static void close_table(struct table *table)
{
	free(table->garbage.scraps.items);
	trie_free(&table->trie);
}

static void check(const struct table *table, field_value address)
{
	int best = scan(table, address, UINT8_MAX);
	uint32_t expected = best < 0 ? 0 : table->values[best];

	assert_int_equal(trie_find(&table->trie, address), expected);
	if (table->family == FAMILY_IPV4)
		assert_int_equal(trie_finish4(&table->trie,
					      trie_start4(table->trie.entries, address), address),
				 expected);
}

TEST(lookups_agree_with_a_scan_and_nodes_come_back)
{
	static struct table table;

	srandom(1);
	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		open_table(&table, family);
		for (int round = 0; round < 2000; round++) {
			int index = (int)(random() % PREFIXES);

			set(&table, index, random() % 2 ? 0 : 1 + random() % (TRIE_VALUES - 1));
			check(&table, table.prefixes[index].address);
			for (int i = 0; i < 10; i++)
				check(&table, sparse_address(family));
			garbage_seal(&table.garbage);
			garbage_collect(&table.garbage);
		}
		for (int i = 0; i < PREFIXES; i++)
			set(&table, i, 0);
		for (uint32_t i = 0; i < 1 << TRIE_ROOT_BITS; i++)
			assert_int_equal(table.trie.entries[i], 0);
		close_table(&table);
	}
}

TEST(a_full_trie_refuses_and_keeps_its_routes)
{
	struct garbage garbage = {0};
	struct trie trie;

	assert_true(trie_init(&trie, FAMILY_IPV4, 1, &garbage));
	assert_true(trie_set(&trie, prefix_of(FAMILY_IPV4, 0x0a000001, 32), 7));
	assert_false(trie_set(&trie, prefix_of(FAMILY_IPV4, 0x0b000001, 32), 8));
	assert_int_equal(trie_find(&trie, 0x0a000001), 7);
	assert_int_equal(trie_find(&trie, 0x0b000001), 0);
	trie_free(&trie);
}

struct watch {
	struct trie trie;
	bool done;
	uint64_t lookups, wrong;
};

static void *look_up_steadily(void *user)
{
	struct watch *watch = user;

	while (!__atomic_load_n(&watch->done, __ATOMIC_RELAXED)) {
		watch->wrong += trie_find(&watch->trie, 0x0a010203) != 1;
		__atomic_store_n(&watch->lookups, watch->lookups + 1, __ATOMIC_RELAXED);
	}
	return NULL;
}

TEST(churn_beside_an_address_never_changes_its_route)
{
	const struct prefix beside = prefix_of(FAMILY_IPV4, 0x0a010204, 32);
	struct garbage garbage = {0};
	struct watch watch = {0};
	pthread_t reader;

	assert_true(trie_init(&watch.trie, FAMILY_IPV4, 100000, &garbage));
	assert_true(trie_set(&watch.trie, prefix_of(FAMILY_IPV4, 0x0a000000, 8), 1));
	assert_int_equal(pthread_create(&reader, NULL, look_up_steadily, &watch), 0);
	while (!__atomic_load_n(&watch.lookups, __ATOMIC_RELAXED))
		sched_yield();
	for (int i = 0; i < 20000; i++) {
		assert_true(trie_set(&watch.trie, beside, 2));
		trie_remove(&watch.trie, beside, 8, 1);
	}
	__atomic_store_n(&watch.done, true, __ATOMIC_RELAXED);
	pthread_join(reader, NULL);
	assert_int_equal(watch.wrong, 0);
	free(garbage.scraps.items);
	trie_free(&watch.trie);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(lookups_agree_with_a_scan_and_nodes_come_back),
		cmocka_unit_test(a_full_trie_refuses_and_keeps_its_routes),
		cmocka_unit_test(churn_beside_an_address_never_changes_its_route),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
