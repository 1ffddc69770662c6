/* Which sets hold each address: one sweep over all of them, however many rules name each. */
#pragma once

#include "base/vector.h"
#include "map/map.h"
#include "rules/compile/program.h"

/* Zero-initialise it and set `family`. */
struct membership {
	enum family family;
	/* Bitmaps of sets, by position in the sweep. Number 0 is the empty one. */
	struct intern combinations;
	/* The addresses that some set holds, in order. Each value is a combination. */
	VECTOR(struct map_interval) spans;
	VECTOR(struct map_interval6) spans6;
	/* By set, its position in the sweep. */
	uint32_t *positions;
	/* There were too many combinations to list. The rest is then incomplete. */
	bool overflowed;
};

/* Sweeps the sets for which `used` is true. Fails only for lack of memory. */
bool membership_sweep(struct membership *membership, const struct program *program,
		      const bool *used);
void membership_free(struct membership *membership);

bool membership_holds(const struct membership *membership, uint32_t combination, uint32_t set);
bool membership_add_span(struct membership *membership, struct interval addresses, uint32_t value);
size_t membership_span_count(const struct membership *membership);
/* Returns the span's value. */
uint32_t membership_span(const struct membership *membership, size_t index,
			 struct interval *addresses);

size_t membership_map_size(const struct membership *membership);
void membership_map_init(const struct membership *membership, void *memory, enum weir_isa isa);
