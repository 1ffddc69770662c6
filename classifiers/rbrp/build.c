/*
 * Plans groups and partitions from estimates, gets each partition's tables from the cache or
 * builds them, and links them. If the real tables turn out too large, the groups are divided
 * further and the work starts again.
 */
#include <stdlib.h>

#include "cache/cache.h"
#include "rbrp/link.h"
#include "rbrp/supply.h"

/* The tables exist twice, by partition and linked. The rest is for plans and scratch space. */
#define TABLES_SHARE 0.4
#define SCRATCH_SHARE 0.125
#define CORRECTION_MARGIN 1.2

enum {
	/* Enough to halve one group into as many as there may be. */
	MAX_ATTEMPTS = 7
};

enum rbrp_setting {
	SETTING_PARTITION,
	SETTING_GROUPS,
	SETTING_SLOTS
};

static const struct engine_setting settings[] = {
	[SETTING_PARTITION] = {"partition", 1, .words = (const char *const[]){"off", "on", NULL}},
	[SETTING_GROUPS] = {"groups", 1, 1, MAX_GROUPS},
	[SETTING_SLOTS] = {"slots", ENTRY_SLOTS, 1, ENTRY_SLOTS},
	{0},
};

static int by_first_rule(const void *a, const void *b)
{
	uint32_t first = ((const struct group_header *)a)->first_rule;
	uint32_t second = ((const struct group_header *)b)->first_rule;

	return (first > second) - (first < second);
}

static size_t header_bytes(const struct rbrp_grouping *grouping)
{
	return sizeof(struct rbrp_image) + grouping->count * sizeof(struct group_header);
}

static bool write_image(const struct rbrp_grouping *grouping, size_t bytes)
{
	struct rbrp_image *image = build_image(grouping->build, bytes);
	size_t size = header_bytes(grouping);

	if (!image)
		return false;
	image->group_count = grouping->count;
	for (unsigned i = 0; i < grouping->count; i++) {
		image->groups[i].start =
			image_section(&size, rbrp_link_bytes(&grouping->groups[i]));
		if (!rbrp_link_write(&grouping->groups[i], image, &image->groups[i]))
			return false;
	}
	qsort(image->groups, image->group_count, sizeof *image->groups, by_first_rule);
	return true;
}

/* The next plan must be smaller by what the tables were seen to exceed the estimates. */
static void correct_estimates(struct rbrp_grouping *grouping, double bytes, double estimated)
{
	grouping->correction = MAX_OF(grouping->correction, bytes / estimated) * CORRECTION_MARGIN;
}

/* Returns the size of the image. Otherwise 0, and the grouping has learnt what went wrong. */
static size_t build_groups(struct supply *supply)
{
	struct rbrp_grouping *grouping = supply->grouping;
	struct build *build = grouping->build;
	size_t size = header_bytes(grouping);
	double estimated = 0;
	bool overloaded = false;

	for (unsigned i = 0; i < grouping->count && build_alive(build); i++) {
		struct rbrp_group *group = &grouping->groups[i];
		bool supplied = rbrp_supply_tables(supply, group);

		estimated += group->plan.bytes * (double)supply->built /
			     (double)group->plan.partitions.count;
		if ((double)supply->bytes > grouping->allowance) {
			correct_estimates(grouping, (double)supply->bytes, estimated);
			return 0;
		}
		if (supplied &&
		    rbrp_link_plan(build, group, (unsigned)build->settings[SETTING_SLOTS]))
			image_section(&size, rbrp_link_bytes(group));
		else
			overloaded = group->overloaded = true;
	}
	if (overloaded)
		return 0;
	/* The budget does not see the tables that the cache holds. */
	if (size + (build->options.cache ? supply->bytes : 0) <= build_room(build))
		return size;
	correct_estimates(grouping, MAX_OF((double)size, grouping->allowance), estimated);
	return 0;
}

static bool build_within_budget(struct build *build, const struct weir_box *boxes, uint32_t count)
{
	double room = (double)build_room(build);
	bool plain = build->settings[SETTING_PARTITION] == 0;
	unsigned fewest = (unsigned)build->settings[SETTING_GROUPS];
	double partition_share = plain ? 1 : SCRATCH_SHARE / build->options.threads;
	struct rbrp_grouping grouping = {.build = build,
					 .boxes = boxes,
					 .plain = plain,
					 .allowance = room * TABLES_SHARE,
					 .correction = 1,
					 .partition_room = (size_t)(room * partition_share)};
	struct supply supply = {.grouping = &grouping};

	if (plain && fewest > 1)
		return build_fail(build, "partition=off is plain RFC, which has one group");
	if (!rbrp_groups_begin(&grouping, count))
		return false;
	for (unsigned attempt = 1; rbrp_groups_fit(&grouping, fewest); attempt++) {
		size_t bytes = build_groups(&supply);

		if (!build_alive(build))
			return false;
		if (bytes)
			return write_image(&grouping, bytes);
		if (attempt == MAX_ATTEMPTS)
			return rbrp_groups_refuse(&grouping);
		for (unsigned i = 0; i < grouping.count; i++)
			rbrp_link_free(&grouping.groups[i]);
		rbrp_supply_discard(&supply);
	}
	return false;
}

static bool rbrp_build(struct build *build, const struct weir_box *boxes, uint32_t count)
{
	bool built = build_within_budget(build, boxes, count);

	cache_end_build(build);
	return built;
}

const struct engine rbrp_engine = {
	.name = "rbrp-rfc",
	.settings = settings,
	.build = rbrp_build,
	.lookups = LOOKUPS(rbrp_lookup),
};
