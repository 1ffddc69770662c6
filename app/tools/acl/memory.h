/*
 * Gives rte_acl its memory: within the build's limit, and on the same pages as Weir's tables.
 *
 * DPDK 22.11 to 24.11 have no hook for this. The builder takes scratch space from calloc(), often
 * gigabytes of it, and the table from the EAL's heap, which is sized for packets and may lie on
 * small pages. An external heap would have to be sized, and is zeroed, before the table's size is
 * known. So the program defines calloc(), rte_zmalloc_socket() and rte_free(). They pass straight
 * to the libraries' own, except on a thread between acl_memory_enter() and acl_memory_leave().
 * The builder unwinds cleanly when it is refused memory, which also lets a build be cancelled.
 */
#pragma once

#include <limits.h>

#include "core/build.h"

/* As the socket of an rte_acl context, it marks the requests to serve. No machine has it. */
#define ACL_SOCKET INT_MAX

struct acl_memory {
	/* rte_acl asks for these two blocks, in this order. The context holds the rules. */
	struct weir_pages context, table;
	/* With the scratch space, which is held until the table is complete. */
	size_t used;
};

/* Requests count against `build`, and fail it if they do not fit. It may be NULL for freeing. */
void acl_memory_enter(struct acl_memory *memory, struct build *build);
void acl_memory_leave(void);
