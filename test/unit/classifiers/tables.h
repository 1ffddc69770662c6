/* Rules as the papers write them, and tables that must build. */
#pragma once

#include "core/range.h"
#include "core/table.h"

/* The range of a prefix such as "100*", whose bits are the top bits of an address. */
struct key_range prefix_range(const char *prefix);

/* A box that narrows only the addresses. */
struct weir_box prefix_box(const char *src, const char *dst);

/* Both fail the test if the build does. */
struct weir_table *must_build_with(const struct weir_box *boxes, size_t count,
				   struct weir_options options);
struct weir_table *must_build(const char *engine, const struct weir_box *boxes, size_t count);

size_t bytes_of(const char *engine, const struct weir_box *boxes, size_t count);

/* Fails the test unless the build is refused with a message that holds `reason`. */
void must_refuse(struct weir_options options, const struct weir_box *boxes, size_t count,
		 const char *reason);

uint32_t match_of(const struct weir_table *table, struct weir_key key);
