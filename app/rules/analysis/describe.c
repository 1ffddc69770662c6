#include "rules/analysis/describe.h"

enum {
	/* Bounds on the effort of describing a change. They have no effect on what is found. */
	MAX_NEIGHBOURS = 64,
	MAX_TRIMMED_INTERVALS = 8,
};

struct neighbours {
	const struct space *space;
	const struct cells *cells;
	const side *region;
	uint32_t positions[MAX_NEIGHBOURS];
	size_t count;
};

static bool note_neighbour(void *user, uint32_t position)
{
	struct neighbours *near = user;

	if (regions_overlap(near->space, near->region, near->cells->list.items[position].region))
		near->positions[near->count++] = position;
	return near->count < MAX_NEIGHBOURS;
}

static struct neighbours find_neighbours(const struct space *space, struct stretch stretch,
					 const side *region)
{
	struct neighbours near = {space, stretch.cells, region, .count = 0};

	visit_in_region(stretch, region, note_neighbour, &near);
	sort_positions(near.positions, near.count);
	return near;
}

/* Takes the hole out of the region if that leaves a region, and one that is short to write. */
static bool trim(struct space *space, side *region, const side *hole)
{
	unsigned cut = space->axes;

	for (unsigned axis = 0; axis < space->axes; axis++) {
		if (spans_within(region[axis], hole[axis]))
			continue;
		if (cut < space->axes)
			return false;
		cut = axis;
	}
	if (cut == space->axes)
		return false;

	side rest = spans_subtract(&space->pool, region[cut], hole[cut]);

	if (rest == region[cut] || !rest->count || rest->count > MAX_TRIMMED_INTERVALS)
		return false;
	region[cut] = rest;
	return true;
}

void describe_region(const struct search *search, side *region, struct culprits earlier[2])
{
	struct space *space = search->space;
	const side *shape = space->shapes[search->shape];
	bool has_rival = search->shapes == WHOLE_PACKETS &&
			 regions_overlap(space, region, space->shapes[!search->shape]);

	for (unsigned axis = 0; axis < PACKET_AXES; axis++)
		if (!has_rival || axis == FIELD_FRAGMENT)
			region[axis] = spans_intersect(&space->pool, region[axis], shape[axis]);
	for (bool trimmed = true; trimmed && !space->pool.failed;) {
		trimmed = false;
		for (size_t i = 0; i < 2; i++) {
			struct neighbours near =
				find_neighbours(space, search->obstacles[i], region);

			earlier[i] = (struct culprits){.more = near.count == MAX_NEIGHBOURS};
			for (size_t j = 0; j < near.count; j++) {
				const struct cell *cell =
					&near.cells->list.items[near.positions[j]];

				trimmed |= trim(space, region, cell->region);
				culprits_add(&earlier[i], cell->verdict.rule);
			}
		}
	}
}
