#include "rbrp/blocks.h"

enum {
	BIN_SHIFT = 16,
	BINS = 1 << (32 - BIN_SHIFT),
	/* A block is cut if it has more rules, and the cut copies fewer than one in FEW_COPIES_IN.
	 */
	BLOCK_RULES = 8192,
	FEW_COPIES_IN = 8,
};

struct histogram {
	struct build *build;
	enum key_field field;
	partition_array *blocks;
	/* How many rules start, and how many end, before each bin. */
	uint32_t started[BINS + 1], ended[BINS + 1];
	uint32_t block_of[BINS];
};

/* The best bin boundary near the middle third of the rules in bins `first` to `end` - 1, or 0. */
static uint32_t best_boundary(const struct histogram *histogram, uint32_t first, uint32_t end)
{
	const uint32_t *started = histogram->started;
	uint32_t third = (started[end] - started[first]) / 3, best = 0;
	uint64_t least = UINT64_MAX;

	for (uint32_t bin = first + 1; bin < end && started[bin - 1] < started[end] - third;
	     bin++) {
		if (started[bin + 1] <= started[first] + third || started[bin] == started[first] ||
		    started[bin] == started[end])
			continue;
		uint64_t score = cut_score(started[bin] - histogram->ended[bin], bin << BIN_SHIFT);

		if (score < least) {
			least = score;
			best = bin;
		}
	}
	return best;
}

/* The block gets room for its members, and a count of zero. */
static bool add_block(struct histogram *histogram, uint32_t first, uint32_t end, uint32_t count)
{
	struct rbrp_partition block = {box_everything(), build_alloc(histogram->build, count, 4), 0,
				       0};

	key_set_field(&block.region.low, histogram->field, first << BIN_SHIFT);
	key_set_field(&block.region.high, histogram->field, ((uint64_t)end << BIN_SHIFT) - 1);
	for (uint32_t bin = first; bin < end; bin++)
		histogram->block_of[bin] = histogram->blocks->count;
	return block.members && array_push(histogram->build, histogram->blocks, block);
}

static bool cut_bins(struct histogram *histogram, uint32_t first, uint32_t end)
{
	uint32_t count = histogram->started[end] - histogram->ended[first];
	uint32_t bin = count > BLOCK_RULES ? best_boundary(histogram, first, end) : 0;

	if (!bin || histogram->started[bin] - histogram->ended[bin] >= count / FEW_COPIES_IN)
		return add_block(histogram, first, end, count);
	return cut_bins(histogram, first, bin) && cut_bins(histogram, bin, end);
}

bool rbrp_blocks_whole(struct build *build, const uint32_t *members, uint32_t count,
		       partition_array *blocks)
{
	struct rbrp_partition block = {box_everything(), build_alloc(build, count, 4), count, 0};

	if (!block.members)
		return false;
	memcpy(block.members, members, count * sizeof *members);
	return array_push(build, blocks, block);
}

bool rbrp_blocks_cut(struct build *build, const struct weir_box *boxes, const uint32_t *members,
		     uint32_t count, enum key_field field, partition_array *blocks)
{
	if (count <= BLOCK_RULES)
		return rbrp_blocks_whole(build, members, count, blocks);
	struct histogram *histogram = build_alloc(build, 1, sizeof *histogram);

	if (!histogram)
		return false;
	histogram->build = build;
	histogram->field = field;
	histogram->blocks = blocks;
	for (uint32_t i = 0; i < count; i++) {
		histogram->started[(key_word(&boxes[members[i]].low, field) >> BIN_SHIFT) + 1]++;
		histogram->ended[(key_word(&boxes[members[i]].high, field) >> BIN_SHIFT) + 1]++;
	}
	for (uint32_t bin = 1; bin <= BINS; bin++) {
		histogram->started[bin] += histogram->started[bin - 1];
		histogram->ended[bin] += histogram->ended[bin - 1];
	}
	if (!cut_bins(histogram, 0, BINS))
		return false;
	for (uint32_t i = 0; i < count; i++) {
		const struct weir_box *box = &boxes[members[i]];
		uint32_t first = histogram->block_of[key_word(&box->low, field) >> BIN_SHIFT];
		uint32_t last = histogram->block_of[key_word(&box->high, field) >> BIN_SHIFT];

		for (struct rbrp_partition *block = blocks->items + first; first <= last;
		     first++, block++)
			block->members[block->count++] = members[i];
	}
	build_free(build, histogram);
	return true;
}
