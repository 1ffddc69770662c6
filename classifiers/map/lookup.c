#include "map/lookup.h"

#include "core/work.h"
#include "map/rank.h"

ALWAYS_INLINE const void *nth(const void *first, size_t stride, size_t index)
{
	return (const char *)first + index * stride;
}

void VARIANT(map_burst)(const struct weir_map *map, const void *addresses, size_t stride,
			uint32_t *values, unsigned count)
{
	const uint32_t *directory = map_line(map, map->directory);
	const uint32_t *ends = map_line(map, map->levels[map->top]);
	uint32_t wanted[WEIR_BURST], at[WEIR_BURST];

	for (unsigned i = 0; i < count; i++) {
		wanted[i] = *(const uint32_t *)nth(addresses, stride, i);
		const uint32_t *entry = &directory[(uint64_t)wanted[i] >> map->shift];

		TOUCH(entry, sizeof *entry);
		at[i] = *entry;
		__builtin_prefetch(&ends[at[i]]);
		__builtin_prefetch(&ends[at[i] + MAP_FANOUT - 1]);
	}
	for (unsigned level = map->top; level > 0; level--) {
		const uint32_t *below = map_line(map, map->levels[level - 1]);

		for (unsigned i = 0; i < count; i++) {
			TOUCH(&ends[at[i]], MAP_FANOUT * sizeof *ends);
			at[i] = (at[i] + rank_window(&ends[at[i]], wanted[i])) * MAP_FANOUT;
			__builtin_prefetch(&below[at[i]]);
		}
		ends = below;
	}
	for (unsigned i = 0; i < count; i++) {
		TOUCH(&ends[at[i]], MAP_FANOUT * sizeof *ends);
		at[i] += rank_window(&ends[at[i]], wanted[i]);
		__builtin_prefetch(&map->leaves[at[i]]);
	}
	for (unsigned i = 0; i < count; i++) {
		const struct map_leaf *leaf = &map->leaves[at[i]];

		TOUCH(leaf, sizeof *leaf);
		values[i] = leaf->values[rank_leaf(leaf, wanted[i])];
	}
}

/* The addresses of a burst that the directory has left undecided. */
struct descent {
	size_t count;
	/* Whole vectors are stored, so there is a spare one. */
	_Alignas(64) uint32_t packets[WEIR_BURST + 16];
	_Alignas(64) uint32_t at[WEIR_BURST];
	struct signed_address addresses[WEIR_BURST];
};

/* Moves each position to its child, and prefetches `ahead` bytes of that. */
ALWAYS_INLINE void descend6(const struct map6_node *nodes, enum map6_compare compare,
			    const void *children, size_t child_bytes, size_t ahead,
			    struct descent *descent)
{
#pragma GCC unroll 2
	for (size_t i = 0, count = descent->count; i < count; i++) {
		const struct map6_node *node = &nodes[descent->at[i]];
		uint32_t child = descent->at[i] * MAP6_FANOUT +
				 rank_node6(node, compare, &descent->addresses[i]);

		TOUCH(node, compare == COMPARE_UPPER ? sizeof node->upper : sizeof *node);
		descent->at[i] = child;
		for (size_t line = 0; line < ahead; line += 64)
			__builtin_prefetch((const char *)nth(children, child_bytes, child) + line);
	}
}

ALWAYS_INLINE void search_tree6(const struct weir_map6 *map, enum map6_compare compare,
				struct descent *descent, uint32_t *values)
{
	for (unsigned level = map->level_count; level-- > 0;) {
		const struct map6_node *nodes = map_line(map, map->levels[level]);

		if (level && map->level_count - level <= MAP6_CACHED_LEVELS)
			descend6(nodes, compare, NULL, 0, 0, descent);
		else if (level)
			descend6(nodes, compare, map_line(map, map->levels[level - 1]),
				 sizeof *nodes,
				 compare == COMPARE_UPPER ? sizeof nodes->upper : sizeof *nodes,
				 descent);
		else
			descend6(nodes, compare, map->leaves, sizeof *map->leaves,
				 sizeof *map->leaves, descent);
	}
#pragma GCC unroll 2
	for (size_t i = 0, count = descent->count; i < count; i++) {
		const struct map6_leaf *leaf = &map->leaves[descent->at[i]];

		TOUCH(leaf, sizeof *leaf);
		values[descent->packets[i]] =
			leaf->values[rank_leaf6(leaf, compare, &descent->addresses[i])];
	}
}

ALWAYS_INLINE void ask_directory6(const struct weir_map6 *map, const void *addresses, size_t stride,
				  uint32_t *values, unsigned count, struct descent *descent)
{
	const uint32_t *directory = map_line(map, map->directory);
	_Alignas(64) uint32_t entries[WEIR_BURST];
	unsigned shift = map->shift, left = 0;

#pragma GCC unroll 8
	for (size_t i = 0; i < count; i++) {
		const struct weir_address6 *address = nth(addresses, stride, i);

		TOUCH(&directory[address->upper >> shift], sizeof *directory);
		entries[i] = directory[address->upper >> shift];
	}
	for (unsigned i = 0; i < count; i += LANES) {
		unsigned open = lanes_equal(lanes_load(entries + i), lanes_all(map->undecided)) &
				lanes_valid(count - i);

		lanes_store(descent->packets + left, lanes_compress(lanes_count_from(i), open));
		left += lanes_chosen(open);
	}
	descent->count = left;
	best_deliver(entries, values, count);
}

void VARIANT(map6_burst)(const struct weir_map6 *map, const void *addresses, size_t stride,
			 uint32_t *values, unsigned count)
{
	typedef uint64_t address_vector __attribute__((vector_size(16), aligned(8), may_alias));
	address_vector highest = {0};
	struct descent descent;

	ask_directory6(map, addresses, stride, values, count, &descent);
	if (!descent.count)
		return;
	for (size_t i = 0; i < descent.count; i++) {
		address_vector address =
			*(const address_vector *)nth(addresses, stride, descent.packets[i]);

		descent.at[i] = 0;
		highest |= (address_vector)(address == UINT64_MAX);
		*(address_vector *)&descent.addresses[i] = address ^ (uint64_t)map6_signed(0);
	}
	if (!map->needs_lower)
		search_tree6(map, COMPARE_UPPER, &descent, values);
	else if (LANES > 1 && !highest[0])
		search_tree6(map, COMPARE_CARRY, &descent, values);
	else
		search_tree6(map, COMPARE_BOTH, &descent, values);
}
