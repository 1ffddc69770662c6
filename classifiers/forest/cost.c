#include "forest/cost.h"

#include "core/lines.h"
#include "core/random.h"

enum {
	MAX_KEYS = 2048
};

bool judge_init(struct judge *judge, struct build *build, const struct pieces *pieces)
{
	size_t count = MIN_OF(MAX_KEYS, (pieces->count / 16 + 1) * WEIR_BURST);

	*judge = (struct judge){build, build_alloc(build, count, sizeof *judge->keys), count, {0}};
	if (judge->keys)
		random_traffic(pieces->boxes, pieces->count, judge->keys, count);
	return judge->keys != NULL;
}

/* What a line costs beyond a first-level hit, with the burst's misses overlapped. */
static double line_cycles(size_t table_bytes)
{
	double bytes = (double)table_bytes;

	return 0.5 * bytes / (bytes + 0x1p16) + 3 * bytes / (bytes + 0x1p21) +
	       10 * bytes / (bytes + 0x1p25);
}

static double cycles_of(const struct judge *judge, const struct forest *forest, size_t size)
{
	struct lookup_effort effort =
		estimate_effort(forest_lookup_counting, forest, judge->keys, judge->key_count);

	return effort.cycles + effort.lines * line_cycles(size);
}

bool judge_draft(struct judge *judge, const struct draft_forest *draft, double *cycles)
{
	struct forest header;
	size_t size;

	if (!image_plan(judge->build, draft, &header, &size))
		return false;
	if (size + LINE_BYTES > judge->image.capacity) {
		array_free(judge->build, &judge->image);
		if (!array_reserve(judge->build, &judge->image, size + size / 8 + LINE_BYTES))
			return false;
	}
	struct forest *forest =
		(struct forest *)(judge->image.items + -(uintptr_t)judge->image.items % LINE_BYTES);

	image_fill(forest, &header, draft);
	*cycles = cycles_of(judge, forest, size);
	return true;
}

void judge_waves(const struct judge *judge, struct forest *forest, size_t size)
{
	double best = cycles_of(judge, forest, size);

	for (struct forest_tree *tree = forest->trees; tree < forest->trees + forest->tree_count;
	     tree++) {
		tree->shallow = true;
		double shallow = cycles_of(judge, forest, size);

		tree->shallow = shallow < best;
		best = MIN_OF(best, shallow);
	}
	for (struct forest_tree *tree = forest->trees;
	     tree + 1 < forest->trees + forest->tree_count; tree++) {
		tree->ends_wave = false;
		double joined = cycles_of(judge, forest, size);

		tree->ends_wave = joined >= best;
		best = MIN_OF(best, joined);
	}
}
