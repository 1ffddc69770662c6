/*
 * A rule's width is judged by the bits that tell the rules apart, not by its prefix length. If
 * all rules lie inside one /16, a /16 is as wide as a wildcard.
 */
#include "forest/group.h"

#include <math.h>

static key_bits bits_of_fields(unsigned fields)
{
	struct weir_key key = {0};

	for (enum key_field f = 0; f < KEY_FIELD_COUNT; f++)
		if (fields >> f & 1)
			key_set_field(&key, f, key_field_max(f));
	return bits_of_key(&key);
}

/* The cut that would part the rules into pairs on these bits, if wide rules were not there. */
static bool trial_cut(struct cut_chooser *chooser, const struct pieces *pieces,
		      struct forest_group all, struct forest_grouping grouping,
		      struct cut_choice *cut)
{
	size_t size = cut_sample_size(all.count), count = 0;
	struct pattern *patterns = build_alloc(chooser->build, size, sizeof *patterns);
	key_bits allowed = bits_of_fields(grouping.fields);

	if (!patterns)
		return false;
	for (size_t i = 0; i < size; i++) {
		patterns[count] = pattern_of_box(
			&pieces->boxes[all.members[cut_sample_index(i, size, all.count)]]);
		count += bits_any(patterns[count].known & allowed);
	}
	size_t represented = count * all.count / size;
	struct cut_limits limits = {
		.max_bits = MIN_OF((unsigned)log2((double)represented + 8), MAX_CUT_BITS),
		.max_copies = INFINITY,
		.shed_above = (float)(1U << grouping.open_bits),
	};
	bool chosen = !count || cut_choose_by_sample(chooser, patterns, count, represented,
						     ~allowed, limits, cut);

	build_free(chooser->build, patterns);
	return chosen;
}

bool group_split(struct cut_chooser *chooser, const struct pieces *pieces, struct forest_group all,
		 struct forest_grouping grouping, struct forest_split *split)
{
	struct forest_group *taken = &split->taken, *left = &split->left;
	struct cut_choice cut = {0};

	*taken = (struct forest_group){build_alloc(chooser->build, all.count, sizeof *all.members),
				       0};
	*left = (struct forest_group){build_alloc(chooser->build, all.count, sizeof *all.members),
				      0};
	if (!taken->members || !left->members ||
	    (grouping.fields && !trial_cut(chooser, pieces, all, grouping, &cut)))
		return false;

	/* Of a cut with few bits, a rule must still fix some. */
	unsigned bits = bits_count(cut.mask), open_bits = MIN_OF(grouping.open_bits, bits * 2 / 3);

	for (size_t i = 0; i < all.count; i++) {
		key_bits open = cut.mask & ~pattern_of_box(&pieces->boxes[all.members[i]]).known;
		struct forest_group *side =
			!bits_any(open) || bits_count(open) <= open_bits ? taken : left;

		side->members[side->count++] = all.members[i];
	}
	split->merit = bits ? (double)taken->count / pow(BLOCK_SLOTS + cut.rivals, 0.15) : 0;
	return true;
}

void split_free(struct build *build, struct forest_split *split)
{
	build_free(build, split->taken.members);
	build_free(build, split->left.members);
}
