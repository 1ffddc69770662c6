#include "core/field.h"
#include "map/layout.h"
#include "map/wide.h"

/* Of the entries that lie wholly in the piece. */
static void put_directory(struct weir_map6 *map, wide_t start, wide_t end, uint32_t value)
{
	uint32_t *directory = map_line(map, map->directory);
	unsigned shift = 64 + map->shift;
	size_t past = end == WIDE_MAX ? (size_t)(end >> shift) + 1 : (end + 1) >> shift;

	for (size_t entry = start ? ((start - 1) >> shift) + 1 : 0; entry < past; entry++)
		directory[entry] = value;
}

/* An end is stored once: in its leaf, or else in the lowest node that it does not close. */
static void put_piece(struct weir_map6 *map, size_t index, wide_t start, wide_t end, uint32_t value)
{
	if (!map)
		return;
	struct weir_address6 halves = wide_address(end);
	unsigned slot = index % MAP6_LEAF_PIECES;

	put_directory(map, start, end, value);
	index /= MAP6_LEAF_PIECES;
	map->needs_lower |= halves.lower != UINT64_MAX;
	map->leaves[index].values[slot] = value;
	if (slot < MAP6_LEAF_PIECES - 1) {
		map->leaves[index].upper[slot] = map6_signed(halves.upper);
		map->leaves[index].lower[slot] = map6_signed(halves.lower);
		return;
	}
	for (unsigned level = 0; level < map->level_count; level++) {
		struct map6_node *nodes = map_line(map, map->levels[level]);

		slot = index % MAP6_FANOUT;
		index /= MAP6_FANOUT;
		if (slot < MAP6_NODE_ENDS) {
			nodes[index].upper[slot] = map6_signed(halves.upper);
			nodes[index].lower[slot] = map6_signed(halves.lower);
			return;
		}
	}
}

/* Returns the number of pieces. Without `map` it only counts. */
static size_t put_pieces(struct weir_map6 *map, const struct weir_interval6 *intervals,
			 size_t count, uint32_t missing)
{
	wide_t next = 0;
	size_t pieces = 0;

	for (size_t i = 0; i < count; i++) {
		wide_t low = wide_from(intervals[i].low), high = wide_from(intervals[i].high);

		if (low != next)
			put_piece(map, pieces++, next, low - 1, missing);
		put_piece(map, pieces++, low, high, intervals[i].value);
		next = high + 1;
	}
	if (next || !count)
		put_piece(map, pieces++, next, WIDE_MAX, missing);
	return pieces;
}

/* Fills in where the levels lie, and returns the size of the whole. */
static size_t plan(struct weir_map6 *header, const struct weir_interval6 *intervals, size_t count)
{
	size_t pieces = put_pieces(NULL, intervals, count, 0);
	size_t width = (pieces + MAP6_LEAF_PIECES - 1) / MAP6_LEAF_PIECES;
	size_t lines = 1 + width;

	while (width > 1) {
		width = (width + MAP6_FANOUT - 1) / MAP6_FANOUT;
		header->levels[header->level_count++] = lines;
		lines += width * (sizeof(struct map6_node) / 64);
	}
	unsigned bits = MIN_OF(64 - __builtin_clzll(pieces) + 4, MAP6_DIRECTORY_BITS);

	header->shift = 64 - bits;
	header->directory = lines;
	return lines * 64 + (sizeof(uint32_t) << bits);
}

size_t weir_map6_size(const struct weir_interval6 *intervals, size_t count)
{
	return plan(&(struct weir_map6){0}, intervals, count);
}

struct weir_map6 *weir_map6_init(void *memory, const struct weir_interval6 *intervals, size_t count,
				 uint32_t missing, enum weir_isa isa)
{
	struct weir_map6 header = {.isa = map_isa(isa), .undecided = ~missing}, *map = memory;
	size_t bytes = plan(&header, intervals, count);
	uint32_t *directory = map_line(map, header.directory);

	for (int64_t *end = memory; end < (int64_t *)directory; end++)
		*end = INT64_MAX;
	for (uint32_t *entry = directory; (char *)entry < (char *)memory + bytes; entry++)
		*entry = header.undecided;
	*map = header;
	put_pieces(map, intervals, count, missing);
	return map;
}
