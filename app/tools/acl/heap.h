/*
 * A DPDK heap for rte_acl's tables, on the same pages as Weir's. The EAL's own heap is sized for
 * packets, and may lie on small pages.
 *
 * rte_acl tells a table's size only by allocating it, so the heap gets room by an estimate. Pages
 * that stay unused cost nothing, unless they are reserved huge pages.
 */
#pragma once

#include <rte_acl.h>

/*
 * Returns the socket of a heap that has one free block of this size, or -1. It serves one build at
 * a time, so others wait until acl_heap_leave(). The EAL must run.
 */
int acl_heap_enter(size_t bytes);
/* What has been allocated since acl_heap_enter(). */
size_t acl_heap_taken(void);
/* Call it whatever acl_heap_enter() returned. Returns what the build has kept. */
size_t acl_heap_leave(void);

/* Frees a context, which has kept that many bytes. It does not wait for a build. */
void acl_heap_free(struct rte_acl_ctx *context, size_t bytes);
