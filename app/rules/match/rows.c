/* Turns steps into the rows of a table, by a plan. */
#include <stdlib.h>

#include "rules/match/plan.h"

typedef VECTOR(struct class_run) run_list;
typedef VECTOR(uint32_t) number_list;

struct rows {
	const struct plan *plan;
	VECTOR(struct weir_box) boxes;
	VECTOR(struct weir_box6) boxes6;
	/* By row: the step, and this bit if the row does not settle a packet. */
	number_list steps;
	number_list hidden[PASS_KINDS];
	/* The numbers of `tag` and of `context` that the step in hand takes. */
	run_list runs[PLACE_NOWHERE];
};

#define ROW_UNSETTLED (1U << 31)

static bool add_run(run_list *runs, uint32_t first, uint32_t last)
{
	if (runs->count && runs->items[runs->count - 1].last + 1 == first) {
		runs->items[runs->count - 1].last = last;
		return true;
	}
	return vector_push(runs, (struct class_run){first, last});
}

/* The first dimension from `d` on that is in `place` and, if `tested`, that the condition tests. */
static unsigned next_digit(const struct plan *plan, unsigned d, enum placement place,
			   uint32_t condition, bool tested)
{
	while (d < plan->dimension_count &&
	       (plan->dimensions[d].placement != place ||
		(tested && !plan_predicate(&plan->dimensions[d], condition))))
		d++;
	return d;
}

/* Adds those of the `size` numbers from `base` whose digits from `d` on meet the condition. */
static bool add_numbers(struct rows *rows, enum placement place, uint32_t condition, unsigned d,
			uint32_t base, uint32_t size)
{
	const struct plan *plan = rows->plan;

	if (next_digit(plan, d, place, condition, true) == plan->dimension_count)
		return add_run(&rows->runs[place], base, base + size - 1);
	d = next_digit(plan, d, place, condition, false);
	const struct dimension_plan *dimension = &plan->dimensions[d];
	const struct predicate *predicate = plan_predicate(dimension, condition);
	bool is_last = next_digit(plan, d + 1, place, condition, true) == plan->dimension_count;

	for (uint32_t i = 0; i < (predicate ? predicate->run_count : 1); i++) {
		struct class_run run = predicate
					       ? dimension->runs.items[predicate->first_run + i]
					       : (struct class_run){0, dimension->class_count - 1};
		uint32_t width = is_last ? run.last - run.first + 1 : 1;

		for (uint32_t class = run.first; class <= run.last; class += width)
			if (!add_numbers(rows, place, condition, d + 1,
					 base + class * dimension->stride,
					 width * dimension->stride))
				return false;
	}
	return true;
}

static bool find_runs(struct rows *rows, uint32_t condition, unsigned last_pass)
{
	const struct plan *plan = rows->plan;
	uint32_t tags = plan->sizes[PLACE_TAG], contexts = plan->sizes[PLACE_CONTEXT];

	rows->runs[PLACE_TAG].count = rows->runs[PLACE_CONTEXT].count = 0;
	for (unsigned pass = 0; pass <= last_pass; pass++)
		if (!add_numbers(rows, PLACE_TAG, condition, 0, pass * tags, tags))
			return false;
	if (!add_numbers(rows, PLACE_CONTEXT, condition, 0, 0, contexts))
		return false;
	/* No key has a higher number, and engines skip a field that every row leaves open. */
	for (enum placement place = 0; place < PLACE_NOWHERE; place++) {
		run_list *runs = &rows->runs[place];
		uint32_t size =
			place == PLACE_TAG ? tags * (plan->passes[PASS_PATCHED] + 1) : contexts;

		if (runs->count && runs->items[runs->count - 1].last == size - 1)
			runs->items[runs->count - 1].last =
				place == PLACE_TAG ? UINT8_MAX : UINT16_MAX;
	}
	return true;
}

#define NARROWED(box, tags, contexts)                                \
	((box).low.tag = (tags).first, (box).high.tag = (tags).last, \
	 (box).low.context = (contexts).first, (box).high.context = (contexts).last, (box))

static bool add_rows(struct rows *rows, const struct interval *fields, uint32_t label)
{
	const run_list *tags = &rows->runs[PLACE_TAG], *contexts = &rows->runs[PLACE_CONTEXT];
	bool ipv4 = rows->plan->family == FAMILY_IPV4;
	struct weir_box box = box_pack(fields);
	struct weir_box6 box6 = ipv4 ? (struct weir_box6){0} : box_pack6(fields);

	for (size_t i = 0; i < tags->count; i++) {
		for (size_t j = 0; j < contexts->count; j++) {
			struct class_run tag = tags->items[i], context = contexts->items[j];

			if (!vector_push(&rows->steps, label) ||
			    !(ipv4 ? vector_push(&rows->boxes, NARROWED(box, tag, context))
				   : vector_push(&rows->boxes6, NARROWED(box6, tag, context))))
				return false;
		}
	}
	return true;
}

/* Narrows the addresses to the spans of each unplaced set dimension from `d` on. */
static bool add_spelt_out(struct rows *rows, struct interval *box, uint32_t condition, unsigned d,
			  uint32_t label)
{
	const struct plan *plan = rows->plan;

	d = next_digit(plan, d, PLACE_NOWHERE, condition, true);
	if (d == plan->dimension_count)
		return add_rows(rows, box, label);
	const struct dimension_plan *dimension = &plan->dimensions[d];
	const struct predicate *predicate = plan_predicate(dimension, condition);

	if (dimension->field < FIELD_SRC_SET)
		return add_spelt_out(rows, box, condition, d + 1, label);
	struct interval *side = &box[dimension->field - FIELD_SRC_SET], whole = *side;
	bool ok = true;

	for (uint32_t i = 0; i < predicate->span_count && ok; i++) {
		*side = interval_common(whole, dimension->spans.items[predicate->first_span + i]);
		ok = side->low > side->high || add_spelt_out(rows, box, condition, d + 1, label);
	}
	*side = whole;
	return ok;
}

static bool rows_are_exact(const struct plan *plan, uint32_t condition)
{
	for (unsigned d = 0; d < plan->dimension_count; d++) {
		const struct predicate *predicate = plan_predicate(&plan->dimensions[d], condition);

		if (predicate && plan->dimensions[d].placement == PLACE_NOWHERE &&
		    !predicate->exact)
			return false;
	}
	return true;
}

/* `skippable` if a gate may skip it. It can then settle a packet, but cannot end a resumed one. */
static bool add_step(struct rows *rows, uint32_t index, bool skippable)
{
	const struct plan *plan = rows->plan;
	const struct step *step = &plan->program->lists[plan->family].steps[index];
	bool settles = step->kind == STEP_DECIDE && step->limit == NO_LIMIT &&
		       rows_are_exact(plan, step->condition);
	bool goes_on = !settles || skippable;
	bool patchable =
		goes_on || step->removable || condition_names_sets(plan->program, step->condition);
	unsigned last_pass = goes_on ? 0 : plan->passes[patchable ? PASS_RESUME : PASS_PATCHED];
	struct interval box[KEY_FIELDS];

	program_box(plan->program, plan->family, index, box);
	return (!goes_on || vector_push(&rows->hidden[PASS_RESUME], index)) &&
	       (!patchable || vector_push(&rows->hidden[PASS_PATCHED], index)) &&
	       find_runs(rows, step->condition, last_pass) &&
	       add_spelt_out(rows, box, step->condition, 0, index | (settles ? 0 : ROW_UNSETTLED));
}

static bool add_steps(struct rows *rows)
{
	const struct step_list *list = &rows->plan->program->lists[rows->plan->family];
	bool ipv4 = rows->plan->family == FAMILY_IPV4;
	size_t skippable_until = 0;

	for (uint32_t i = 0; i < list->count; i++) {
		const struct step *step = &list->steps[i];

		/* The bulk of a large ruleset goes in as it is. */
		if (ipv4 && step->condition == CONDITION_ALWAYS && step->kind == STEP_DECIDE &&
		    step->limit == NO_LIMIT && !step->removable && i >= skippable_until) {
			if (!vector_push(&rows->boxes, list->boxes[i]) ||
			    !vector_push(&rows->steps, i))
				return false;
		} else if (!add_step(rows, i, i < skippable_until)) {
			return false;
		}
		if (step->skip_to > skippable_until)
			skippable_until = step->skip_to;
	}
	return true;
}

static bool fill_verdicts(const struct step_list *list, struct family_table *table)
{
	if (!pages_allocate(&table->verdicts, (table->row_count + 1) * sizeof(struct verdict),
			    ANY_NODE))
		return false;
	struct verdict *verdicts = table->verdicts.start;
	bool one_each = table->row_count == list->count;

	*verdicts++ = list->fallback;
	for (size_t row = 0; row < table->row_count; row++) {
		uint32_t label = table->steps ? table->steps[row] : row,
			 step = label & ~ROW_UNSETTLED;

		verdicts[row] = list->steps[step].verdict;
		if (label & ROW_UNSETTLED) {
			verdicts[row].flags |= VERDICT_UNSETTLED;
			table->steps[row] = step;
		}
		one_each &= step == row;
	}
	if (one_each) {
		free(table->steps);
		table->steps = NULL;
	}
	return true;
}

static bool build_table(const struct rows *rows, const struct matcher_options *options,
			struct family_table *table, struct error *error)
{
	const struct step_list *lists = rows->plan->program->lists;
	struct weir_error problem;
	size_t bytes = rows->boxes.count * sizeof(struct weir_box) +
		       rows->boxes6.count * sizeof(struct weir_box6);

	if (options->table.max_memory && bytes > options->table.max_memory)
		return fail(error,
			    "%zu boxes are over the limit of memory for one build (--max-memory)",
			    table->row_count);
	/* An empty table is built only if there is no other, so that a bad engine is noticed. */
	if (!table->row_count && (rows->plan->family == FAMILY_IPV6 || lists[FAMILY_IPV6].count))
		return true;
	if (rows->plan->family == FAMILY_IPV4)
		table->table = (options->build ? options->build : weir_build)(
			table->translates ? rows->boxes.items : lists[FAMILY_IPV4].boxes,
			table->row_count, &options->table, &problem);
	else
		table->table = (options->build6 ? options->build6 : weir_build6)(
			table->translates ? rows->boxes6.items : lists[FAMILY_IPV6].boxes6,
			table->row_count, &options->table, &problem);
	return table->table || fail(error, "cannot build the tables: %s", problem.message);
}

bool rows_build(const struct plan *plan, const struct matcher_options *options,
		struct family_table *table, struct error *error)
{
	const struct step_list *list = &plan->program->lists[plan->family];
	struct rows rows = {.plan = plan};

	table->translates = plan->dimension_count || plan->passes[PASS_PATCHED];
	bool ok = !table->translates || add_steps(&rows);

	table->row_count = table->translates ? rows.steps.count : list->count;
	table->steps = rows.steps.items;
	for (enum pass_kind kind = 0; kind < PASS_KINDS; kind++)
		table->passes[kind] =
			(struct pass){plan->passes[kind] * plan->sizes[PLACE_TAG],
				      {rows.hidden[kind].items, rows.hidden[kind].count}};
	ok = ((ok && fill_verdicts(list, table)) || fail_no_memory(error)) &&
	     build_table(&rows, options, table, error);
	free(rows.boxes.items);
	free(rows.boxes6.items);
	free(rows.runs[PLACE_TAG].items);
	free(rows.runs[PLACE_CONTEXT].items);
	return ok;
}
