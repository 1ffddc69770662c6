#include "rbrp/groups.h"

#include <math.h>

#include "rbrp/estimate.h"

/* A division that leaves more than this share of the bytes is not worth another lookup. */
#define USEFUL_SHARE 0.9
/* A division by width that leaves less than this is taken without trying the halves. */
#define GOOD_SHARE 0.5

enum rbrp_division {
	BY_WIDTH,
	BY_HALVES
};

/* The group has only its members so far. */
static bool plan_group(const struct rbrp_grouping *grouping, struct rbrp_group *group)
{
	const struct rbrp_plan *plan = &group->plan;

	if (!rbrp_plan_make(grouping->build, &group->plan, grouping->boxes, group->members,
			    group->count, grouping->plain))
		return false;
	/* Plain RFC has no other way, so it is tried whatever the estimate of its classes. */
	if (grouping->plain)
		group->overloaded = group->count > MAX_CLASSES;
	else
		group->overloaded = plan->load > 1 || plan->bytes > (double)MAX_GROUP_BYTES ||
				    plan->largest_bytes > (double)grouping->partition_room;
	return true;
}

static void free_group(struct build *build, struct rbrp_group *group)
{
	rbrp_plan_free(build, &group->plan);
	build_free(build, group->members);
}

bool rbrp_groups_begin(struct rbrp_grouping *grouping, uint32_t count)
{
	struct rbrp_group *group = &grouping->groups[grouping->count++];

	group->members = build_alloc(grouping->build, count, sizeof *group->members);
	if (!group->members)
		return false;
	for (; group->count < count; group->count++)
		group->members[group->count] = group->count;
	return plan_group(grouping, group);
}

/* Plans both parts, unless one of them is empty. */
static bool divide(const struct rbrp_grouping *grouping, const struct rbrp_group *group,
		   enum rbrp_division division, struct rbrp_group parts[2])
{
	struct build *build = grouping->build;
	struct estimator estimator = {.boxes = grouping->boxes};

	for (unsigned i = 0; i < 2; i++)
		parts[i] = (struct rbrp_group){
			.members = build_alloc(build, group->count, sizeof *group->members)};
	if (!parts[0].members || !parts[1].members ||
	    !rbrp_estimator_begin(build, &estimator, group->members, group->count))
		return false;
	for (uint32_t i = 0; i < group->count; i++) {
		const struct weir_box *box = &grouping->boxes[group->members[i]];
		struct rbrp_group *part =
			&parts[division == BY_HALVES
				       ? i >= group->count / 2
				       : rbrp_estimator_is_wide(&estimator, box,
								group->plan.first_field)];

		part->members[part->count++] = group->members[i];
	}
	rbrp_estimator_end(build, &estimator);
	return !parts[0].count || !parts[1].count ||
	       (plan_group(grouping, &parts[0]) && plan_group(grouping, &parts[1]));
}

static double bytes_of(const struct rbrp_group parts[2])
{
	return parts[0].count && parts[1].count ? parts[0].plan.bytes + parts[1].plan.bytes
						: INFINITY;
}

/* With `forced`, divides the group even if that saves nothing. */
static bool try_dividing(struct rbrp_grouping *grouping, struct rbrp_group *group, bool forced,
			 bool *divided)
{
	struct rbrp_group tried[2][2] = {0};

	if (!divide(grouping, group, BY_WIDTH, tried[BY_WIDTH]) ||
	    (bytes_of(tried[BY_WIDTH]) >= GOOD_SHARE * group->plan.bytes &&
	     !divide(grouping, group, BY_HALVES, tried[BY_HALVES])))
		return false;
	struct rbrp_group *best = tried[bytes_of(tried[BY_HALVES]) < bytes_of(tried[BY_WIDTH])];

	*divided = bytes_of(best) < (forced ? INFINITY : USEFUL_SHARE * group->plan.bytes);
	if (*divided) {
		free_group(grouping->build, group);
		*group = best[0];
		grouping->groups[grouping->count++] = best[1];
		best[0] = best[1] = (struct rbrp_group){0};
	}
	for (unsigned i = 0; i < 4; i++)
		free_group(grouping->build, &tried[i / 2][i % 2]);
	return true;
}

static double total_estimate(const struct rbrp_grouping *grouping)
{
	double total = 0;

	for (unsigned i = 0; i < grouping->count; i++)
		total += grouping->groups[i].plan.bytes;
	return total * grouping->correction;
}

/* An overloaded group, or else the largest. `settled` has a bit for each group to pass over. */
static struct rbrp_group *worst_group(struct rbrp_grouping *grouping, uint64_t settled)
{
	struct rbrp_group *worst = NULL;

	for (unsigned i = 0; i < grouping->count; i++) {
		struct rbrp_group *group = &grouping->groups[i];

		if (group->overloaded)
			return group;
		if (!(settled >> i & 1) && (!worst || group->plan.bytes > worst->plan.bytes))
			worst = group;
	}
	return worst;
}

bool rbrp_groups_refuse(const struct rbrp_grouping *grouping)
{
	struct build *build = grouping->build;
	double excess = total_estimate(grouping) / grouping->allowance;

	/* An overloaded group has an estimate for tables that could never be. */
	for (unsigned i = 0; i < grouping->count && !grouping->plain; i++)
		if (grouping->groups[i].overloaded)
			excess = 0;
	if (excess > 1 && !build_expect(build, excess * (double)build->options.max_memory))
		return false;
	if (grouping->plain)
		return build_fail(
			build,
			"plain RFC needs more than %u rules or classes in one table, or more "
			"than the memory limit (--max-memory); leave partitioning on",
			MAX_CLASSES);
	return build_fail(build,
			  "the rules overlap too much: %u %s of tables do not hold them within the "
			  "memory limit (--max-memory); try another engine",
			  grouping->count, grouping->count == 1 ? "group" : "groups");
}

bool rbrp_groups_fit(struct rbrp_grouping *grouping, unsigned fewest)
{
	for (uint64_t settled = 0;;) {
		struct rbrp_group *worst = worst_group(grouping, settled);
		bool overloaded = worst && worst->overloaded, divided;
		bool fits = !overloaded && total_estimate(grouping) <= grouping->allowance;

		if (fits && (grouping->count >= fewest || !worst))
			return true;
		if (!worst || grouping->plain || grouping->count == MAX_GROUPS)
			return rbrp_groups_refuse(grouping);
		if (!try_dividing(grouping, worst, overloaded || fits, &divided))
			return false;
		if (!divided && overloaded)
			return rbrp_groups_refuse(grouping);
		if (!divided)
			settled |= 1ULL << (worst - grouping->groups);
	}
}
