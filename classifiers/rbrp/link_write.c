#include "rbrp/link_plan.h"

enum {
	LARGE_BYTES = 2 << 20
};

static void write_slab_entries(const struct rbrp_link *link, const struct slab *slab,
			       struct window directory)
{
	uint32_t *entries =
		link->words + link->entries_at / 4 + (slab->intervals_before << link->entry_bits);

	for (uint32_t i = 0; i < slab->intervals; i++)
		memcpy(entries + (i << link->entry_bits), &directory, sizeof directory);
	for (uint32_t slot = 0; slot < slab->slot_count; slot++) {
		const struct class_map *map = &link->maps[slab->first + slot];
		uint16_t *cell =
			(uint16_t *)entries + offsetof(struct slab_entry, classes) / 2 + slot;

		for (uint32_t i = 0, j = 0; i < slab->intervals; i++) {
			j += j + 1 < map->intervals && map->starts[j + 1] == slab->first_starts[i];
			cell[(size_t)i * 2 << link->entry_bits] = map->classes[j];
		}
	}
}

/* After a merge the table has a column for each merged class, copied from the old one's. */
static bool write_pair_table(const struct rbrp_link *link, const struct partition_tables *tables,
			     const struct class_map *slot, uint16_t *to)
{
	const uint16_t *from = image_at(tables, tables->pair_table);
	struct class_map own = own_map(tables);

	if (!slot->block) {
		memcpy(to, from, sizeof *to * tables->second_classes * own.class_count);
		return true;
	}
	uint16_t *columns = build_alloc(link->build, slot->class_count, sizeof *columns);

	if (!columns)
		return false;
	rbrp_merge_translate(slot, &own, columns);
	for (uint32_t row = 0; row < tables->second_classes; row++, from += own.class_count)
		for (uint32_t column = 0; column < slot->class_count; column++)
			*to++ = from[columns[column]];
	build_free(link->build, columns);
	return true;
}

static void write_partition_entries(const struct rbrp_link *link, const struct slab *slab,
				    uint32_t partition, struct partition_entry *entries)
{
	const struct partition_tables *tables = link->group->tables[partition];
	const struct rbrp_placement *place = &link->placements[partition];
	const uint16_t *second_class = image_at(tables, tables->second_class);
	const uint16_t *side_class = image_at(tables, tables->side_class);
	uint32_t width = slot_map(link, slab, partition)->class_count;
	struct partition_entry entry = tables->entry;

	entry.body = place->body / 4;
	entry.pair_row_cell = place->pair_table / 2;
	entry.side_row_cell += place->body / 2;
	entry.main_table_cell += place->body / 2;
	entry.slot = link->slot_of[partition];
	for (uint32_t i = 0; i < tables->second_intervals; i++) {
		entries[i] = entry;
		entries[i].pair_row_cell += second_class[i] * width;
		entries[i].side_row_cell += side_class[i] * tables->side_columns;
	}
}

static void write_body(const struct rbrp_link *link, uint32_t partition)
{
	const struct partition_tables *tables = link->group->tables[partition];
	const struct rbrp_partition *rules = &link->group->plan.partitions.items[partition];
	uint32_t *body = link->words + link->placements[partition].body / 4;

	memcpy(body - 1 - rules->count, rules->members, rules->count * sizeof *body);
	body[-1] = WEIR_NO_MATCH;
	memcpy(body, image_at(tables, tables->body), tables->bytes - tables->body);
}

/* Task 0 writes the root search, and each other task a slab. */
static bool write_part(void *context, size_t index, unsigned thread)
{
	struct rbrp_link *link = context;

	(void)thread;
	if (!index) {
		link->root = rbrp_search_write(&link->search, link->words, 0, link->entries_at / 4,
					       link->entry_bits);
		return true;
	}
	const struct slab *slab = &link->slabs.items[index - 1];
	struct partition_entry *entries = (void *)(link->words + slab->entries_at / 4);

	write_slab_entries(link, slab,
			   rbrp_search_write(&slab->search, link->words, slab->search_at / 4,
					     slab->entries_at / 4, __builtin_ctz(LINE_WORDS)));
	for (uint32_t i = slab->first; i < slab->first + slab->count; i++) {
		const struct partition_tables *tables = link->group->tables[i];

		write_partition_entries(link, slab, i, entries);
		entries += tables->second_intervals;
		if (!write_pair_table(link, tables, slot_map(link, slab, i),
				      (uint16_t *)link->words + link->placements[i].pair_table / 2))
			return false;
		write_body(link, i);
	}
	return true;
}

bool rbrp_link_write(const struct rbrp_group *group, void *image, struct group_header *header)
{
	struct rbrp_link *link = group->link;

	link->words = (uint32_t *)((char *)image + header->start);
	if (!build_parallel(link->build, link->slabs.count + 1, write_part, link))
		return false;
	header->first_directory = link->root;
	header->first_rule = group->count ? group->members[0] : WEIR_NO_MATCH;
	header->first_field = group->plan.first_field;
	header->entry_bits = link->entry_bits;
	header->large = link->bytes > LARGE_BYTES;
	for (size_t i = 0; i < group->plan.partitions.count; i++) {
		const struct extension *extension =
			image_at(group->tables[i], group->tables[i]->body);

		header->extended |= extension->tag_intervals != 0;
	}
	return true;
}
