/* The names that app/ still uses. */
#pragma once

#include "weir.h"

#define map_interval weir_interval
#define map_interval6 weir_interval6
#define address_map_size weir_map_size
#define address_map6_size weir_map6_size
#define address_map_init weir_map_init
#define address_map6_init weir_map6_init
#define address_map_lookup weir_map_lookup
#define address_map6_lookup weir_map6_lookup
