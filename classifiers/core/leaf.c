#include "core/leaf.h"

static uint32_t *label_of(struct leaf_pool *pool, unsigned slot)
{
	return &pool->labels.items[pool->blocks.count - 1].label[slot];
}

static void set_label(struct leaf_pool *pool, unsigned slot, uint32_t label)
{
	struct leaf_block *block = &pool->blocks.items[pool->blocks.count - 1];

	*label_of(pool, slot) = label;
	if (!pool->labels_apart) {
		block->low[slot].context = (uint16_t)label;
		block->span[slot].context = (uint16_t)(label >> 16);
	}
}

static bool open_block(struct leaf_pool *pool)
{
	if (pool->blocks.count >> LEAF_BITS)
		return build_fail(pool->build, "the leaves need more than 2^%d blocks", LEAF_BITS);
	if (!array_push(pool->build, &pool->blocks, (struct leaf_block){0}) ||
	    !array_push(pool->build, &pool->labels, (struct leaf_labels){0}))
		return false;
	for (unsigned slot = 0; slot < BLOCK_SLOTS; slot++)
		set_label(pool, slot, NO_LABEL);
	pool->open_slots = 0;
	return true;
}

bool leaf_pool_init(struct leaf_pool *pool, struct build *build, unsigned fields)
{
	*pool = (struct leaf_pool){.build = build, .labels_apart = fields >> KEY_CONTEXT & 1};
	if (!open_block(pool))
		return false;
	pool->open_slots = BLOCK_SLOTS;
	return true;
}

static unsigned split_address(struct weir_box *parts, unsigned count, enum key_field field)
{
	uint32_t span = box_span(parts, field);

	if (span <= UINT16_MAX || (uint16_t)span == UINT16_MAX)
		return count;
	uint32_t remainder = key_field(&parts->low, field) + (span & ~(uint32_t)UINT16_MAX);

	for (unsigned i = 0; i < count; i++) {
		parts[count + i] = parts[i];
		key_set_field(&parts[i].high, field, remainder - 1);
		key_set_field(&parts[count + i].low, field, remainder);
	}
	return 2 * count;
}

unsigned leaf_split_box(const struct weir_box *box, struct weir_box parts[BLOCK_SLOTS])
{
	parts[0] = *box;
	return split_address(parts, split_address(parts, 1, KEY_SRC), KEY_DST);
}

static struct weir_key span_of(const struct weir_box *box)
{
	uint64_t low[2], high[2];
	struct weir_key span;

	/* No field borrows from the next, since each high bound is at least its low bound. */
	memcpy(low, &box->low, sizeof low);
	memcpy(high, &box->high, sizeof high);
	high[0] -= low[0];
	high[1] -= low[1];
	memcpy(&span, high, sizeof span);
	return span;
}

static void fill_slot(struct leaf_pool *pool, const struct weir_box *box, uint32_t rule)
{
	struct leaf_block *block = &pool->blocks.items[pool->blocks.count - 1];
	unsigned slot = pool->open_slots++;

	block->low[slot] = box->low;
	block->span[slot] = span_of(box);
	set_label(pool, slot, rule * 2);
}

/* A rule may come as several boxes, so its number alone does not tell. */
static bool open_block_has(struct leaf_pool *pool, const struct weir_box *box, uint32_t rule)
{
	const struct leaf_block *block = &pool->blocks.items[pool->blocks.count - 1];
	struct weir_key span = span_of(box);
	size_t bytes = pool->labels_apart ? sizeof span : offsetof(struct weir_key, context);

	for (unsigned slot = 0; slot < pool->open_slots; slot++)
		if (*label_of(pool, slot) == rule * 2 &&
		    memcmp(&block->low[slot], &box->low, bytes) == 0 &&
		    memcmp(&block->span[slot], &span, bytes) == 0)
			return true;
	return false;
}

/* Puts the leaf into the last block if what that block lacks of it fits there. */
static bool share_block(struct leaf_pool *pool, const struct weir_box *boxes, const uint32_t *rules,
			const uint32_t *members, size_t count)
{
	struct weir_box parts[BLOCK_SLOTS];
	uint32_t missing[BLOCK_SLOTS];
	unsigned missing_count = 0;

	if (pool->open_slots == BLOCK_SLOTS || count > BLOCK_SLOTS)
		return false;
	for (size_t i = 0; i < count; i++) {
		const struct weir_box *box = &boxes[members[i]];

		if (leaf_split_box(box, parts) > 1)
			return false;
		if (!open_block_has(pool, box, rules ? rules[members[i]] : members[i]))
			missing[missing_count++] = members[i];
	}
	if (pool->open_slots + missing_count > BLOCK_SLOTS)
		return false;
	for (unsigned i = 0; i < missing_count; i++)
		fill_slot(pool, &boxes[missing[i]], rules ? rules[missing[i]] : missing[i]);
	return true;
}

bool leaf_pool_add(struct leaf_pool *pool, const struct weir_box *boxes, const uint32_t *rules,
		   const uint32_t *members, size_t count, uint32_t *leaf)
{
	*leaf = EMPTY_LEAF;
	if (!count)
		return true;
	bool shared = share_block(pool, boxes, rules, members, count);

	if (!shared && !open_block(pool))
		return false;
	*leaf = pool->blocks.count - 1;
	for (size_t i = 0; i < count && !shared; i++) {
		struct weir_box parts[BLOCK_SLOTS];
		unsigned part_count = leaf_split_box(&boxes[members[i]], parts);

		for (unsigned part = 0; part < part_count; part++) {
			if (pool->open_slots == BLOCK_SLOTS) {
				set_label(pool, BLOCK_SLOTS - 1,
					  *label_of(pool, BLOCK_SLOTS - 1) | 1);
				if (!open_block(pool))
					return false;
			}
			fill_slot(pool, &parts[part], rules ? rules[members[i]] : members[i]);
		}
	}
	return true;
}

struct leaf_section leaf_section_plan(const struct leaf_pool *pool, size_t blocks,
				      size_t *image_size)
{
	struct leaf_section section = {.count = blocks};

	blocks += LEAF_OVERRUN;
	/* Aligned to its size, a block is the pair of lines that Intel's prefetcher fetches. */
	*image_size += -*image_size % sizeof(struct leaf_block);
	section.blocks = image_section(image_size, blocks * sizeof(struct leaf_block));
	if (pool->labels_apart)
		section.labels = image_section(image_size, blocks * sizeof(struct leaf_labels));
	return section;
}

static void write_blocks(const struct leaf_pool *pool, size_t count, void *image,
			 struct leaf_section section, size_t first_block)
{
	memcpy((char *)image + section.blocks + first_block * sizeof(struct leaf_block),
	       pool->blocks.items, count * sizeof(struct leaf_block));
	if (section.labels)
		memcpy((char *)image + section.labels + first_block * sizeof(struct leaf_labels),
		       pool->labels.items, count * sizeof(struct leaf_labels));
}

void leaf_pool_write(const struct leaf_pool *pool, void *image, struct leaf_section section,
		     size_t first_block)
{
	write_blocks(pool, pool->blocks.count, image, section, first_block);
	if (first_block + pool->blocks.count == section.count)
		for (size_t i = 0; i < LEAF_OVERRUN; i++)
			write_blocks(pool, 1, image, section, section.count + i);
}
