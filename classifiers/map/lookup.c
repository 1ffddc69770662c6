#include "map/lookup.h"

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

/* Moves each position to its child, and prefetches `ahead` bytes of that. */
ALWAYS_INLINE void descend6(const struct map6_node *nodes, bool needs_lower, const void *children,
			    size_t child_bytes, size_t ahead, const void *addresses, size_t stride,
			    uint32_t *at, unsigned count)
{
	for (unsigned i = 0; i < count; i++) {
		const struct weir_address6 *address = nth(addresses, stride, i);
		const struct map6_node *node = &nodes[at[i]];

		TOUCH(node, needs_lower ? sizeof *node : sizeof node->upper);
		at[i] = at[i] * MAP6_FANOUT + (needs_lower ? rank_node6(node, address)
							   : rank_uppers(node, address->upper));
		for (size_t line = 0; line < ahead; line += 64)
			__builtin_prefetch((const char *)nth(children, child_bytes, at[i]) + line);
	}
}

ALWAYS_INLINE void find_leaves6(const struct weir_map6 *map, bool needs_lower,
				const void *addresses, size_t stride, uint32_t *at, unsigned count)
{
	for (unsigned level = map->level_count; level-- > 0;) {
		const struct map6_node *nodes = map_line(map, map->levels[level]);

		if (level && map->level_count - level <= MAP6_CACHED_LEVELS)
			descend6(nodes, needs_lower, NULL, 0, 0, addresses, stride, at, count);
		else if (level)
			descend6(nodes, needs_lower, map_line(map, map->levels[level - 1]),
				 sizeof *nodes, needs_lower ? sizeof *nodes : sizeof nodes->upper,
				 addresses, stride, at, count);
		else
			descend6(nodes, needs_lower, map->leaves, sizeof *map->leaves,
				 sizeof *map->leaves, addresses, stride, at, count);
	}
}

void VARIANT(map6_burst)(const struct weir_map6 *map, const void *addresses, size_t stride,
			 uint32_t *values, unsigned count)
{
	uint32_t at[WEIR_BURST] = {0};

	if (map->needs_lower)
		find_leaves6(map, true, addresses, stride, at, count);
	else
		find_leaves6(map, false, addresses, stride, at, count);
	for (unsigned i = 0; i < count; i++) {
		const struct map6_leaf *leaf = &map->leaves[at[i]];

		TOUCH(leaf, sizeof *leaf);
		values[i] = leaf->values[rank_leaf6(leaf, nth(addresses, stride, i))];
	}
}
