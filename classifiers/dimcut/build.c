#include "core/intervals.h"
#include "dimcut/builder.h"

enum {
	SETTING_CUTS,
	SETTING_THRESHOLD,
	SETTING_FIELDS
};

static const struct engine_setting settings[] = {
	[SETTING_CUTS] = {"cuts", 0, 2, 65536},
	[SETTING_THRESHOLD] = {"threshold", 0, 1, WEIR_MAX_BOXES},
	[SETTING_FIELDS] = {"fields", 3, 2, 3},
	{0},
};

/* The paper's formulas, rounded up, where the user gave no number. */
static void choose_sizes(struct dimcut_builder *builder, uint32_t rules)
{
	builder->cuts = (uint32_t)builder->build->settings[SETTING_CUTS];
	builder->threshold = (uint32_t)builder->build->settings[SETTING_THRESHOLD];
	if (!builder->cuts)
		builder->cuts = 20 + (rules + 999) / 1000;
	if (!builder->threshold)
		builder->threshold = (rules + builder->cuts - 1) / builder->cuts;
}

/*
 * Takes the fields with the fewest wildcards. That alone would favour the protocol, which few
 * rules leave open and which hardly tells them apart, so a field with few intervals comes last.
 */
static bool choose_tree_fields(struct dimcut_builder *builder, const struct dimcut_group *all)
{
	enum {
		FEW_INTERVALS = 20
	};
	struct field_measure measures[KEY_FIELD_COUNT] = {0};

	for (enum key_field f = 0; f < KEY_FIELD_COUNT; f++) {
		struct intervals intervals;

		if (!(builder->narrowed >> f & 1))
			continue;
		if (!intervals_build(builder->build, &intervals, f, builder->boxes, NULL,
				     all->count))
			return false;
		build_free(builder->build, intervals.starts);
		measures[f] = measure_field(builder, all, f);
		if (intervals.count < FEW_INTERVALS)
			measures[f].wildcards += all->count;
	}
	for (unsigned i = 0; i < (unsigned)builder->build->settings[SETTING_FIELDS]; i++) {
		unsigned left = builder->narrowed & ~builder->tree_fields, best = KEY_FIELD_COUNT;

		for (enum key_field f = 0; f < KEY_FIELD_COUNT; f++)
			if (left >> f & 1 &&
			    (best == KEY_FIELD_COUNT || measure_below(measures[f], measures[best])))
				best = f;
		builder->tree_fields |= left & 1U << best;
	}
	return true;
}

static bool write_image(const struct dimcut_builder *builder, uint32_t root)
{
	size_t node_bytes = builder->nodes.count * sizeof *builder->nodes.items;
	size_t link_bytes = builder->links.count * sizeof *builder->links.items;
	size_t page_bytes = builder->pages.count * sizeof *builder->pages.items;
	struct dimcut_image header = {.root = root};
	size_t size = sizeof header;

	header.nodes = image_section(&size, node_bytes);
	header.links = image_section(&size, link_bytes);
	header.leaves = leaf_section_plan(&builder->pool, builder->pool.blocks.count, &size);
	header.pages = image_section(&size, page_bytes);

	char *image = build_image(builder->build, size);

	if (!image)
		return false;
	memcpy(image, &header, sizeof header);
	if (root != END_NODE) {
		memcpy(image + header.nodes, builder->nodes.items, node_bytes);
		memcpy(image + header.links, builder->links.items, link_bytes);
		memcpy(image + header.pages, builder->pages.items, page_bytes);
	}
	leaf_pool_write(&builder->pool, image, header.leaves, 0);
	return true;
}

static bool dimcut_build(struct build *build, const struct weir_box *boxes, uint32_t count)
{
	struct dimcut_builder builder = {
		.build = build, .boxes = boxes, .narrowed = narrowed_fields(boxes, count)};
	struct dimcut_group all = {build_alloc(build, count, sizeof *all.rules), count,
				   box_everything()};
	const struct dimcut_node end_node = {0};
	uint32_t root;

	if (!all.rules)
		return false;
	for (uint32_t rule = 0; rule < count; rule++)
		all.rules[rule] = rule;
	choose_sizes(&builder, count);
	return choose_tree_fields(&builder, &all) &&
	       leaf_pool_init(&builder.pool, build, builder.narrowed) &&
	       array_push(build, &builder.nodes, end_node) &&
	       build_subtree(&builder, &all, 0, END_NODE, &root) && write_image(&builder, root);
}

const struct engine dimcut_engine = {
	.name = "dimcut",
	.settings = settings,
	.build = dimcut_build,
	.lookups = LOOKUPS(dimcut_lookup),
};
