/*
 * Gives the addresses of one IPv6 field 32-bit codes, so that any engine can classify them.
 *
 * The bounds of the rules' ranges cut the address space into pieces that no rule tells apart.
 * Each piece gets a block of codes, in address order, so every range becomes a range of codes and
 * the translation is exact. The rest of the work is for speed. Engines cut on bits, so blocks are
 * made by halving: each halving separates the pieces as evenly as it can without cutting a prefix
 * in two. Prefixes then stay aligned and nested, and the top bits tell the most.
 */
#pragma once

#include "core/build.h"
#include "weir.h"

enum side {
	SIDE_SRC,
	SIDE_DST,
};

struct codes {
	/* They cover every address, and each one's value is its code. */
	struct weir_interval6 *pieces;
	size_t count;
};

/* Sets that side's range in each of `narrow`. `pieces` is scratch memory of the build. */
bool codes_assign(struct build *build, struct codes *codes, const struct weir_box6 *boxes,
		  struct weir_box *narrow, size_t count, enum side side);
