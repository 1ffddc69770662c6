/*
 * Which fields a node cuts, and how finely.
 *
 * HiCuts takes the field on which the rules have the most distinct ranges. HyperCuts takes each
 * field that has at least the mean number. Both then double the children, on whichever of their
 * fields that helps most, for as long as the space factor permits.
 */
#include "hdcuts/grid.h"

enum {
	ADDRESS_FIELDS = 1 << KEY_SRC | 1 << KEY_DST,
	MAX_CHILDREN = 1 << WIDE_SLICE_WIDTH
};

/* Further doublings are kept only if they shrink the mean child to this share. */
static const double WORTHWHILE = 0.9;
/* Subset_Small's "serious" replication: copies for each rule, in one cut. */
static const double SERIOUS_REPLICATION = 2;

/* The fields under consideration, with the most distinct ranges first. */
struct ranking {
	enum key_field fields[KEY_FIELD_COUNT];
	uint32_t distinct[KEY_FIELD_COUNT];
	unsigned count;
};

struct hdcuts_outcome {
	uint64_t copies;
	uint32_t largest;
	double mean;
};

static struct key_range range_in_cell(const struct hdcuts_draft *tree, const struct subspace *space,
				      uint32_t index, enum key_field field)
{
	struct key_range cell = box_range(&space->cell, field);
	struct key_range part =
		range_clip(box_range(&tree->boxes[space->rules[index]], field), cell);

	return (struct key_range){part.low - cell.low, part.high - cell.low};
}

/* tree->seen has room for four values a rule. */
static uint32_t distinct_ranges(struct hdcuts_draft *tree, const struct subspace *space,
				enum key_field field)
{
	unsigned bits = 33 - __builtin_clz(space->count);
	uint64_t *seen = tree->seen.items;
	uint32_t distinct = 0;

	memset(seen, 0, sizeof *seen << bits);
	for (uint32_t i = 0; i < space->count; i++) {
		struct key_range range = range_in_cell(tree, space, i, field);
		/* Zero would be a range that ends before it starts. */
		uint64_t value = (uint64_t)~range.low << 32 | range.high;
		size_t at = (value ^ value >> 29) * 0x9e3779b97f4a7c15 >> (64 - bits);

		while (seen[at] && seen[at] != value)
			at = (at + 1) & ((1U << bits) - 1);
		distinct += !seen[at];
		seen[at] = value;
	}
	return distinct;
}

static struct ranking rank_fields(struct hdcuts_draft *tree, const struct subspace *space,
				  unsigned fields)
{
	struct ranking ranking = {0};

	for (enum key_field f = 0; f < KEY_FIELD_COUNT; f++) {
		if (!(fields >> f & 1))
			continue;
		uint32_t distinct = distinct_ranges(tree, space, f);
		unsigned at = ranking.count++;

		for (; at && ranking.distinct[at - 1] < distinct; at--) {
			ranking.fields[at] = ranking.fields[at - 1];
			ranking.distinct[at] = ranking.distinct[at - 1];
		}
		ranking.fields[at] = f;
		ranking.distinct[at] = distinct;
	}
	return ranking;
}

/* How many of the leading fields HyperCuts takes. */
static unsigned fields_above_mean(const struct ranking *ranking)
{
	uint64_t sum = 0;
	unsigned count = 0;

	for (unsigned i = 0; i < ranking->count; i++)
		sum += ranking->distinct[i];
	while (count < MIN_OF(ranking->count, CUT_FIELDS) &&
	       (uint64_t)ranking->distinct[count] * ranking->count >= sum)
		count++;
	return count;
}

/* False if the cut takes too much space. */
static bool evaluate(struct hdcuts_draft *tree, const struct subspace *space,
		     const struct hdcuts_cut *cut, struct hdcuts_outcome *outcome)
{
	uint32_t children = cut_children(cut), *sizes = tree->sizes.items;

	*outcome = (struct hdcuts_outcome){.copies = cut_copies(cut, space->count)};
	if (children > MAX_CHILDREN || outcome->copies > UINT32_MAX ||
	    (double)(outcome->copies + children) > tree->space_factor * space->count ||
	    (double)(outcome->copies + children) > space->allowance)
		return false;
	cut_count(cut, space->count, sizes);
	for (uint32_t child = 0; child < children; child++)
		outcome->largest = MAX_OF(outcome->largest, sizes[child]);
	outcome->mean = cut_mean_size(cut, space->count, sizes);
	return true;
}

static bool can_double(const struct hdcuts_cut *cut, unsigned index)
{
	for (unsigned i = 0; i < CUT_FIELDS; i++)
		if (i != index && cut->axes[i].width > NARROW_SLICE_WIDTH &&
		    cut->axes[index].width == NARROW_SLICE_WIDTH)
			return false;
	return cut->axes[index].shift > 0;
}

/* Doubles the children on the axis where that helps most. False if there is room on none. */
static bool double_best(struct hdcuts_draft *tree, const struct subspace *space,
			struct hdcuts_cut *cut, struct hdcuts_outcome *best)
{
	const struct hdcuts_cut before = *cut;
	bool found = false;

	for (unsigned i = 0; i < CUT_FIELDS; i++) {
		struct hdcuts_cut trial = before;
		struct hdcuts_outcome outcome;

		if (!can_double(&trial, i))
			continue;
		trial.axes[i].width++;
		trial.axes[i].shift--;
		if (evaluate(tree, space, &trial, &outcome) &&
		    (!found ||
		     outcome.mean * (double)outcome.copies < best->mean * (double)best->copies)) {
			*cut = trial;
			*best = outcome;
			found = true;
		}
	}
	return found;
}

static struct hdcuts_axis open_axis(struct hdcuts_draft *tree, const struct subspace *space,
				    unsigned index, enum key_field field)
{
	struct key_range *ranges = tree->ranges[index].items;

	for (uint32_t i = 0; i < space->count; i++)
		ranges[i] = range_in_cell(tree, space, i, field);
	return (struct hdcuts_axis){field, 0, __builtin_popcount(box_span(&space->cell, field)),
				    ranges};
}

/* Cuts `count` fields of the ranking, from `first` on. Returns the copies, or 0 for no cut. */
static uint64_t cut_fields(struct hdcuts_draft *tree, const struct subspace *space,
			   const struct ranking *ranking, unsigned first, unsigned count,
			   struct hdcuts_cut *cut)
{
	struct hdcuts_outcome outcome = {0}, kept = {.largest = space->count, .mean = space->count};
	struct hdcuts_cut trial = {0};
	/* A leaf of one block is the cheapest to search, so use the space that there is. */
	uint32_t goal = MIN_OF(tree->settings->leaf_rules, BLOCK_SLOTS);

	*cut = trial;
	for (unsigned i = 0; i < count && ranking->distinct[first + i] > 1; i++)
		trial.axes[i] = open_axis(tree, space, i, ranking->fields[first + i]);
	while (kept.largest > goal && double_best(tree, space, &trial, &outcome)) {
		if (outcome.mean < kept.mean * (kept.copies ? WORTHWHILE : 1) ||
		    outcome.largest <= goal) {
			*cut = trial;
			kept = outcome;
		}
	}
	for (struct hdcuts_axis *axis = cut->axes, *last = axis + CUT_FIELDS - 1; axis < last;
	     axis++) {
		struct hdcuts_axis wide = *axis;

		if (wide.width > NARROW_SLICE_WIDTH) {
			*axis = *last;
			*last = wide;
		}
	}
	return kept.copies;
}

/* The paper's first phase. False when it is time to switch. */
static bool cut_addresses(struct hdcuts_draft *tree, const struct subspace *space,
			  struct hdcuts_cut *cut)
{
	if (space->count < tree->settings->switch_rules)
		return false;
	struct ranking ranking = rank_fields(tree, space, ADDRESS_FIELDS);

	if (tree->subset == SUBSET_SMALL) {
		uint64_t copies = cut_fields(tree, space, &ranking, 0, ranking.count, cut);

		return copies && (double)copies <= SERIOUS_REPLICATION * space->count;
	}
	return ranking.fields[0] == (tree->subset == SUBSET_SA ? KEY_DST : KEY_SRC) &&
	       cut_fields(tree, space, &ranking, 0, 1, cut);
}

static bool reserve_scratch(struct hdcuts_draft *tree, uint32_t rules)
{
	double children = MIN_OF(tree->space_factor * rules, MAX_CHILDREN);

	for (unsigned i = 0; i < CUT_FIELDS; i++)
		if (!array_reserve(tree->build, &tree->ranges[i], rules))
			return false;
	return array_reserve(tree->build, &tree->seen, 4 * (size_t)rules) &&
	       array_reserve(tree->build, &tree->sizes, (size_t)children);
}

bool choose_cut(struct hdcuts_draft *tree, struct subspace *space, struct hdcuts_cut *cut)
{
	if (!reserve_scratch(tree, space->count))
		return false;
	if (!space->all_fields && cut_addresses(tree, space, cut))
		return true;
	space->all_fields = true;

	struct ranking ranking = rank_fields(tree, space, tree->settings->fields);
	unsigned count =
		tree->settings->cutting == CUTTING_HICUTS ? 1 : fields_above_mean(&ranking);

	if (cut_fields(tree, space, &ranking, 0, count, cut))
		return true;
	/* Ranges can be distinct and yet overlap so much that no cut of them fits. */
	for (unsigned next = count; next < ranking.count; next++)
		if (cut_fields(tree, space, &ranking, next, 1, cut))
			break;
	return true;
}
