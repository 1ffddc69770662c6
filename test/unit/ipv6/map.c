#include "weir.h"

#include <stdlib.h>

#include "core/machine.h"
#include "core/random.h"
#include "map/wide.h"
#include "unit.h"

enum {
	MISSING = 0x7fffffff,
	MOST = 40000,
	/* Each interval's bounds and their outer neighbours, then the two ends of the space. */
	PROBES = 4 * MOST + 2,
};

static struct weir_interval6 intervals[MOST];
static wide_t probes[PROBES];
static uint32_t expected[PROBES], found[PROBES];

/* Lengths and gaps have up to `step_bits` bits. Some intervals touch. Returns the probe count. */
static size_t make_intervals(size_t count, wide_t max, unsigned step_bits, bool touch_ends)
{
	uint64_t state = count + step_bits;
	wide_t next = touch_ends ? 0 : 9;
	size_t used = 0;

	for (uint32_t i = 0; i < count; i++) {
		wide_t steps[2];

		for (int s = 0; s < 2; s++)
			steps[s] = (wide_t)(random_next(&state) % 4)
				   << random_between(&state, 0, step_bits - 2);
		wide_t high = touch_ends && i == count - 1 ? max : next + steps[0];

		intervals[i] = (struct weir_interval6){wide_address(next), wide_address(high), i};
		next = high + 1 + steps[1];
	}
	for (uint32_t i = 0; i < count; i++) {
		wide_t low = wide_from(intervals[i].low), high = wide_from(intervals[i].high);
		uint32_t before = (i + count - 1) % count, after = (i + 1) % count;

		probes[used] = low, expected[used++] = i;
		probes[used] = high, expected[used++] = i;
		probes[used] = (low - 1) & max;
		expected[used] =
			probes[used] == wide_from(intervals[before].high) ? before : MISSING;
		probes[++used] = (high + 1) & max;
		expected[used] = probes[used] == wide_from(intervals[after].low) ? after : MISSING;
		used++;
	}
	probes[used] = 0, expected[used++] = touch_ends && count ? 0 : MISSING;
	probes[used] = max, expected[used++] = touch_ends && count ? count - 1 : MISSING;
	return used;
}

/* Returns a copy at another address, and frees the original. */
static void *moved(void *map, size_t size)
{
	void *copy = memcpy(aligned_alloc(64, size), map, size);

	free(memset(map, 0, size));
	return copy;
}

static void look_up(size_t count, size_t probe_count, enum weir_isa isa)
{
	static struct weir_interval narrow[MOST];
	static struct weir_key keys[PROBES];

	for (size_t i = 0; i < count; i++)
		narrow[i] =
			(struct weir_interval){intervals[i].low.lower, intervals[i].high.lower, i};
	for (size_t i = 0; i < probe_count; i++)
		keys[i].dst = probes[i];
	size_t size = weir_map_size(narrow, count);
	void *map =
		moved(weir_map_init(aligned_alloc(64, size), narrow, count, MISSING, isa), size);

	weir_map_lookup(map, &keys->dst, sizeof *keys, found, probe_count);
	free(map);
}

static void look_up6(size_t count, size_t probe_count, enum weir_isa isa)
{
	static struct weir_key6 keys[PROBES];

	for (size_t i = 0; i < probe_count; i++)
		keys[i].dst = wide_address(probes[i]);
	size_t size = weir_map6_size(intervals, count);
	void *map = moved(weir_map6_init(aligned_alloc(64, size), intervals, count, MISSING, isa),
			  size);

	weir_map6_lookup(map, &keys->dst, sizeof *keys, found, probe_count);
	free(map);
}

/* Makes each interval of 64-bit numbers a run of whole /64s. */
static void widen_to_networks(size_t count, size_t probe_count)
{
	for (size_t i = 0; i < count; i++) {
		intervals[i].low = (struct weir_address6){intervals[i].low.lower, 0};
		intervals[i].high = (struct weir_address6){intervals[i].high.lower, UINT64_MAX};
	}
	for (size_t i = 0; i < probe_count; i++)
		probes[i] = probes[i] << 64 | (i % 3 ? UINT64_MAX : 0);
}

static void check_size(size_t count, unsigned bits)
{
	/* From one dense cluster to a spread over the whole space. */
	unsigned widest = bits - 2 - (64 - __builtin_clzll(count | 1));
	unsigned step_bits[] = {2, widest / 2, widest};

	for (unsigned variant = 0; variant < 6; variant++) {
		size_t probe_count = make_intervals(count, WIDE_MAX >> (128 - bits),
						    step_bits[variant / 2], variant % 2);

		if (bits == 64)
			widen_to_networks(count, probe_count);
		for (enum weir_isa isa = WEIR_ISA_SCALAR; isa <= weir_best_isa(); isa++) {
			memset(found, 0xee, probe_count * sizeof *found);
			(bits > 32 ? look_up6 : look_up)(count, probe_count, isa);
			if (memcmp(found, expected, probe_count * sizeof *found) != 0)
				fail_msg("%zu intervals, variant %u, isa %d", count, variant, isa);
		}
	}
}

/* Every small size, so that leaves and nodes are met both full and just begun. */
static void check_sizes(unsigned bits)
{
	for (size_t count = 0; count <= MOST; count += count < 300 ? 1 : count)
		check_size(count, bits);
}

TEST(ipv4_bounds_find_their_intervals)
{
	check_sizes(32);
}

TEST(ipv6_bounds_find_their_intervals)
{
	check_sizes(64);
	check_sizes(128);
}

TEST(an_ipv6_address_far_from_all_intervals_reads_one_line)
{
	for (uint32_t i = 0; i < 1000; i++) {
		struct weir_address6 host = {0x20010db800000000 + i, 1};

		intervals[i] = (struct weir_interval6){host, host, i};
	}
	struct weir_map6 *map = weir_map6_init(aligned_alloc(64, weir_map6_size(intervals, 1000)),
					       intervals, 1000, MISSING, WEIR_ISA_BEST);

	assert_int_equal(weir_map6_lines(map, (struct weir_address6){0x2a00ULL << 48, 1}), 1);
	assert_in_range(weir_map6_lines(map, intervals[500].low), 2, 8);
	free(map);
}

/* The directory marks its undecided entries with a number that an interval may have too. */
TEST(any_number_may_be_a_value)
{
	const struct weir_interval6 half = {{0, 0}, {INT64_MAX, UINT64_MAX}, UINT32_MAX};
	const struct weir_address6 addresses[] = {{5, 5}, {UINT64_MAX - 5, 5}};
	struct weir_map6 *map = weir_map6_init(aligned_alloc(64, weir_map6_size(&half, 1)), &half,
					       1, 0, WEIR_ISA_BEST);

	weir_map6_lookup(map, addresses, sizeof *addresses, found, 2);
	assert_int_equal(found[0], UINT32_MAX);
	assert_int_equal(found[1], 0);
	free(map);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(ipv4_bounds_find_their_intervals),
		cmocka_unit_test(ipv6_bounds_find_their_intervals),
		cmocka_unit_test(an_ipv6_address_far_from_all_intervals_reads_one_line),
		cmocka_unit_test(any_number_may_be_a_value),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
