#include "rbrp/plan.h"

#include "cache/cache.h"
#include "rbrp/blocks.h"
#include "rbrp/estimate.h"
#include "rbrp/tables.h"

/* Of the memory limit. Costs, which include a penalty, are at most four times the bytes. */
#define HOPELESS_SHARE 2

struct planned_leaf {
	struct weir_box region;
	uint64_t count;
};

/* The cached form. The leaves' members follow them, as positions among the block's. */
struct block_plan {
	double bytes, largest_bytes, load;
	uint64_t leaf_count, member_count;
	/* The memory limit under which cutting was given up, or 0. */
	uint64_t given_up_at;
	struct planned_leaf leaves[];
};

struct rbrp_planner {
	struct build *build;
	struct rbrp_plan *plan;
	struct estimator estimator;
	/* One for each block. With a cache, the cache owns them. */
	const struct block_plan **block_plans;
};

static size_t plan_size(size_t leaf_count, size_t member_count)
{
	return sizeof(struct block_plan) + leaf_count * sizeof(struct planned_leaf) +
	       4 * member_count;
}

static struct block_plan *pack_leaves(struct build *build, const struct estimator *estimator,
				      const partition_array *leaves, unsigned thread)
{
	size_t member_count = 0;

	for (size_t i = 0; i < leaves->count; i++)
		member_count += leaves->items[i].count;
	struct block_plan *packed = build_alloc(build, 1, plan_size(leaves->count, member_count));

	if (!packed)
		return NULL;
	uint32_t *members = (uint32_t *)(packed->leaves + leaves->count);

	packed->leaf_count = leaves->count;
	packed->member_count = member_count;
	for (size_t i = 0; i < leaves->count; i++) {
		const struct rbrp_partition *leaf = &leaves->items[i];
		struct estimate estimate = rbrp_estimate_tables(estimator, leaf, thread);

		packed->bytes += estimate.bytes;
		packed->largest_bytes = MAX_OF(packed->largest_bytes, estimate.bytes);
		packed->load = MAX_OF(packed->load, estimate.load);
		packed->leaves[i] = (struct planned_leaf){leaf->region, leaf->count};
		members = mempcpy(members, leaf->members, leaf->count * sizeof *members);
		build_free(build, leaf->members);
	}
	return packed;
}

/* The first of the boxes is the block's region. */
static struct block_plan *partition_block(const struct rbrp_planner *planner,
					  const struct partition_rules *rules, unsigned thread)
{
	struct build *build = planner->build;
	const enum key_field fields[] = {rules->first_field, other_address(rules->first_field)};
	struct estimator estimator = planner->estimator;
	struct partitioner partitioner = {.build = build,
					  .boxes = rules->boxes + 1,
					  .fields = fields,
					  .field_count = rules->has_side ? 2 : 0,
					  .cost = rbrp_estimate_cost,
					  .context = &estimator,
					  .thread = thread,
					  .room = HOPELESS_SHARE *
						  (double)build->options.max_memory};
	struct rbrp_partition whole = {rules->boxes[0], build_alloc(build, rules->count, 4), 0, 0};
	partition_array leaves = {0};

	if (!whole.members)
		return NULL;
	for (; whole.count < rules->count - 1; whole.count++)
		whole.members[whole.count] = whole.count;
	estimator.boxes = partitioner.boxes;
	if (!rbrp_partition_tree(&partitioner, whole, &leaves))
		return NULL;
	struct block_plan *packed = pack_leaves(build, &estimator, &leaves, thread);

	if (packed && partitioner.room < 0)
		packed->given_up_at = build->options.max_memory;
	array_free(build, &leaves);
	return packed;
}

/* Turns the block's members into those of all its leaves. */
static bool unpack_members(struct build *build, struct rbrp_partition *block,
			   const struct block_plan *packed)
{
	const uint32_t *positions = (const uint32_t *)(packed->leaves + packed->leaf_count);
	uint32_t *members = build_alloc(build, packed->member_count, sizeof *members);

	if (!members)
		return false;
	for (size_t i = 0; i < packed->member_count; i++)
		members[i] = block->members[positions[i]];
	build_free(build, block->members);
	block->members = members;
	return true;
}

static bool plan_block(void *context, size_t index, unsigned thread)
{
	struct rbrp_planner *planner = context;
	struct build *build = planner->build;
	struct rbrp_partition *block = &planner->plan->blocks.items[index];
	struct partition_rules head = {PLAN_FORMAT, planner->estimator.first_field,
				       planner->estimator.has_side, block->count + 1};
	struct partition_rules *rules = build_alloc(build, 1, rules_size(&head));

	if (!rules)
		return false;
	*rules = head;
	rules->boxes[0] = block->region;
	for (uint32_t i = 0; i < block->count; i++)
		rules->boxes[i + 1] = planner->estimator.boxes[block->members[i]];

	struct cache_bytes name = {rules, rules_size(rules)};
	const struct block_plan *packed = cache_get(build, name);

	if (!packed || (packed->given_up_at && packed->given_up_at < build->options.max_memory)) {
		struct block_plan *made = partition_block(planner, rules, thread);

		if (!made)
			return false;
		packed = cache_keep(build, name, made,
				    plan_size(made->leaf_count, made->member_count));
	}
	build_free(build, rules);
	planner->block_plans[index] = packed;
	return packed && unpack_members(build, block, packed);
}

static bool add_leaves(struct build *build, struct rbrp_plan *plan, const struct block_plan *packed,
		       uint32_t *members)
{
	plan->bytes += packed->bytes;
	plan->largest_bytes = MAX_OF(plan->largest_bytes, packed->largest_bytes);
	plan->load = MAX_OF(plan->load, packed->load);
	for (size_t i = 0; i < packed->leaf_count; i++) {
		struct rbrp_partition leaf = {packed->leaves[i].region, members,
					      packed->leaves[i].count, 0};

		if (!array_push(build, &plan->partitions, leaf))
			return false;
		members += leaf.count;
	}
	cache_release(build, packed);
	return true;
}

bool rbrp_plan_make(struct build *build, struct rbrp_plan *plan, const struct weir_box *boxes,
		    const uint32_t *members, uint32_t count, bool plain)
{
	struct rbrp_planner planner = {build, plan, {.boxes = boxes, .has_side = !plain}, NULL};

	if (!rbrp_estimator_begin(build, &planner.estimator, members, count))
		return false;
	*plan = (struct rbrp_plan){.first_field = planner.estimator.first_field};
	if (plain ? !rbrp_blocks_whole(build, members, count, &plan->blocks)
		  : !rbrp_blocks_cut(build, boxes, members, count, plan->first_field,
				     &plan->blocks))
		return false;
	planner.block_plans = build_alloc(build, plan->blocks.count, sizeof(void *));
	if (!planner.block_plans ||
	    !build_parallel(build, plan->blocks.count, plan_block, &planner))
		return false;
	for (size_t i = 0; i < plan->blocks.count; i++)
		if (!add_leaves(build, plan, planner.block_plans[i], plan->blocks.items[i].members))
			return false;
	build_free(build, (void *)planner.block_plans);
	rbrp_estimator_end(build, &planner.estimator);
	return true;
}

void rbrp_plan_free(struct build *build, struct rbrp_plan *plan)
{
	for (size_t i = 0; i < plan->blocks.count; i++)
		build_free(build, plan->blocks.items[i].members);
	array_free(build, &plan->blocks);
	array_free(build, &plan->partitions);
}
