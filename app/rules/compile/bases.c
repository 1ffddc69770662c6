/* Lays the base chains of a hook end to end, and their routines behind them. */
#include "rules/compile/chains.h"

static struct step default_step(const struct frame_of_chain *root)
{
	return (struct step){.verdict = {.rule = RULE_DEFAULT, .action = root->default_action},
			     .toll = root->toll};
}

static void flatten_routines(struct flattener *flattener, const struct region *everything)
{
	struct step_list *list = flattener->list;

	for (size_t i = 0; i < flattener->routines.count && !flattener->failed; i++) {
		struct frame_of_chain root = {&root, everything, .routine = true,
					      .final = flattener->routines.items[i].final};

		flattener->routines.items[i].first_step = list->count;
		flatten_chain(flattener, flattener->routines.items[i].chain, &root);
		flattener->doubts.count = 0;
		add_leave(flattener, &root, everything,
			  (struct step){.verdict.rule = RULE_NONE, .toll = root.toll});
	}
	for (size_t i = 0; flattener->routines.count && i < list->count; i++)
		if (list->steps[i].kind == STEP_CALL && !flattener->failed)
			list->steps[i].routine =
				flattener->routines.items[list->steps[i].routine].first_step;
	flattener->routines.count = 0;
}

/* The next base chain that can do anything to the family's packets. */
static bool next_base(const struct flattener *flattener, uint32_t *cursor, struct base_chain *base)
{
	const struct policy *policy = flattener->policy;

	while (policy_next_base(policy, flattener->hook, cursor, base))
		if (base->families & FAMILY_BIT(flattener->family) &&
		    (*cursor == ENTRY_BASE || policy->chains.items[base->chain].member_count ||
		     base->default_action[flattener->family] == ACTION_DROP))
			return true;
	return false;
}

struct step flatten_hook(struct flattener *flattener)
{
	struct step last = {.verdict = {.rule = RULE_DEFAULT, .action = ACTION_FORWARD}};
	struct region everything = {.condition = CONDITION_ALWAYS};
	struct step_list *list = flattener->list;
	uint32_t cursor = NO_INDEX;
	struct base_chain next;

	for (enum field field = 0; field < KEY_FIELDS; field++)
		everything.box[field].high = field_max(field, flattener->family);
	for (bool more = next_base(flattener, &cursor, &next); more && !flattener->failed;) {
		struct base_chain base = next;
		bool entry = cursor == ENTRY_BASE;

		more = next_base(flattener, &cursor, &next);
		struct frame_of_chain root = {&root, &everything, .final = !more,
					      .default_action =
						      base.default_action[flattener->family]};

		if (entry)
			list->entry_first = list->count;
		flatten_chain(flattener, base.chain, &root);
		if (entry) {
			list->entry_end = list->count;
			list->entry_decides = root.final;
		}
		if (root.final) {
			last = default_step(&root);
		} else if (root.default_action == ACTION_DROP) {
			flattener_add_step(flattener, &everything, default_step(&root));
			root.toll = NO_TOLL;
		}
		if (!root.final)
			end_chain(flattener, &root);
	}
	list->own_count = list->count;
	flatten_routines(flattener, &everything);
	return last;
}
