#include "core/lines.h"

#include <stdlib.h>

#include "core/table.h"
#include "map/lookup.h"

enum {
	HALF_LINE = LINE_BYTES / 2
};

struct recording {
	uint64_t *halves;
	size_t count, capacity, reads;
	bool unsorted, failed;
};

/* The counting variant shares the real lookup's signature, which has no room for this. */
static _Thread_local struct recording *current;

static _Thread_local size_t spent_cycles, spent_lines;

static void record_half(struct recording *recording, uint64_t half)
{
	if (recording->count == recording->capacity) {
		size_t capacity = recording->capacity * 2 + 256;
		uint64_t *grown = reallocarray(recording->halves, capacity, sizeof *grown);

		if (!grown) {
			recording->failed = true;
			return;
		}
		recording->halves = grown;
		recording->capacity = capacity;
	}
	recording->unsorted |= recording->count && half < recording->halves[recording->count - 1];
	recording->halves[recording->count++] = half;
}

void lines_record(const void *address, size_t bytes)
{
	uintptr_t start = (uintptr_t)address;

	spent_lines += (bytes + LINE_BYTES - 1) / LINE_BYTES;
	if (!current || !bytes)
		return;
	current->reads++;
	for (uint64_t half = start / HALF_LINE; half <= (start + bytes - 1) / HALF_LINE; half++)
		record_half(current, half);
}

void lines_spend(unsigned cycles)
{
	spent_cycles += cycles;
}

struct lookup_effort estimate_effort(lookup_function *counting, const void *image,
				     const struct weir_key *keys, size_t count)
{
	uint32_t matches[WEIR_BURST];

	spent_cycles = spent_lines = 0;
	for (size_t done = 0; done < count; done += WEIR_BURST)
		counting(image, keys + done, matches, MIN_OF(count - done, WEIR_BURST));
	return (struct lookup_effort){(double)spent_cycles / (double)count,
				      (double)spent_lines / (double)count};
}

static int compare_halves(const void *a, const void *b)
{
	uint64_t x = *(const uint64_t *)a, y = *(const uint64_t *)b;

	return (x > y) - (x < y);
}

static bool finish(struct recording *recording, struct line_count *count)
{
	uint64_t *halves = recording->halves;

	current = NULL;
	if (recording->unsorted)
		qsort(halves, recording->count, sizeof *halves, compare_halves);
	*count = (struct line_count){.reads = recording->reads};
	for (size_t i = 0; i < recording->count; i++) {
		count->half_lines += !i || halves[i] != halves[i - 1];
		count->lines += !i || halves[i] / 2 != halves[i - 1] / 2;
	}
	free(halves);
	return !recording->failed;
}

bool count_lines(const struct weir_table *table, const struct weir_key *key,
		 struct line_count *count)
{
	struct recording recording = {0};
	uint32_t match;

	if (!table->counting)
		return false;
	current = &recording;
	table->counting(table->image, key, &match, 1);
	return finish(&recording, count);
}

bool count_lines6(const struct weir_table *table, const struct weir_key6 *key,
		  struct line_count *count)
{
	struct recording recording = {0};
	uint32_t match;

	if (!table->counting6)
		return false;
	current = &recording;
	table->counting6(table->image, key, &match, 1);
	return finish(&recording, count);
}

long weir_table_lines(const struct weir_table *table, const struct weir_key *key)
{
	struct line_count count;

	return count_lines(table, key, &count) ? (long)count.lines : -1;
}

long weir_table_lines6(const struct weir_table *table, const struct weir_key6 *key)
{
	struct line_count count;

	return count_lines6(table, key, &count) ? (long)count.lines : -1;
}

long weir_map_lines(const struct weir_map *map, uint32_t address)
{
	struct recording recording = {0};
	struct line_count count;
	uint32_t value;

	current = &recording;
	map_burst_counting(map, &address, 0, &value, 1);
	return finish(&recording, &count) ? (long)count.lines : -1;
}

long weir_map6_lines(const struct weir_map6 *map, struct weir_address6 address)
{
	struct recording recording = {0};
	struct line_count count;
	uint32_t value;

	current = &recording;
	map6_burst_counting(map, &address, 0, &value, 1);
	return finish(&recording, &count) ? (long)count.lines : -1;
}
