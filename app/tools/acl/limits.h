/*
 * Keeps rte_acl's builder within a build's limits. It takes scratch space from the C library, often
 * gigabytes of it, and can be neither bounded nor cancelled. But it unwinds cleanly when it is
 * refused memory. So the kernel's RLIMIT_DATA bounds it, and a lower one cancels it.
 *
 * That limit is the whole process's: while the builder is at it, other large requests fail too.
 */
#pragma once

#include <rte_acl.h>

#include "weir.h"

struct acl_outcome {
	/* As rte_acl_build() returns it. */
	int status;
	bool cancelled, over_limit;
	/* The most that the process had grown by, as seen every few milliseconds. */
	size_t scratch_bytes;
};

/* One at a time. `options` has the limit, which is not 0, and may have `cancelled`. */
struct acl_outcome acl_build_within(struct rte_acl_ctx *context,
				    const struct rte_acl_config *config,
				    const struct weir_options *options);
