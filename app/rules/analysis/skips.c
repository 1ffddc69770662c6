#include "rules/analysis/skips.h"

#include <stdlib.h>
#include <string.h>

void skips_add(struct skips *skips, const side *region, size_t until)
{
	skips->space->pool.failed |= !vector_push(&skips->list, (struct skip){region, until});
}

/* The one axis on which two regions differ, or the number of axes. */
static unsigned differing_axis(const struct space *space, const side *a, const side *b)
{
	unsigned found = space->axes;

	for (unsigned axis = 0; axis < space->axes; axis++) {
		if (spans_equal(a[axis], b[axis]))
			continue;
		if (found < space->axes)
			return space->axes;
		found = axis;
	}
	return found;
}

static const side *join_run(struct space *space, const struct skip *run, size_t count,
			    unsigned axis)
{
	side *region = region_copy(space, run->region);
	interval_list values = {0};

	for (size_t i = 0; i < count; i++)
		space->pool.failed |= !intervals_append(&values, run[i].region[axis]->at,
							run[i].region[axis]->count);
	intervals_normalise(&values);
	if (region) {
		region[axis] = spans_copy(&space->pool, values.items, values.count);
		spans_keep(region[axis], &space->memo);
	}
	free(values.items);
	return region ? region : run->region;
}

/* A long list of returns that differ in one field is one region, and so costs a later step once. */
static void join_new(struct skips *skips)
{
	struct space *space = skips->space;
	struct skip *list = skips->list.items;
	size_t kept = skips->joined;

	for (size_t first = kept, end; first < skips->list.count; first = end) {
		unsigned axis = space->axes;

		for (end = first + 1;
		     end < skips->list.count && list[end].until == list[first].until; end++) {
			unsigned own = differing_axis(space, list[first].region, list[end].region);

			if (own == space->axes || (end > first + 1 && own != axis))
				break;
			axis = own;
		}
		list[kept++] =
			end == first + 1
				? list[first]
				: (struct skip){join_run(space, list + first, end - first, axis),
						list[first].until};
	}
	skips->joined = skips->list.count = kept;
}

static side difference(struct skips *skips, side minuend, side subtrahend)
{
	if (minuend != skips->minuend || subtrahend != skips->subtrahend) {
		skips->minuend = minuend;
		skips->subtrahend = subtrahend;
		skips->difference = spans_subtract(&skips->space->pool, minuend, subtrahend);
	}
	return skips->difference;
}

/* Appends disjoint regions that make up `region` less `hole`. */
static void subtract(struct skips *skips, const side *region, const side *hole, region_list *out)
{
	struct space *space = skips->space;
	struct pool *pool = &space->pool;
	side rest[MAX_AXES];

	if (!regions_overlap(space, region, hole)) {
		pool->failed |= !vector_push(out, region);
		return;
	}
	memcpy(rest, region, space->axes * sizeof(side));
	for (unsigned axis = 0; axis < space->axes && !pool->failed; axis++) {
		side *piece;

		if (spans_within(rest[axis], hole[axis]) || !(piece = region_copy(space, rest)))
			continue;
		piece[axis] = difference(skips, rest[axis], hole[axis]);
		rest[axis] = spans_intersect(pool, rest[axis], hole[axis]);
		pool->failed |= !vector_push(out, piece);
	}
}

bool skips_remove(struct skips *skips, size_t step, size_t enough, size_t most, region_list *pieces)
{
	struct skip *list = skips->list.items;
	region_list rest = {0};
	size_t kept = 0;
	bool concerns = false;

	for (size_t i = 0; i < skips->list.count && !concerns; i++)
		concerns = list[i].until < enough;
	if (!concerns)
		return true;
	join_new(skips);
	for (size_t i = 0; i < skips->list.count; i++)
		if (list[i].until > step)
			list[kept++] = list[i];
	skips->joined = skips->list.count = kept;
	for (size_t i = 0; i < kept && pieces->count <= most && !skips->space->pool.failed; i++) {
		region_list done = *pieces;

		if (list[i].until >= enough)
			continue;
		rest.count = 0;
		for (size_t j = 0; j < done.count; j++)
			subtract(skips, done.items[j], list[i].region, &rest);
		*pieces = rest;
		rest = done;
	}
	free(rest.items);
	return pieces->count <= most;
}
