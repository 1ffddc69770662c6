#include <string.h>

#include "map/layout.h"

/* Where everything lies, which follows from the number of pieces. */
struct map_shape {
	size_t leaf_count, counts[MAP_MAX_LEVELS];
	unsigned level_count, directory_bits;
	uint32_t levels[MAP_MAX_LEVELS], directory, lines;
};

static size_t divide_up(size_t count, size_t group)
{
	return (count + group - 1) / group;
}

static void put_piece(struct map_leaf *leaves, size_t index, uint32_t end, uint32_t value)
{
	if (!leaves)
		return;
	leaves[index / MAP_LEAF_PIECES].ends[index % MAP_LEAF_PIECES] = end;
	leaves[index / MAP_LEAF_PIECES].values[index % MAP_LEAF_PIECES] = value;
}

/* Returns the number of pieces. Without `leaves` it only counts. */
static size_t put_pieces(struct map_leaf *leaves, const struct weir_interval *intervals,
			 size_t count, uint32_t missing)
{
	uint64_t next = 0;
	size_t pieces = 0;

	for (size_t i = 0; i < count; i++) {
		if (intervals[i].low != next)
			put_piece(leaves, pieces++, intervals[i].low - 1, missing);
		put_piece(leaves, pieces++, intervals[i].high, intervals[i].value);
		next = intervals[i].high + 1ULL;
	}
	if (next <= UINT32_MAX)
		put_piece(leaves, pieces++, UINT32_MAX, missing);
	return pieces;
}

static struct map_shape shape_of(const struct weir_interval *intervals, size_t count)
{
	size_t ends = divide_up(put_pieces(NULL, intervals, count, 0), MAP_LEAF_PIECES);
	struct map_shape shape = {.leaf_count = ends, .lines = 1 + ends};

	for (;; ends = divide_up(ends, MAP_FANOUT)) {
		shape.counts[shape.level_count] = ends;
		shape.levels[shape.level_count++] = shape.lines;
		/* A window may start at the last end. */
		shape.lines += divide_up(ends, MAP_FANOUT) + 1;
		if (ends <= MAP_FANOUT)
			break;
	}
	while ((size_t)4 << shape.directory_bits < shape.leaf_count)
		shape.directory_bits++;
	shape.directory = shape.lines;
	shape.lines += divide_up(sizeof(uint32_t) << shape.directory_bits, 64);
	return shape;
}

static void fill_levels(struct weir_map *map, const struct map_shape *shape)
{
	uint32_t *ends = map_line(map, map->levels[0]);

	for (size_t i = 0; i < shape->leaf_count; i++)
		ends[i] = map->leaves[i].ends[MAP_LEAF_PIECES - 1];
	for (unsigned level = 1; level < shape->level_count; level++) {
		const uint32_t *below = ends;

		ends = map_line(map, map->levels[level]);
		for (size_t i = 0; i < shape->counts[level]; i++)
			ends[i] = below[i * MAP_FANOUT + MAP_FANOUT - 1];
	}
}

/* Fails if the addresses of some entry span more than one window of level `top`. */
static int fill_directory(struct weir_map *map)
{
	const uint32_t *ends = map_line(map, map->levels[map->top]);
	uint32_t *directory = map_line(map, map->directory);
	uint64_t width = 1ULL << map->shift;
	uint32_t position = 0;

	for (uint64_t low = 0; low <= UINT32_MAX; low += width) {
		while (ends[position] < low)
			position++;
		*directory++ = position;
		if (ends[position + MAP_FANOUT] < low + width - 1)
			return 0;
	}
	return 1;
}

size_t weir_map_size(const struct weir_interval *intervals, size_t count)
{
	return (size_t)shape_of(intervals, count).lines * 64;
}

struct weir_map *weir_map_init(void *memory, const struct weir_interval *intervals, size_t count,
			       uint32_t missing, enum weir_isa isa)
{
	struct map_shape shape = shape_of(intervals, count);
	struct weir_map *map = memset(memory, 0xff, (size_t)shape.lines * 64);

	map->isa = map_isa(isa);
	map->shift = 32 - shape.directory_bits;
	map->directory = shape.directory;
	memcpy(map->levels, shape.levels, sizeof(map->levels));
	put_pieces(map->leaves, intervals, count, missing);
	fill_levels(map, &shape);
	for (map->top = 0; !fill_directory(map);)
		map->top++;
	return map;
}
