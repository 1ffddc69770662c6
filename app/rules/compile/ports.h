#pragma once

#include "rules/compile/flatten.h"

/* Fills program->ports. */
bool ports_collect(const struct policy *policy, const struct flatten_options *options,
		   struct program *program, struct error *error);
/* The port that a name or a number means, or NO_INDEX. */
uint32_t ports_find(const struct program *program, bool bound, const char *name);

/*
 * For a program bound to real ports: fails if a rule names another. With `foreign_ports`, a name
 * that is only matched on gets one warning through `report` instead.
 */
bool ports_check(const struct policy *policy, const struct program *program,
		 const struct weir_options *report, struct error *error);

/* The index of the named port, or of the one that stands for it. NULL is a port with no name. */
uint16_t ports_standing_for(const struct intern *ports, const char *name);
