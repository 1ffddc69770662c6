#include "core/machine.h"
#include "forest/plan.h"

enum {
	SETTING_EFFORT,
	SETTING_COPIES,
	SETTING_LEAF,
	SETTING_PEXT
};

static const char *const pext_words[] = {"auto", "off", NULL};

static const struct engine_setting settings[] = {
	[SETTING_EFFORT] = {.name = "effort", .initial = 1, .max = 1000, .real = true},
	[SETTING_COPIES] = {.name = "copies", .initial = 6, .min = 1, .max = 100, .real = true},
	[SETTING_LEAF] = {.name = "leaf", .initial = 12, .min = BLOCK_SLOTS, .max = 1024},
	[SETTING_PEXT] = {.name = "pext", .words = pext_words},
	{0},
};

static bool forest_build(struct build *build, const struct weir_box *boxes, uint32_t count)
{
	struct plan_settings wishes = {
		.effort = build->settings[SETTING_EFFORT],
		.copies = build->settings[SETTING_COPIES],
		.leaf = (unsigned)build->settings[SETTING_LEAF],
	};
	struct pieces pieces;
	struct draft_forest draft = {
		.rule_count = count,
		.blankets = pieces.blankets,
		.uses_runs = build->settings[SETTING_PEXT] ||
			     build->options.isa == WEIR_ISA_SCALAR || !machine_has_fast_pext(),
	};
	struct judge judge;
	struct forest header;
	size_t size;

	if (!pieces_make(build, boxes, count, &pieces) || !judge_init(&judge, build, &pieces) ||
	    !plan_forest(&judge, &pieces, wishes, &draft) ||
	    !image_plan(build, &draft, &header, &size))
		return false;

	struct forest *forest = build_image(build, size);

	if (!forest)
		return false;
	image_fill(forest, &header, &draft);
	judge_waves(&judge, forest, size);
	return true;
}

const struct engine forest_engine = {
	.name = "forest",
	.settings = settings,
	.build = forest_build,
	.lookups = LOOKUPS(forest_lookup),
};
