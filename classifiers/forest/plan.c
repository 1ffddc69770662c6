/*
 * A rule of thumb groups the rules and gives a first forest. Then, for one tree after another,
 * other groupings are tried, with the rule of thumb for the trees behind it. The cheapest by the
 * cost model stays. Work is counted in rules and never in time, so the same rules always give
 * the same table.
 */
#include "forest/plan.h"

#include "forest/group.h"

enum {
	SRC = 1 << KEY_SRC,
	DST = 1 << KEY_DST,
	SRC_PORT = 1 << KEY_SRC_PORT,
	DST_PORT = 1 << KEY_DST_PORT,
	ALL_FIELDS = (1 << KEY_FIELD_COUNT) - 1,
	USUAL_OPEN_BITS = 5,
	/* So few rules are not worth two trees. */
	FEW_RULES = 150,
	/* The search may grow trees for this many times the ruleset, up to this many rules. */
	WORK_FACTOR = 20,
	MAX_WORK = 100000,
};

/* The likeliest first, since the work may run out. */
static const struct forest_grouping alternatives[] = {
	{0, 0},		{DST, 8},      {SRC, 8},	{SRC | DST, 5},	 {DST, 5},
	{SRC, 5},	{DST_PORT, 3}, {ALL_FIELDS, 5}, {DST, 2},	 {SRC, 2},
	{SRC | DST, 8}, {SRC_PORT, 3}, {ALL_FIELDS, 2}, {ALL_FIELDS, 8},
};

struct forest_plan {
	struct draft_forest draft;
	/* The rules of tree i and of all trees behind it. */
	struct forest_group from[MAX_TREES + 1];
	double cycles;
};

struct forest_planner {
	struct build *build;
	struct judge *judge;
	const struct pieces *pieces;
	struct plan_settings settings;
	struct cut_chooser chooser;
	double work_left;
};

static void free_trees_from(struct build *build, struct forest_plan *plan, unsigned first)
{
	for (; plan->draft.count > first; plan->draft.count--) {
		tree_free(build, &plan->draft.trees[plan->draft.count - 1]);
		build_free(build, plan->from[plan->draft.count].members);
	}
}

/* Takes the rules that are narrow in the best field. Ports matter only among the leftovers. */
static bool split_by_thumb(struct forest_planner *planner, struct forest_group all, bool last,
			   struct forest_split *best)
{
	static const unsigned fields[] = {SRC, DST, DST_PORT, SRC_PORT};
	size_t choices = all.count * 10 < planner->pieces->count ? 4 : 2;
	struct forest_split split;

	*best = (struct forest_split){0};
	for (size_t i = 0; i < choices && !last && all.count > FEW_RULES; i++) {
		if (!group_split(&planner->chooser, planner->pieces, all,
				 (struct forest_grouping){fields[i], USUAL_OPEN_BITS}, &split))
			return false;
		if (split.merit > best->merit && split.taken.count * 4 > all.count) {
			split_free(planner->build, best);
			*best = split;
		} else {
			split_free(planner->build, &split);
		}
	}
	return best->taken.count || group_split(&planner->chooser, planner->pieces, all,
						(struct forest_grouping){0}, best);
}

static bool add_tree(struct forest_planner *planner, struct forest_plan *plan,
		     struct forest_split split)
{
	struct draft_forest *draft = &plan->draft;
	/* A small tree stays in cache anyway, so it may have more copies and wider nodes. */
	double slack = planner->settings.copies * 8000 / ((double)split.taken.count + 300);
	struct tree_limits limits = {
		.copies = planner->settings.copies + slack,
		.spread = 2 + MIN_OF(slack, 30),
		.leaf = planner->settings.leaf,
		.few_runs = draft->uses_runs,
	};

	if (!tree_grow(planner->build, planner->pieces, split.taken.members, split.taken.count,
		       limits, &draft->trees[draft->count]))
		return false;
	build_free(planner->build, split.taken.members);
	planner->work_left -= (double)split.taken.count;
	plan->from[++draft->count] = split.left;
	return true;
}

static bool finish_by_thumb(struct forest_planner *planner, struct forest_plan *plan)
{
	struct draft_forest *draft = &plan->draft;
	struct forest_split split;

	while (plan->from[draft->count].count)
		if (!split_by_thumb(planner, plan->from[draft->count],
				    draft->count + 2 >= MAX_TREES, &split) ||
		    !add_tree(planner, plan, split))
			return false;
	return true;
}

/* Judging writes a whole image and runs the sample, which takes as long as growing this many rules.
 */
static double judging_work(const struct forest_planner *planner)
{
	return planner->pieces->count / 12.0 + (double)planner->judge->key_count / 2;
}

static bool judge_plan(struct forest_planner *planner, struct forest_plan *plan)
{
	planner->work_left -= judging_work(planner);
	return judge_draft(planner->judge, &plan->draft, &plan->cycles);
}

static bool try_grouping(struct forest_planner *planner, struct forest_plan *best,
			 unsigned position, struct forest_grouping grouping)
{
	struct forest_split split;

	if (!group_split(&planner->chooser, planner->pieces, best->from[position], grouping,
			 &split))
		return false;
	bool new = split.left.count != best->from[position + 1].count &&
		   (split.left.count || !grouping.fields);

	if (!new || !split.taken.count || (split.left.count && position + 1 == MAX_TREES)) {
		split_free(planner->build, &split);
		return true;
	}
	if (!best->cycles && !judge_plan(planner, best))
		return false;

	/* The two plans share the trees before `position`. */
	struct forest_plan plan = *best;

	plan.draft.count = position;
	if (!add_tree(planner, &plan, split) || !finish_by_thumb(planner, &plan) ||
	    !judge_plan(planner, &plan))
		return false;
	if (plan.cycles < best->cycles) {
		free_trees_from(planner->build, best, position);
		*best = plan;
	} else {
		free_trees_from(planner->build, &plan, position);
	}
	return true;
}

static bool improve(struct forest_planner *planner, struct forest_plan *plan)
{
	planner->work_left =
		planner->settings.effort * MIN_OF(WORK_FACTOR * planner->pieces->count, MAX_WORK);
	for (unsigned position = 0; position < plan->draft.count; position++) {
		double work = (double)plan->from[position].count + judging_work(planner);
		double reserve = planner->work_left / 3;

		for (size_t i = 0; i < sizeof alternatives / sizeof *alternatives &&
				   planner->work_left - work >= reserve;
		     i++)
			if (!try_grouping(planner, plan, position, alternatives[i]))
				return false;
	}
	return true;
}

bool plan_forest(struct judge *judge, const struct pieces *pieces, struct plan_settings settings,
		 struct draft_forest *draft)
{
	struct build *build = judge->build;
	struct forest_planner planner = {build, judge, pieces, settings, {.build = build}, 0};
	struct forest_plan plan = {
		.draft = *draft,
		.from = {{build_alloc(build, pieces->count, sizeof(uint32_t)), pieces->count}}};

	if (!plan.from[0].members)
		return false;
	for (uint32_t i = 0; i < pieces->count; i++)
		plan.from[0].members[i] = i;
	if (!finish_by_thumb(&planner, &plan) || !improve(&planner, &plan))
		return false;
	cut_chooser_free(&planner.chooser);
	array_free(build, &judge->image);
	for (unsigned i = 0; i <= plan.draft.count; i++)
		build_free(build, plan.from[i].members);
	*draft = plan.draft;
	return true;
}
