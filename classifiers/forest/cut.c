/*
 * A greedy search, one bit at a time.
 *
 * The bits taken so far divide the rules into cells. For every other bit, one pass over the
 * crowded cells gives the number of rivals that a packet's rule would still have in its cell,
 * and the number of copies made of rules that leave the bit open. The bit with the best
 * balance of the two is taken. A large node is judged by a sample.
 */
#include "forest/cut.h"

#include <math.h>

#include "core/random.h"

enum {
	KEY_BYTES = sizeof(key_bits),
	KEY_BITS = 8 * KEY_BYTES,
	MAX_REFUSALS = 6
};

/* A bit must remove this share of the rivals. Its doubling of the node counts like this share of
 * copies. */
#define LEAST_GAIN 0.02F
#define BIT_PRICE 0.1F

typedef float floats __attribute__((vector_size(16)));
typedef int32_t counters __attribute__((vector_size(16)));

struct forest_search {
	struct cut_chooser *chooser;
	const struct pattern *rules;
	size_t count;
	/* A cell of more rules than this is crowded. */
	uint32_t roomy;
	key_bits candidates, taken;
	/* Which of the chooser's two generations of cells is current. */
	unsigned side;
	double copies;
	float shed_above;
};

struct scores {
	float rivals_now, size_now;
	union {
		floats vector[KEY_BITS / 4];
		float bit[KEY_BITS];
	} rivals, size;
};

/* Byte i of the result is bit i of `byte`. */
static uint64_t spread(uint8_t byte)
{
	return ((byte * 0x0101010101010101ULL & 0x8040201008040201) + 0x7f7f7f7f7f7f7f7f) >> 7 &
	       0x0101010101010101;
}

static counters widen(uint32_t bytes)
{
	typedef uint8_t narrow __attribute__((vector_size(16)));
	typedef uint16_t middle __attribute__((vector_size(16)));
	narrow packed = (narrow)(counters){(int32_t)bytes};
	middle half = (middle)__builtin_shufflevector(packed, (narrow){0}, 0, 16, 1, 17, 2, 18, 3,
						      19, 4, 20, 5, 21, 6, 22, 7, 23);

	return (counters)__builtin_shufflevector(half, (middle){0}, 0, 8, 1, 9, 2, 10, 3, 11);
}

/* Scores the eight bits of one byte of the key in one cell. */
static void score_byte(const struct forest_search *search, const uint32_t *members,
		       struct forest_cell cell, size_t byte, struct scores *scores)
{
	counters ones[2] = {0}, zeros[2] = {0};

	for (uint32_t start = 0; start < cell.size; start += UINT8_MAX) {
		uint64_t one_sums = 0, known_sums = 0;

		for (uint32_t i = start; i < MIN_OF(cell.size, start + UINT8_MAX); i++) {
			const struct pattern *rule = &search->rules[members[i]];

			one_sums += spread(((const uint8_t *)&rule->ones)[byte]);
			known_sums += spread(((const uint8_t *)&rule->known)[byte]);
		}
		for (unsigned part = 0; part < 2; part++) {
			ones[part] += widen(one_sums >> 32 * part);
			zeros[part] += widen((known_sums - one_sums) >> 32 * part);
		}
	}
	for (unsigned part = 0; part < 2; part++) {
		floats low = (float)cell.size - __builtin_convertvector(ones[part], floats);
		floats high = (float)cell.size - __builtin_convertvector(zeros[part], floats);

		scores->rivals.vector[2 * byte + part] +=
			cell.weight * ((low * low + high * high) / (low + high) - 1);
		scores->size.vector[2 * byte + part] += low + high;
	}
}

static void score_bits(const struct forest_search *search, struct scores *scores)
{
	const struct cut_chooser *chooser = search->chooser;

	memset(scores, 0, sizeof *scores);
	for (size_t i = 0; i < chooser->cells[search->side].count; i++) {
		struct forest_cell cell = chooser->cells[search->side].items[i];

		scores->rivals_now += cell.weight * (float)(cell.size - 1);
		scores->size_now += (float)cell.size;
		for (size_t byte = 0; byte < KEY_BYTES; byte++)
			if (((const uint8_t *)&search->candidates)[byte])
				score_byte(search,
					   chooser->members[search->side].items + cell.first, cell,
					   byte, scores);
	}
}

static bool keeps_runs_few(key_bits mask)
{
	return bits_count(mask & ~(mask << 1)) <= MAX_RUNS;
}

/* Of equals, the highest bit wins: that keeps regions close to boxes. */
static int best_bit(const struct forest_search *search, const struct scores *scores, bool few_runs)
{
	float best = 0;
	int choice = -1;

	for (unsigned half = 0; half < 2; half++) {
		for (uint64_t left = search->candidates[half]; left; left &= left - 1) {
			unsigned bit = 64 * half + __builtin_ctzll(left);
			float gain = 1 - scores->rivals.bit[bit] / scores->rivals_now;
			float merit =
				gain / (BIT_PRICE + scores->size.bit[bit] / scores->size_now - 1);

			if (gain > LEAST_GAIN && merit >= best &&
			    (!few_runs || keeps_runs_few(search->taken | bits_single(bit)))) {
				best = merit;
				choice = (int)bit;
			}
		}
	}
	return choice;
}

static double copies_added(const struct forest_search *search, unsigned bit)
{
	double added = 0;

	for (size_t i = 0; i < search->count; i++)
		added += bits_get(search->rules[i].known, bit) ? 0
							       : search->chooser->copies.items[i];
	return added;
}

/* Halves every cell, and keeps the halves that are still crowded. */
static bool take_bit(struct forest_search *search, unsigned bit)
{
	struct cut_chooser *chooser = search->chooser;
	unsigned old = search->side, side = search->side ^= 1;
	index_array *members = &chooser->members[side];

	for (size_t i = 0; i < search->count; i++)
		chooser->copies.items[i] *= (float)(2 - bits_get(search->rules[i].known, bit));
	members->count = chooser->cells[side].count = 0;
	if (!array_reserve(chooser->build, members, 2 * chooser->members[old].count + 1) ||
	    !array_reserve(chooser->build, &chooser->cells[side], 2 * chooser->cells[old].count))
		return false;
	for (size_t c = 0; c < chooser->cells[old].count; c++) {
		struct forest_cell cell = chooser->cells[old].items[c], halves[2];

		for (unsigned value = 0; value < 2; value++) {
			size_t end = members->count;

			for (uint32_t i = 0; i < cell.size; i++) {
				uint32_t member = members->items[end] =
					chooser->members[old].items[cell.first + i];
				const struct pattern *rule = &search->rules[member];

				end += (!bits_get(rule->known, bit) |
					(bits_get(rule->ones, bit) == value)) &
				       (chooser->copies.items[member] <= search->shed_above);
			}
			halves[value] = (struct forest_cell){members->count, end - members->count,
							     cell.weight};
			if (halves[value].size > search->roomy)
				members->count = end;
		}
		for (unsigned value = 0; value < 2; value++) {
			halves[value].weight *= (float)halves[value].size /
						(float)MAX_OF(halves[0].size + halves[1].size, 1);
			if (halves[value].size > search->roomy)
				chooser->cells[side].items[chooser->cells[side].count++] =
					halves[value];
		}
	}
	search->taken |= bits_single(bit);
	return true;
}

static bool start(struct forest_search *search, key_bits fixed)
{
	struct cut_chooser *chooser = search->chooser;
	key_bits ones = {0}, zeros = {0};

	chooser->members[0].count = chooser->cells[0].count = chooser->copies.count = 0;
	if (!array_reserve(chooser->build, &chooser->members[0], search->count) ||
	    !array_reserve(chooser->build, &chooser->copies, search->count))
		return false;
	for (size_t i = 0; i < search->count; i++) {
		chooser->members[0].items[i] = i;
		chooser->copies.items[i] = 1;
		ones |= search->rules[i].ones;
		zeros |= search->rules[i].known & ~search->rules[i].ones;
	}
	chooser->members[0].count = search->count;
	search->copies = (double)search->count;
	search->candidates = ones & zeros & ~fixed;
	return array_push(chooser->build, &chooser->cells[0],
			  (struct forest_cell){0, search->count, 1});
}

static double copies_of(const struct pattern *rules, size_t count, key_bits mask)
{
	double copies = 0;

	for (size_t i = 0; i < count; i++) {
		key_bits open = mask & ~rules[i].known;

		copies += bits_any(open) ? 1U << bits_count(open) : 1;
	}
	return copies;
}

bool cut_choose_by_sample(struct cut_chooser *chooser, const struct pattern *sample, size_t size,
			  size_t count, key_bits fixed, struct cut_limits limits,
			  struct cut_choice *choice)
{
	struct forest_search search = {
		.chooser = chooser,
		.rules = sample,
		.count = size,
		.roomy = size < count ? 1 : BLOCK_SLOTS,
		.shed_above = limits.shed_above,
	};
	double max_copies = limits.max_copies * (double)size / (double)count;
	unsigned taken = 0, refusals = 0;
	struct scores scores;

	if (!start(&search, fixed))
		return false;
	score_bits(&search, &scores);
	while (taken < limits.max_bits && scores.size_now > 0 && refusals < MAX_REFUSALS) {
		int bit = best_bit(&search, &scores, limits.few_runs);

		if (bit < 0)
			break;
		double added = copies_added(&search, bit);

		search.candidates &= ~bits_single(bit);
		if (search.copies + added > max_copies) {
			refusals++;
			continue;
		}
		search.copies += added;
		choice->order[taken++] = bit;
		if (!take_bit(&search, bit))
			return false;
		if (taken < limits.max_bits)
			score_bits(&search, &scores);
	}
	choice->mask = search.taken;
	choice->rivals = scores.rivals_now * (double)count / (double)size;
	return true;
}

/* A sample of 32 * sqrt(n) still shows hundreds of rivals when the cells hold about one rule. */
size_t cut_sample_size(size_t count)
{
	size_t size = (size_t)sqrt(1024 * (double)count);

	return 2 * size > count ? count : size;
}

size_t cut_sample_index(size_t i, size_t size, size_t count)
{
	uint64_t seed = i;

	return random_between(&seed, i * count / size, (i + 1) * count / size - 1);
}

bool cut_choose(struct cut_chooser *chooser, const struct pattern *rules, size_t count,
		key_bits fixed, struct cut_limits limits, struct cut_choice *choice)
{
	size_t size = cut_sample_size(count);

	if (size == count)
		return cut_choose_by_sample(chooser, rules, count, count, fixed, limits, choice);
	if (!array_reserve(chooser->build, &chooser->sample, size))
		return false;
	for (size_t i = 0; i < size; i++)
		chooser->sample.items[i] = rules[cut_sample_index(i, size, count)];
	if (!cut_choose_by_sample(chooser, chooser->sample.items, size, count, fixed, limits,
				  choice))
		return false;
	/* A sample can miss a few very wide rules. */
	while (copies_of(rules, count, choice->mask) > limits.max_copies)
		choice->mask &= ~bits_single(choice->order[bits_count(choice->mask) - 1]);
	return true;
}

void cut_chooser_free(struct cut_chooser *chooser)
{
	for (unsigned side = 0; side < 2; side++) {
		array_free(chooser->build, &chooser->members[side]);
		array_free(chooser->build, &chooser->cells[side]);
	}
	array_free(chooser->build, &chooser->sample);
	array_free(chooser->build, &chooser->copies);
}
