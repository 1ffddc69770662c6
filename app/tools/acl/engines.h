/* libweir's engines and "acl", DPDK's rte_acl, behind one pair of calls. */
#pragma once

#include "base/error.h"
#include "weir.h"

/*
 * As weir_build() and weir_build6(), and the tables go to the same weir_*() functions.
 * The engine "acl" starts the EAL unless it already runs. No other engine does.
 */
struct weir_table *engines_build(const struct weir_box *boxes, size_t count,
				 const struct weir_options *options, struct weir_error *error);
struct weir_table *engines_build6(const struct weir_box6 *boxes, size_t count,
				  const struct weir_options *options, struct weir_error *error);

/* Refuses an unknown engine or setting, without any rules and without starting the EAL. */
bool engines_check(const char *engine, struct error *error);

/* Whether the string names "acl", with or without settings. */
int engines_is_acl(const char *engine);
