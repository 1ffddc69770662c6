#include "gfilter/arrays.h"

enum {
	KNOWN_RULES = 14,
	MAX_KNOWN_BITS = 14,
};

struct known_array {
	uint32_t count, target, rules[KNOWN_RULES];
};

static bool is_prefix(const struct weir_box *box, enum key_field axis)
{
	uint32_t span = box_span(box, axis);

	return !(span & (span + 1)) && !(span & key_field(&box->low, axis));
}

static bool all_prefix_pairs(const struct weir_box *boxes, uint32_t count, unsigned fields)
{
	if (fields & ~(1U << KEY_SRC | 1U << KEY_DST))
		return false;
	for (uint32_t i = 0; i < count; i++)
		if (!is_prefix(&boxes[i], KEY_SRC) || !is_prefix(&boxes[i], KEY_DST))
			return false;
	return true;
}

bool array_store_init(struct array_store *store, struct build *build, const struct weir_box *boxes,
		      uint32_t count)
{
	unsigned fields = narrowed_fields(boxes, count);

	*store = (struct array_store){
		.build = build,
		.boxes = boxes,
		.as_pairs = all_prefix_pairs(boxes, count, fields),
		.known_mask = low_bits(MIN_OF(bit_length(count), MAX_KNOWN_BITS)),
	};
	store->known = build_alloc(build, store->known_mask + 1, sizeof *store->known);
	return store->known && leaf_pool_init(&store->leaves, build, fields);
}

static bool note_gap(struct array_store *store, uint32_t start)
{
	unsigned words = -start % LINE_WORDS;

	return words < PAIR_WORDS || array_push(store->build, &store->gaps[words], start);
}

/* Finds room where the words lie on as few lines as their number allows. */
static bool place_words(struct array_store *store, uint32_t words, uint32_t *start)
{
	index_array *all = &store->pair_words;

	for (unsigned size = words; size < LINE_WORDS; size++) {
		if (store->gaps[size].count) {
			*start = store->gaps[size].items[--store->gaps[size].count];
			return note_gap(store, *start + words);
		}
	}
	uint32_t end = all->count, slack = -words % LINE_WORDS;
	uint32_t padding = end % LINE_WORDS > slack ? -end % LINE_WORDS : 0;

	if (all->count + padding + words >= ARRAY_FLAG)
		return build_fail(store->build, "the arrays need more than 2^31 words");
	if (!array_reserve(store->build, all, padding + words) ||
	    (padding && !note_gap(store, end)))
		return false;
	memset(all->items + end, 0, padding * sizeof *all->items);
	*start = end + padding;
	all->count = *start + words;
	return true;
}

static uint32_t prefix_code(uint32_t low, uint32_t high)
{
	uint32_t span = high - low;

	return low | (span ^ span >> 1);
}

static bool add_pairs(struct array_store *store, struct gfilter_rule_list list, uint32_t *start)
{
	if (!place_words(store, list.count * PAIR_WORDS, start))
		return false;
	uint32_t *src = store->pair_words.items + *start, *dst = src + list.count;
	uint32_t *label = dst + list.count;

	for (uint32_t i = 0; i < list.count; i++) {
		const struct weir_box *box = &store->boxes[list.rules[i]];

		src[i] = prefix_code(box->low.src, box->high.src);
		dst[i] = prefix_code(box->low.dst, box->high.dst);
		label[i] = list.rules[i] << PAIR_RULE_SHIFT |
			   (box->low.src == box->high.src ? PAIR_SRC_HOST : 0) |
			   (box->low.dst == box->high.dst ? PAIR_DST_HOST : 0);
	}
	return true;
}

static bool add_array(struct array_store *store, struct gfilter_rule_list list, uint32_t *target)
{
	if (store->as_pairs)
		return add_pairs(store, list, target);
	return leaf_pool_add(&store->leaves, store->boxes, NULL, list.rules, list.count, target);
}

static bool add_short_array(struct array_store *store, struct gfilter_rule_list list,
			    uint32_t *target)
{
	size_t bytes = list.count * sizeof *list.rules;
	uint64_t hash = 0;

	for (uint32_t i = 0; i < list.count; i++)
		hash = (hash + list.rules[i] + 1) * 0x9e3779b97f4a7c15;
	struct known_array *known = &store->known[hash >> 40 & store->known_mask];

	if (known->count != list.count || memcmp(known->rules, list.rules, bytes) != 0) {
		if (!add_array(store, list, &known->target))
			return false;
		known->count = list.count;
		memcpy(known->rules, list.rules, bytes);
	}
	*target = known->target;
	return true;
}

bool array_store_add(struct array_store *store, struct gfilter_rule_list list,
		     struct gfilter_entry *entry)
{
	uint32_t target = EMPTY_LEAF;

	if (list.count && !(list.count <= KNOWN_RULES ? add_short_array(store, list, &target)
						      : add_array(store, list, &target)))
		return false;
	*entry = (struct gfilter_entry){ARRAY_FLAG | target,
					store->as_pairs ? list.count << LINK_BITS : 0};
	return true;
}

void array_store_plan(const struct array_store *store, struct gfilter_image *header,
		      size_t *image_size)
{
	if (store->as_pairs)
		header->pairs =
			image_section(image_size, store->pair_words.count * sizeof(uint32_t));
	else
		header->leaves =
			leaf_section_plan(&store->leaves, store->leaves.blocks.count, image_size);
}

void array_store_write(const struct array_store *store, struct gfilter_image *image)
{
	if (!store->as_pairs)
		leaf_pool_write(&store->leaves, image, image->leaves, 0);
	else if (store->pair_words.count)
		memcpy((char *)image + image->pairs, store->pair_words.items,
		       store->pair_words.count * sizeof(uint32_t));
}
