/*
 * Counts the lines that an rte_acl lookup reads, by walking its tries.
 *
 * Their layout is private to DPDK, and the same from 22.11 to 24.11. Only this count depends on
 * it: with another layout, the table just has no count.
 */
#pragma once

#include <rte_acl.h>

#include "core/pages.h"

bool acl_lines_known(const struct rte_acl_ctx *context, const struct weir_pages *table);
/* Reports each read to lines_record(), and returns rte_acl's result. */
uint32_t acl_lines_walk(const struct rte_acl_ctx *context, const uint8_t *input);
