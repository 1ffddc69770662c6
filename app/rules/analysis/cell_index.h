/* Finds the cells near a point or a region, without looking at the rest. */
#pragma once

#include "rules/analysis/cells.h"

/* Positions in a list of cells, from `first` up to but not including `end`. */
struct stretch {
	const struct cells *cells;
	uint32_t first, end;
};

/* Returns false to end the visit. */
typedef bool cell_visitor(void *user, uint32_t position);

void cell_index_build(struct cells *cells, struct space *space);
/* No visit comes to the cell any more. */
void cell_index_remove(struct cells *cells, uint32_t position);

/*
 * Both visit, in no order, each cell of the stretch that meets the point or region, and maybe some
 * that do not. They return false if the visitor did.
 */
bool visit_at_point(struct stretch stretch, const field_value *point, cell_visitor *visit,
		    void *user);
bool visit_in_region(struct stretch stretch, const side *region, cell_visitor *visit, void *user);
void sort_positions(uint32_t *positions, size_t count);
