/* Splits the address ranges that are not prefixes, so that they cut well and fit leaf slots. */
#include "forest/pieces.h"

enum {
	MAX_PIECES = 4 * BLOCK_SLOTS
};

/*
 * A short range across a round boundary has few bits that all its keys share, so a cut would
 * copy it into many children. Its two sides each fill over half of a prefix.
 */
static unsigned split_at_boundary(struct weir_box *parts, unsigned count, enum key_field field)
{
	uint32_t low = key_field(&parts->low, field), high = key_field(&parts->high, field);
	uint32_t half = low == high ? 0 : UINT32_MAX >> __builtin_clz(low ^ high) >> 1;

	if (high - low >= half / 2)
		return count;
	for (unsigned i = 0; i < count; i++) {
		parts[count + i] = parts[i];
		key_set_field(&parts[i].high, field, low | half);
		key_set_field(&parts[count + i].low, field, high & ~half);
	}
	return 2 * count;
}

static bool is_prefix(uint32_t low, uint32_t high)
{
	uint32_t open = low ^ high;

	return !(open & (open + 1)) && !(low & open);
}

static unsigned split(const struct weir_box *box, struct weir_box pieces[MAX_PIECES])
{
	struct weir_box sides[4] = {*box};
	unsigned side_count =
		split_at_boundary(sides, split_at_boundary(sides, 1, KEY_SRC), KEY_DST);
	unsigned count = 0;

	for (unsigned i = 0; i < side_count; i++)
		count += leaf_split_box(&sides[i], pieces + count);
	return count;
}

static bool is_blanket(const struct weir_box *box)
{
	struct weir_box whole = box_everything();

	whole.low.tag = box->low.tag;
	whole.high.tag = box->high.tag;
	return memcmp(box, &whole, sizeof whole) == 0;
}

/* Returns how many tags had none before. */
static unsigned lay_blanket(struct pieces *pieces, const struct weir_box *box, uint32_t rule)
{
	unsigned tags = 0;

	for (unsigned tag = box->low.tag; tag <= box->high.tag; tag++) {
		tags += pieces->blankets[tag] == WEIR_NO_MATCH;
		pieces->blankets[tag] = MIN_OF(pieces->blankets[tag], rule);
	}
	return tags;
}

bool pieces_make(struct build *build, const struct weir_box *boxes, uint32_t count,
		 struct pieces *pieces)
{
	struct weir_box scratch[MAX_PIECES];
	uint32_t end = 0;
	bool renumbered = false;

	*pieces = (struct pieces){.boxes = boxes};
	memset(pieces->blankets, 0xff, sizeof pieces->blankets);
	for (uint32_t i = 0, bare_tags = TAGS; i < count && bare_tags; i++) {
		const struct weir_box *box = &boxes[i];
		bool whole = is_prefix(box->low.src, box->high.src) &&
			     is_prefix(box->low.dst, box->high.dst);

		if (is_blanket(box)) {
			bare_tags -= lay_blanket(pieces, box, i);
			continue;
		}
		pieces->count += whole ? 1 : split(box, scratch);
		end = i + 1;
		renumbered |= pieces->count != end;
	}
	pieces->fields = narrowed_fields(boxes, end);
	if (!renumbered)
		return true;

	struct weir_box *split_boxes = build_alloc(build, pieces->count, sizeof *split_boxes);
	uint32_t *rules = build_alloc(build, pieces->count, sizeof *rules);

	if (!split_boxes || !rules)
		return false;
	for (uint32_t rule = 0, next = 0; rule < end; rule++)
		for (unsigned left =
			     is_blanket(&boxes[rule]) ? 0 : split(&boxes[rule], split_boxes + next);
		     left; left--)
			rules[next++] = rule;
	pieces->boxes = split_boxes;
	pieces->rules = rules;
	return true;
}
