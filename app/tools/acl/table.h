/* DPDK's rte_acl as a Weir table. It is the peer in benchmarks, so it gets every advantage. */
#pragma once

#include "tools/gen/boxes.h"

/* The same for every instruction set. */
struct acl_tries;

struct acl_tries *acl_tries_build(const struct box_list *list, const struct weir_options *options,
				  struct weir_error *error);
/* A table that looks up with at most `isa`. It keeps the tries until it is freed. */
struct weir_table *acl_table(struct acl_tries *tries, enum weir_isa isa, struct weir_error *error);
/* May be NULL. */
void acl_tries_release(struct acl_tries *tries);
