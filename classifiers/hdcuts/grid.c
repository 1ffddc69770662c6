#include "hdcuts/grid.h"

/* The children that one rule touches: on each axis a range, scaled to the child's number. */
struct hdcuts_footprint {
	uint32_t first[CUT_FIELDS], last[CUT_FIELDS], step[CUT_FIELDS];
	uint32_t children;
};

static inline struct hdcuts_footprint footprint_of(const struct hdcuts_cut *cut, uint32_t rule)
{
	struct hdcuts_footprint footprint = {.children = 1};
	unsigned below = 0;

#pragma GCC unroll 3
	for (unsigned i = 0; i < CUT_FIELDS; i++) {
		const struct hdcuts_axis *axis = &cut->axes[i];

		footprint.step[i] = 1U << below;
		if (axis->width) {
			uint32_t first = axis->ranges[rule].low >> axis->shift;
			uint32_t last = axis->ranges[rule].high >> axis->shift;

			footprint.first[i] = first << below;
			footprint.last[i] = last << below;
			footprint.children *= last - first + 1;
			below += axis->width;
		}
	}
	return footprint;
}

#define FOR_EACH_CHILD(child, f)                                                    \
	for (uint32_t z = (f).first[2]; z <= (f).last[2]; z += (f).step[2])         \
		for (uint32_t y = (f).first[1]; y <= (f).last[1]; y += (f).step[1]) \
			for (uint32_t child = z + y + (f).first[0];                 \
			     (child) <= z + y + (f).last[0]; (child)++)

uint64_t cut_copies(const struct hdcuts_cut *cut, uint32_t rules)
{
	uint64_t copies = 0;

	for (uint32_t rule = 0; rule < rules; rule++)
		copies += footprint_of(cut, rule).children;
	return copies;
}

void cut_count(const struct hdcuts_cut *cut, uint32_t rules, uint32_t *sizes)
{
	memset(sizes, 0, cut_children(cut) * sizeof *sizes);
	for (uint32_t rule = 0; rule < rules; rule++) {
		struct hdcuts_footprint footprint = footprint_of(cut, rule);

		FOR_EACH_CHILD(child, footprint)
		sizes[child]++;
	}
}

double cut_mean_size(const struct hdcuts_cut *cut, uint32_t rules, const uint32_t *sizes)
{
	double sum = 0;

	for (uint32_t rule = 0; rule < rules; rule++) {
		struct hdcuts_footprint footprint = footprint_of(cut, rule);
		uint64_t own = 0;

		FOR_EACH_CHILD(child, footprint)
		own += sizes[child];
		sum += (double)own / footprint.children;
	}
	return sum / rules;
}

void cut_distribute(const struct hdcuts_cut *cut, const struct subspace *space, uint32_t *ends,
		    uint32_t *lists)
{
	for (uint32_t rule = 0; rule < space->count; rule++) {
		struct hdcuts_footprint footprint = footprint_of(cut, rule);

		FOR_EACH_CHILD(child, footprint)
		lists[ends[child]++] = space->rules[rule];
	}
}

void cut_enter(const struct hdcuts_cut *cut, uint32_t child, struct subspace *space)
{
	for (const struct hdcuts_axis *axis = cut->axes; axis < cut->axes + CUT_FIELDS; axis++) {
		if (!axis->width)
			continue;
		struct key_range cell = box_range(&space->cell, axis->field);
		uint32_t low = cell.low + ((child & ((1U << axis->width) - 1)) << axis->shift);
		struct key_range part = {low, low + ((1U << axis->shift) - 1)};

		if (range_covers(cell, box_range(&space->reach, axis->field)))
			box_set_range(&space->reach, axis->field, part);
		box_set_range(&space->cell, axis->field, part);
		child >>= axis->width;
	}
}

uint32_t cut_slices(const struct hdcuts_cut *cut)
{
	uint32_t slices = 0;

	for (unsigned i = 0; i < CUT_FIELDS; i++) {
		const struct hdcuts_axis *axis = &cut->axes[i];
		uint32_t position = field_position(axis->field) + axis->shift;

		if (axis->width)
			slices |= (position | axis->width << SLICE_POSITION_BITS) << i * SLICE_BITS;
	}
	return slices;
}
