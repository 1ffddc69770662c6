/* The choice of a region's grid, and of the rules that fall back instead of entering it. */
#pragma once

#include "gfilter/layout.h"
#include "gfilter/region.h"

/* Divides `window` into 2^bits cells of 2^shift values. */
struct grid_axis {
	enum key_field field;
	struct key_range window;
	unsigned bits, shift;
};

struct grid {
	struct grid_axis axes[GRID_AXES];
	/* A rule that meets more cells than this is a fallback rule. */
	uint32_t max_copies;
};

/* The cells that a rule meets, numbered along each axis. */
struct gfilter_footprint {
	struct key_range rows, columns;
};

enum {
	/* Estimates are kept for 2^4 sizes in each doubling of the rules, up to WEIR_MAX_BOXES. */
	SIZE_CLASS_BITS = 4,
	SIZE_CLASSES = 25 << SIZE_CLASS_BITS,
};

struct grid_chooser {
	struct build *build;
	const struct weir_box *boxes;
	bool as_pairs;
	/* The most bits that a grid may take from one axis. */
	unsigned max_axis_bits;
	float estimates[SIZE_CLASSES];
	ARRAY(struct key_range) extents;
	ARRAY(struct gfilter_footprint) footprints;
	ARRAY(struct gfilter_tally) tallies;
};

void grid_chooser_init(struct grid_chooser *chooser, struct build *build,
		       const struct weir_box *boxes, bool as_pairs, unsigned max_axis_bits);

/*
 * `worth` is the bytes that it is worth to save every lookup in this region one step. The grid
 * has no cells if an array is better. Otherwise it has at least one cross rule.
 */
bool grid_choose(struct grid_chooser *chooser, const struct gfilter_region *region,
		 struct gfilter_rule_list list, float worth, struct grid *grid);

static inline uint32_t grid_cells(const struct grid *grid)
{
	unsigned bits = grid->axes[0].bits + grid->axes[1].bits;

	return bits ? 1U << bits : 0;
}

static inline uint32_t footprint_cells(struct gfilter_footprint footprint)
{
	return (footprint.rows.high - footprint.rows.low + 1) *
	       (footprint.columns.high - footprint.columns.low + 1);
}

static inline struct key_range grid_axis_cells(const struct grid_axis *axis,
					       const struct weir_box *box)
{
	if (!axis->bits)
		return (struct key_range){0, 0};
	struct key_range part = range_clip(box_range(box, axis->field), axis->window);

	return (struct key_range){(part.low - axis->window.low) >> axis->shift,
				  (part.high - axis->window.low) >> axis->shift};
}

static inline struct gfilter_footprint grid_footprint(const struct grid *grid,
						      const struct weir_box *box)
{
	return (struct gfilter_footprint){grid_axis_cells(&grid->axes[0], box),
					  grid_axis_cells(&grid->axes[1], box)};
}
