#include "hdcuts/tree.h"

enum {
	SETTING_LEAF,
	SETTING_THRESH_LARGE,
	SETTING_SPACE,
	SETTING_SWITCH,
	SETTING_CUTTING
};

static const char *const cutting_names[] = {[CUTTING_HYBRID] = "hybrid",
					    [CUTTING_HICUTS] = "hicuts",
					    [CUTTING_HYPERCUTS] = "hypercuts",
					    NULL};

static const struct engine_setting settings[] = {
	[SETTING_LEAF] = {"leaf", 8, 1, 1024},
	[SETTING_THRESH_LARGE] = {"thresh_large", 0.05, 0, 1, .real = true},
	[SETTING_SPACE] = {"space", 4, 2, 64, .real = true},
	[SETTING_SWITCH] = {"switch", 32, 0, WEIR_MAX_BOXES},
	[SETTING_CUTTING] = {"cutting", CUTTING_HYBRID, .words = cutting_names},
	{0},
};

enum {
	/* A subset is minor if it has less than one rule in this many. */
	MINOR_SHARE = 32,
	MAX_SPACE_BONUS = 8
};

struct hdcuts_builder {
	uint32_t rule_count;
	struct tree_settings settings;
	struct hdcuts_image header;
	/* These two go with header.trees. */
	struct hdcuts_draft trees[MAX_TREES];
	index_array rules[MAX_TREES];
};

/* A subset gets the next tree when its first rule comes. Plain cutting has only one subset. */
static bool partition(struct hdcuts_builder *builder, struct build *build,
		      const struct weir_box *boxes, uint32_t count)
{
	struct hdcuts_image *header = &builder->header;

	for (uint32_t rule = 0; rule < count; rule++) {
		enum subset subset = SUBSET_LARGE;
		unsigned index = 0;

		if (builder->settings.cutting == CUTTING_HYBRID)
			subset = subset_of(&boxes[rule], build->settings[SETTING_THRESH_LARGE]);
		while (index < header->tree_count && builder->trees[index].subset != subset)
			index++;
		if (index == header->tree_count) {
			header->trees[header->tree_count++].best_rule = rule;
			builder->trees[index] =
				(struct hdcuts_draft){.build = build,
						      .boxes = boxes,
						      .settings = &builder->settings,
						      .subset = subset};
		}
		if (!array_push(build, &builder->rules[index], rule))
			return false;
	}
	return true;
}

static bool build_tree(void *context, size_t index, unsigned thread __attribute__((unused)))
{
	struct hdcuts_builder *builder = context;
	struct hdcuts_draft *tree = &builder->trees[index];
	uint32_t count = builder->rules[index].count;
	/* A minor subset costs a lookup as much as the others, and the table next to nothing. */
	double bonus = (double)builder->rule_count / MINOR_SHARE / count;

	tree->space_factor =
		tree->build->settings[SETTING_SPACE] * MIN_OF(MAX_OF(bonus, 1), MAX_SPACE_BONUS);
	return tree_build(tree, builder->rules[index].items, count);
}

static bool write_image(struct hdcuts_builder *builder, struct build *build)
{
	struct hdcuts_image *header = &builder->header;
	size_t size = sizeof *header;

	for (unsigned i = 0; i < header->tree_count; i++) {
		const struct hdcuts_draft *tree = &builder->trees[i];

		header->trees[i].nodes =
			image_section(&size, tree->nodes.count * sizeof *tree->nodes.items);
		header->trees[i].leaves =
			leaf_section_plan(&tree->pool, tree->pool.blocks.count, &size);
	}
	char *image = build_image(build, size);

	if (!image)
		return false;
	memcpy(image, header, sizeof *header);
	for (unsigned i = 0; i < header->tree_count; i++) {
		const struct hdcuts_draft *tree = &builder->trees[i];

		memcpy(image + header->trees[i].nodes, tree->nodes.items,
		       tree->nodes.count * sizeof *tree->nodes.items);
		leaf_pool_write(&tree->pool, image, header->trees[i].leaves, 0);
	}
	return true;
}

static bool hdcuts_build(struct build *build, const struct weir_box *boxes, uint32_t count)
{
	struct hdcuts_builder builder = {
		.rule_count = count,
		.settings =
			{
				.cutting = (enum cutting)build->settings[SETTING_CUTTING],
				.leaf_rules = (uint32_t)build->settings[SETTING_LEAF],
				.switch_rules = (uint32_t)build->settings[SETTING_SWITCH],
				.fields = narrowed_fields(boxes, count),
			},
	};

	return partition(&builder, build, boxes, count) &&
	       build_parallel(build, builder.header.tree_count, build_tree, &builder) &&
	       write_image(&builder, build);
}

const struct engine hdcuts_engine = {
	.name = "hdcuts",
	.settings = settings,
	.build = hdcuts_build,
	.lookups = LOOKUPS(hdcuts_lookup),
};
