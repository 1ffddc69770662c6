/* Large scratch space, on transparent huge pages. Tables take weir_pages_allocate() instead. */
#pragma once

#include "weir.h"

/* Zeroed, or NULL. */
void *pages_map(size_t bytes);
void pages_unmap(void *start, size_t bytes);

/* The names that app/ still uses. */
#define pages weir_pages
#define pages_allocate weir_pages_allocate
#define pages_release weir_pages_release
#define ANY_NODE WEIR_ANY_NODE
