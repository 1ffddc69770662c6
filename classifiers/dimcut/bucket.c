/*
 * A bucket's index table. It takes the field on which the rules overlap least, and joins that
 * field's elementary intervals into slices of about one leaf block each.
 */
#include "core/cover.h"
#include "dimcut/parts.h"

/* How many rules start and end in one elementary interval, and how many overlap it. */
struct dimcut_tally {
	uint32_t starting, ending, overlapping;
};

struct dimcut_profile {
	enum key_field field;
	struct intervals intervals;
	struct dimcut_tally *tallies;
	/* Summed over both ends of every rule: the rules that overlap that end. */
	uint64_t overlap;
};

static bool profile_field(const struct dimcut_builder *builder, const struct dimcut_group *group,
			  struct dimcut_profile *profile)
{
	struct intervals *intervals = &profile->intervals;
	uint32_t open = 0;

	if (!intervals_build(builder->build, intervals, profile->field, builder->boxes,
			     group->rules, group->count))
		return false;
	profile->tallies = build_alloc(builder->build, intervals->count, sizeof *profile->tallies);
	if (!profile->tallies)
		return false;
	for (uint32_t i = 0; i < group->count; i++) {
		struct key_range range = group_range(builder, group, i, profile->field);

		profile->tallies[intervals_find(intervals, range.low)].starting++;
		profile->tallies[intervals_find(intervals, range.high)].ending++;
	}
	for (struct dimcut_tally *at = profile->tallies; at < profile->tallies + intervals->count;
	     at++) {
		at->overlapping = open + at->starting;
		open = at->overlapping - at->ending;
		profile->overlap += (uint64_t)at->overlapping * (at->starting + at->ending);
	}
	return true;
}

static bool choose_field(const struct dimcut_builder *builder, const struct dimcut_group *group,
			 struct dimcut_profile *best)
{
	/* With so little overlap, slices are one block long whatever the field. */
	uint64_t good_enough = 3 * (uint64_t)group->count;

	*best = (struct dimcut_profile){.overlap = UINT64_MAX};
	for (enum key_field f = 0; f < KEY_FIELD_COUNT && best->overlap > good_enough; f++) {
		struct dimcut_profile trial = {.field = f}, loser;

		if (f != KEY_SRC && !(builder->narrowed >> f & 1))
			continue;
		if (!profile_field(builder, group, &trial))
			return false;
		loser = trial.overlap < best->overlap ? *best : trial;
		*best = trial.overlap < best->overlap ? trial : *best;
		build_free(builder->build, loser.intervals.starts);
		build_free(builder->build, loser.tallies);
	}
	return true;
}

/*
 * Turns the profile's intervals into slices. A slice has room for at least as many new rules as
 * it takes over from the one before, which keeps the copies in proportion to the rules.
 */
static void join_intervals(struct dimcut_profile *profile)
{
	uint32_t slices = 0, size = 0, room = 0;

	for (uint32_t i = 0; i < profile->intervals.count; i++) {
		struct dimcut_tally tally = profile->tallies[i];
		uint32_t inherited = tally.overlapping - tally.starting;

		size += tally.starting;
		if (slices && size <= room)
			continue;
		profile->intervals.starts[slices++] = profile->intervals.starts[i];
		size = tally.overlapping;
		room = MAX_OF(MAX_OF(size, 2 * inherited), 1);
		room += -room % BLOCK_SLOTS;
	}
	profile->intervals.count = slices;
}

static bool add_leaf(struct dimcut_builder *builder, const struct parts *slices, uint32_t index,
		     uint32_t *way)
{
	struct dimcut_group slice = parts_group(slices, index, index);

	slice.count = drop_covered(builder->boxes, &slice.region, slice.rules, slice.count);
	if (!leaf_pool_add(&builder->pool, builder->boxes, NULL, slice.rules, slice.count, way))
		return false;
	*way |= STAGE_FLAG;
	return true;
}

/* Makes the page over slices `first` to `end` - 1, with all that lies below it. */
static bool add_page(struct dimcut_builder *builder, const struct parts *slices, uint32_t first,
		     uint32_t end, uint32_t *number)
{
	struct index_page page = {.field = slices->field};
	uint32_t stride = 1;

	while (stride * INDEX_WAYS < end - first)
		stride *= INDEX_WAYS;
	memset(page.limits, 0xff, sizeof page.limits);
	for (uint32_t way = 0, at = first; at < end; way++, at += stride) {
		uint32_t stop = MIN_OF(at + stride, end);

		if (stop < end)
			page.limits[way] = slices->bounds.starts[stop] - 1;
		if (stop - at == 1 ? !add_leaf(builder, slices, at, &page.ways[way])
				   : !add_page(builder, slices, at, stop, &page.ways[way]))
			return false;
	}
	*number = builder->pages.count;
	return array_push(builder->build, &builder->pages, page);
}

bool build_index(struct dimcut_builder *builder, const struct dimcut_group *group, uint32_t *page)
{
	struct dimcut_profile profile;

	if (!choose_field(builder, group, &profile))
		return false;
	join_intervals(&profile);
	build_free(builder->build, profile.tallies);

	struct parts slices = {.whole = group, .field = profile.field, .bounds = profile.intervals};

	if (!parts_fill(builder, &slices) ||
	    !add_page(builder, &slices, 0, slices.bounds.count, page))
		return false;
	parts_free(builder, &slices);
	return true;
}
