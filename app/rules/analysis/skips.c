#include "rules/analysis/skips.h"

#include <stdlib.h>
#include <string.h>

enum {
	MAX_PIECES = 2048,
	/* About a second. */
	MAX_WORK = 10000000,
};

void skips_add(struct skips *skips, const side *region, size_t until)
{
	if (!skips->list.count || until < skips->soonest)
		skips->soonest = until;
	skips->added = skips->list.count ? skips->added + 1 : 1;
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

static const side *join_run(struct skips *skips, const struct skip *run, size_t count,
			    unsigned axis)
{
	struct space *space = skips->space;
	side *region = region_copy(space, run->region);
	interval_list values = {0};

	for (size_t i = 0; i < count; i++)
		space->pool.failed |= !intervals_append(&values, run[i].region[axis]->at,
							run[i].region[axis]->count);
	intervals_normalise(&values);
	skips->work += values.count / 8;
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
	size_t kept = skips->joined - (skips->joined && skips->joined < skips->list.count);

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
				: (struct skip){join_run(skips, list + first, end - first, axis),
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
		spans_keep(skips->difference, &skips->space->memo);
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

bool skips_remove(struct skips *skips, size_t step, size_t enough, bool exact, region_list *pieces)
{
	struct skip *list = skips->list.items;
	region_list rest = {0};
	size_t kept = 0;
	bool affordable = exact || skips->work < MAX_WORK;

	if (!skips->list.count || skips->soonest >= enough)
		return true;
	if (!affordable)
		return false;
	join_new(skips);
	skips->soonest = SIZE_MAX;
	for (size_t i = 0; i < skips->list.count; i++) {
		if (list[i].until <= step)
			continue;
		skips->soonest = list[i].until < skips->soonest ? list[i].until : skips->soonest;
		list[kept++] = list[i];
	}
	skips->joined = skips->list.count = kept;
	skips->added = kept ? skips->added : 0;
	for (size_t i = 0; i < kept && affordable && !skips->space->pool.failed; i++) {
		region_list done = *pieces;

		if (list[i].until >= enough)
			continue;
		rest.count = 0;
		for (size_t j = 0; j < done.count; j++)
			subtract(skips, done.items[j], list[i].region, &rest);
		*pieces = rest;
		rest = done;
		skips->work += 1 + done.count;
		affordable = exact || pieces->count <= MAX_PIECES;
	}
	free(rest.items);
	return affordable;
}
