#include "rbrp/link_plan.h"

static uint32_t region_start(const struct rbrp_group *group, size_t partition, enum key_field field)
{
	return key_field(&group->plan.partitions.items[partition].region.low, field);
}

/* The union of the slots' boundaries. */
static bool join_first_starts(struct rbrp_link *link, struct slab *slab)
{
	const struct class_map *maps = link->maps + slab->first;
	uint32_t next[ENTRY_SLOTS] = {0};
	size_t most = 0;

	for (uint32_t slot = 0; slot < slab->slot_count; slot++)
		most += maps[slot].intervals;
	slab->first_starts = slab->first_block = build_alloc(link->build, most, sizeof(uint32_t));
	if (!slab->first_block)
		return false;
	for (uint64_t start = 0, least; start <= UINT32_MAX; start = least) {
		slab->first_block[slab->intervals++] = start;
		least = UINT64_MAX;
		for (uint32_t slot = 0; slot < slab->slot_count; slot++) {
			const struct class_map *map = &maps[slot];

			next[slot] +=
				next[slot] < map->intervals && map->starts[next[slot]] == start;
			if (next[slot] < map->intervals)
				least = MIN_OF(least, map->starts[next[slot]]);
		}
	}
	return true;
}

static bool join_second_starts(struct rbrp_link *link, struct slab *slab)
{
	const struct rbrp_group *group = link->group;
	uint32_t count = 0;

	for (uint32_t i = slab->first; i < slab->first + slab->count; i++)
		count += group->tables[i]->second_intervals;
	uint32_t *at = build_alloc(link->build, count, sizeof *at);

	if (!at)
		return false;
	slab->second_block = at;
	slab->search = (struct rbrp_search){.starts = at, .count = count};
	for (uint32_t i = slab->first; i < slab->first + slab->count; i++) {
		const struct partition_tables *tables = group->tables[i];

		memcpy(at, image_at(tables, tables->second_starts), 4UL * tables->second_intervals);
		*at = region_start(group, i, other_address(group->plan.first_field));
		at += tables->second_intervals;
	}
	return true;
}

static bool plan_slab(void *context, size_t index, unsigned thread)
{
	struct rbrp_link *link = context;
	struct slab *slab = &link->slabs.items[index];

	(void)thread;
	for (uint32_t i = slab->first; i < slab->first + slab->count; i++)
		link->maps[i] = own_map(link->group->tables[i]);
	slab->slot_count = MIN_OF(slab->count, link->slot_limit);
	if (!rbrp_merge_maps(link->build, link->maps + slab->first, slab->count, link->slot_limit,
			     link->slot_of + slab->first)) {
		slab->overflows = true;
		return build_alive(link->build);
	}
	if (slab->count == 1) {
		const struct partition_tables *tables = link->group->tables[slab->first];

		slab->first_starts = link->maps[slab->first].starts;
		slab->intervals = tables->first_intervals;
		slab->search.starts = image_at(tables, tables->second_starts);
		slab->search.count = tables->second_intervals;
	} else if (!join_first_starts(link, slab) || !join_second_starts(link, slab)) {
		return false;
	}
	rbrp_search_plan(&slab->search);
	return true;
}

static bool find_slabs(struct rbrp_link *link)
{
	const struct rbrp_group *group = link->group;

	for (uint32_t i = 0; i < group->plan.partitions.count; i++) {
		if ((!i || region_start(group, i, group->plan.first_field) !=
				   region_start(group, i - 1, group->plan.first_field)) &&
		    !array_push(link->build, &link->slabs, (struct slab){.first = i}))
			return false;
		link->slabs.items[link->slabs.count - 1].count++;
	}
	return true;
}

static bool plan_root(struct rbrp_link *link)
{
	uint32_t count = 0, slots = 0;

	for (size_t i = 0; i < link->slabs.count; i++) {
		struct slab *slab = &link->slabs.items[i];

		if (slab->overflows || slab->intervals > INT32_MAX - count)
			return false;
		slab->intervals_before = count;
		count += slab->intervals;
		slots = MAX_OF(slots, slab->slot_count);
	}
	while (4U << link->entry_bits < offsetof(struct slab_entry, classes) + 2 * slots)
		link->entry_bits++;
	link->starts = build_alloc(link->build, count, sizeof *link->starts);
	if (!link->starts)
		return false;
	for (size_t i = 0; i < link->slabs.count; i++) {
		const struct slab *slab = &link->slabs.items[i];
		uint32_t *at = link->starts + slab->intervals_before;

		memcpy(at, slab->first_starts, slab->intervals * sizeof *at);
		*at = region_start(link->group, slab->first, link->group->plan.first_field);
	}
	link->search = (struct rbrp_search){.starts = link->starts, .count = count};
	rbrp_search_plan(&link->search);
	return true;
}

static void lay_out(struct rbrp_link *link)
{
	size_t size = link->search.bytes;

	link->entries_at = image_section(&size, (size_t)link->search.count * 4 << link->entry_bits);
	for (size_t s = 0; s < link->slabs.count; s++) {
		struct slab *slab = &link->slabs.items[s];

		slab->search_at = image_section(&size, slab->search.bytes);
		slab->entries_at =
			image_section(&size, slab->search.count * sizeof(struct partition_entry));
		for (uint32_t i = slab->first; i < slab->first + slab->count; i++) {
			const struct partition_tables *tables = link->group->tables[i];

			link->placements[i].pair_table =
				image_section(&size, 2UL * tables->second_classes *
							     slot_map(link, slab, i)->class_count);
			image_section(&size,
				      4 * (link->group->plan.partitions.items[i].count + 1UL));
			link->placements[i].body =
				image_section(&size, tables->bytes - tables->body);
		}
	}
	link->bytes = image_section(&size, 0);
}

bool rbrp_link_plan(struct build *build, struct rbrp_group *group, unsigned slots)
{
	size_t count = group->plan.partitions.count;
	struct rbrp_link *link = group->link = build_alloc(build, 1, sizeof *link);

	if (!link)
		return false;
	*link = (struct rbrp_link){.build = build,
				   .group = group,
				   .slot_limit = slots,
				   .maps = build_alloc(build, count, sizeof *link->maps),
				   .slot_of = build_alloc(build, count, sizeof *link->slot_of),
				   .placements =
					   build_alloc(build, count, sizeof *link->placements)};
	if (!link->maps || !link->slot_of || !link->placements || !find_slabs(link) ||
	    !build_parallel(build, link->slabs.count, plan_slab, link) || !plan_root(link))
		return false;
	lay_out(link);
	return link->bytes <= MAX_GROUP_BYTES;
}

size_t rbrp_link_bytes(const struct rbrp_group *group)
{
	return group->link->bytes;
}

void rbrp_link_free(struct rbrp_group *group)
{
	struct rbrp_link *link = group->link;

	if (!link)
		return;
	for (size_t i = 0; i < link->slabs.count; i++) {
		build_free(link->build, link->slabs.items[i].first_block);
		build_free(link->build, link->slabs.items[i].second_block);
	}
	for (size_t i = 0; i < group->plan.partitions.count; i++)
		build_free(link->build, link->maps[i].block);
	array_free(link->build, &link->slabs);
	build_free(link->build, link->maps);
	build_free(link->build, link->slot_of);
	build_free(link->build, link->placements);
	build_free(link->build, link->starts);
	build_free(link->build, link);
	group->link = NULL;
}
