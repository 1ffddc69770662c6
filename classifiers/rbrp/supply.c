#include "rbrp/supply.h"

#include "cache/cache.h"

enum {
	CHUNK_BYTES = 4 << 20
};

/* Where one thread puts finished tables when there is no cache. */
struct rbrp_shelf {
	ARRAY(char *) chunks;
	char *free;
	size_t room, total;
};

/* Also drops the members that come after one which covers the whole partition. */
static struct partition_rules *local_rules(const struct supply *supply,
					   struct rbrp_partition *partition)
{
	const struct rbrp_grouping *grouping = supply->grouping;
	const struct weir_box *region = &partition->region, everything = box_everything();
	struct partition_rules *rules = build_alloc(
		grouping->build, 1, sizeof *rules + partition->count * sizeof *rules->boxes);

	if (!rules)
		return NULL;
	*rules = (struct partition_rules){TABLES_FORMAT, supply->group->plan.first_field,
					  !grouping->plain, 0};
	while (rules->count < partition->count) {
		struct weir_box *box = &rules->boxes[rules->count];

		*box = grouping->boxes[partition->members[rules->count++]];
		box->low.src = box->low.src > region->low.src ? box->low.src : 0;
		box->low.dst = box->low.dst > region->low.dst ? box->low.dst : 0;
		box->high.src = box->high.src < region->high.src ? box->high.src : UINT32_MAX;
		box->high.dst = box->high.dst < region->high.dst ? box->high.dst : UINT32_MAX;
		if (!box->low.dst && !memcmp(box, &everything, sizeof *box))
			break;
	}
	partition->count = rules->count;
	return rules;
}

/* Thousands of blocks from malloc() would fault in one small page at a time. */
static const struct partition_tables *shelve(struct build *build, struct rbrp_shelf *shelf,
					     struct partition_tables *tables)
{
	size_t size = (tables->bytes + 15) / 16 * 16;

	shelf->total += size;
	if (size > CHUNK_BYTES / 8 || shelf->total < 2UL * CHUNK_BYTES)
		return array_push(build, &shelf->chunks, (char *)tables) ? tables : NULL;
	if (size > shelf->room) {
		/* The allocation's header would spill into one more page. */
		shelf->room = CHUNK_BYTES - LINE_BYTES;
		shelf->free = build_alloc(build, shelf->room, 1);
		if (!shelf->free || !array_push(build, &shelf->chunks, shelf->free))
			return NULL;
	}
	void *copy = memcpy(shelf->free, tables, tables->bytes);

	shelf->free += size;
	shelf->room -= size;
	build_free(build, tables);
	return copy;
}

static const struct partition_tables *obtain_tables(const struct rbrp_grouping *grouping,
						    const struct partition_rules *rules,
						    struct rbrp_shelf *shelf)
{
	struct build *build = grouping->build;
	struct cache_bytes name = {rules, rules_size(rules)};
	const struct partition_tables *cached = cache_get(build, name);

	if (cached)
		return cached;
	struct partition_tables *tables = rbrp_tables_build(build, rules, grouping->partition_room);

	if (!tables)
		return NULL;
	return build->options.cache ? cache_keep(build, name, tables, tables->bytes)
				    : shelve(build, shelf, tables);
}

static bool build_partition(void *context, size_t index, unsigned thread)
{
	struct supply *supply = context;
	struct build *build = supply->grouping->build;

	if (atomic_load_explicit(&supply->overflows, memory_order_relaxed))
		return true;
	struct partition_rules *rules =
		local_rules(supply, &supply->group->plan.partitions.items[index]);

	if (!rules)
		return false;
	const struct partition_tables *tables =
		obtain_tables(supply->grouping, rules, &supply->shelves[thread]);

	build_free(build, rules);
	supply->group->tables[index] = tables;
	atomic_fetch_add_explicit(&supply->built, 1, memory_order_relaxed);
	if (!tables || (double)(atomic_fetch_add_explicit(&supply->bytes, tables->bytes,
							  memory_order_relaxed) +
				tables->bytes) > supply->grouping->allowance)
		atomic_store_explicit(&supply->overflows, true, memory_order_relaxed);
	return build_alive(build);
}

bool rbrp_supply_tables(struct supply *supply, struct rbrp_group *group)
{
	struct build *build = supply->grouping->build;
	size_t count = group->plan.partitions.count;

	if (!supply->shelves)
		supply->shelves =
			build_alloc(build, build->options.threads, sizeof *supply->shelves);
	supply->group = group;
	supply->built = 0;
	supply->overflows = false;
	group->tables = build_alloc(build, count, sizeof(void *));
	return supply->shelves && group->tables &&
	       build_parallel(build, count, build_partition, supply) && !supply->overflows;
}

void rbrp_supply_discard(struct supply *supply)
{
	struct rbrp_grouping *grouping = supply->grouping;
	struct build *build = grouping->build;

	for (unsigned i = 0; i < grouping->count; i++) {
		build_free(build, (void *)grouping->groups[i].tables);
		grouping->groups[i].tables = NULL;
	}
	for (unsigned thread = 0; thread < build->options.threads; thread++) {
		struct rbrp_shelf *shelf = &supply->shelves[thread];

		for (size_t i = 0; i < shelf->chunks.count; i++)
			build_free(build, shelf->chunks.items[i]);
		array_free(build, &shelf->chunks);
		*shelf = (struct rbrp_shelf){0};
	}
	supply->bytes = 0;
}
