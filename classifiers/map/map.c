/* Cuts a lookup into bursts, and gives them to the map's instruction set. */
#include "core/field.h"
#include "map/layout.h"
#include "map/lookup.h"

#ifdef __x86_64__
#define FOR_ISA(name, isa)                        \
	((isa) == WEIR_ISA_AVX512 ? name##_avx512 \
	 : (isa) == WEIR_ISA_AVX2 ? name##_avx2   \
				  : name##_scalar)
#else
#define FOR_ISA(name, isa) name##_scalar
#endif

void weir_map_lookup(const struct weir_map *map, const uint32_t *addresses, size_t stride,
		     uint32_t *values, size_t count)
{
	map_burst *burst = FOR_ISA(map_burst, map->isa);

	for (size_t done = 0; done < count; done += WEIR_BURST)
		burst(map, (const char *)addresses + done * stride, stride, values + done,
		      MIN_OF(count - done, WEIR_BURST));
}

void weir_map6_lookup(const struct weir_map6 *map, const struct weir_address6 *addresses,
		      size_t stride, uint32_t *values, size_t count)
{
	map6_burst *burst = FOR_ISA(map6_burst, map->isa);

	for (size_t done = 0; done < count; done += WEIR_BURST)
		burst(map, (const char *)addresses + done * stride, stride, values + done,
		      MIN_OF(count - done, WEIR_BURST));
}
