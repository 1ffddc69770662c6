/* Large scratch space, on transparent huge pages. Tables take weir_pages_allocate() instead. */
#pragma once

#include "weir.h"

/* Zeroed, or NULL. */
void *pages_map(size_t bytes);
void pages_unmap(void *start, size_t bytes);
