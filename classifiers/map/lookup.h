/* The variants of the lookups in map.h, each for one burst of 1 to WEIR_BURST addresses. */
#pragma once

#include "weir.h"

typedef void map_burst(const struct weir_map *map, const void *addresses, size_t stride,
		       uint32_t *values, unsigned count);
typedef void map6_burst(const struct weir_map6 *map, const void *addresses, size_t stride,
			uint32_t *values, unsigned count);

map_burst map_burst_scalar, map_burst_avx2, map_burst_avx512, map_burst_counting;
map6_burst map6_burst_scalar, map6_burst_avx2, map6_burst_avx512, map6_burst_counting;
