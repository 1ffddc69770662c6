#include "hdcuts/leaves.h"

#include <xxhash.h>

/* The slot that names the list with these rules, or else the free one where it belongs. */
static uint32_t *find_slot(const struct leaf_lists *leaves, const uint32_t *rules, uint32_t count)
{
	for (size_t at = XXH3_64bits(rules, count * sizeof *rules);; at++) {
		uint32_t *slot = &leaves->table[at & (leaves->table_size - 1)];

		if (!*slot)
			return slot;
		const struct hdcuts_rule_list *list = &leaves->lists.items[*slot - 1];

		if (list->count == count &&
		    !memcmp(leaves->rules.items + list->first, rules, count * sizeof *rules))
			return slot;
	}
}

static bool grow_table(struct build *build, struct leaf_lists *leaves)
{
	build_free(build, leaves->table);
	leaves->table_size = MAX_OF(4 * leaves->table_size, 64);
	leaves->table = build_alloc(build, leaves->table_size, sizeof *leaves->table);
	if (!leaves->table)
		return false;
	for (size_t i = 0; i < leaves->lists.count; i++) {
		const struct hdcuts_rule_list *list = &leaves->lists.items[i];

		*find_slot(leaves, leaves->rules.items + list->first, list->count) = i + 1;
	}
	return true;
}

bool leaf_lists_add(struct build *build, struct leaf_lists *leaves, const uint32_t *rules,
		    uint32_t count, uint32_t *number)
{
	if (leaves->rules.count + count > (size_t)BLOCK_SLOTS << LEAF_BITS)
		return build_fail(build, "the leaves need more than 2^%d blocks", LEAF_BITS);
	if (2 * leaves->lists.count >= leaves->table_size && !grow_table(build, leaves))
		return false;
	uint32_t *slot = find_slot(leaves, rules, count);

	if (!*slot) {
		struct hdcuts_rule_list list = {.first = leaves->rules.count, .count = count};

		/* One more, so that even an empty list has an address. */
		if (!array_reserve(build, &leaves->rules, count + 1) ||
		    !array_push(build, &leaves->lists, list))
			return false;
		memcpy(leaves->rules.items + list.first, rules, count * sizeof *rules);
		leaves->rules.count += count;
		*slot = leaves->lists.count;
	}
	*number = *slot - 1;
	return true;
}

static bool pack_list(const struct leaf_lists *leaves, struct hdcuts_rule_list *list,
		      const struct weir_box *boxes, struct leaf_pool *pool)
{
	return leaf_pool_add(pool, boxes, NULL, leaves->rules.items + list->first, list->count,
			     &list->leaf);
}

/* After each leaf, fills what is left of its last block with the longest short leaves that fit. */
bool leaf_lists_pack(struct leaf_lists *leaves, const struct weir_box *boxes,
		     struct leaf_pool *pool)
{
	struct hdcuts_rule_list *lists = leaves->lists.items;
	/* For each length up to a block, the next list to look at. Longer lists count as a block.
	 */
	size_t next[BLOCK_SLOTS + 1] = {0}, count = leaves->lists.count;

	for (;;) {
		unsigned room = BLOCK_SLOTS - pool->open_slots, length = 0;

		for (unsigned n = 1; n <= BLOCK_SLOTS; n++) {
			while (next[n] < count && MIN_OF(lists[next[n]].count, BLOCK_SLOTS) != n)
				next[n]++;
			if (next[n] < count && (n <= room || !length || length > room))
				length = n;
		}
		if (!length)
			return true;
		if (!pack_list(leaves, &lists[next[length]++], boxes, pool))
			return false;
	}
}
