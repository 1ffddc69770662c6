/* DPDK's rte_acl as a Weir table. It is the peer in benchmarks, so it gets every advantage. */
#pragma once

#include "ipv6/box6.h"

struct weir_table *acl_build(const struct box_list *list, const struct weir_options *options,
			     struct weir_error *error);

/* Another table on the same tries, which looks up with at most `isa`. Free it like any other. */
struct weir_table *acl_with_isa(const struct weir_table *table, enum weir_isa isa,
				struct weir_error *error);
