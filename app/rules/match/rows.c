/* Turns the steps of a group into the rows of a table, by its plan. */
#include <stdlib.h>

#include "rules/match/plan.h"

struct rows {
	const struct plan *plan;
	bool narrow;
	VECTOR(struct weir_box) boxes;
	VECTOR(struct weir_box6) boxes6;
	VECTOR(uint32_t) steps;
	/* The numbers that the profile in hand takes in each slot that has any. */
	uint32_t profile;
	run_list runs[SLOT_COUNT];
};

static bool add_run(run_list *runs, uint32_t first, uint32_t last)
{
	if (runs->count && runs->items[runs->count - 1].last + 1 == first) {
		runs->items[runs->count - 1].last = last;
		return true;
	}
	return vector_push(runs, (struct class_run){first, last});
}

/* The first dimension from `d` on that is in `slot` and, if `tested`, that the profile tests. */
static size_t next_digit(const struct rows *rows, size_t d, enum slot slot, bool tested)
{
	const struct dimension_plan *dimensions = rows->plan->dimensions.items;

	while (d < rows->plan->dimensions.count &&
	       (dimensions[d].slot != slot ||
		(tested && !plan_predicate(&dimensions[d], rows->profile))))
		d++;
	return d;
}

/* Adds those of the `size` numbers from `base` whose digits from `d` on meet the profile. */
static bool add_numbers(struct rows *rows, enum slot slot, size_t d, uint32_t base, uint64_t size)
{
	size_t end = rows->plan->dimensions.count;

	if (next_digit(rows, d, slot, true) == end)
		return add_run(&rows->runs[slot], base, base + size - 1);
	d = next_digit(rows, d, slot, false);
	const struct dimension_plan *dimension = &rows->plan->dimensions.items[d];
	const struct predicate *predicate = plan_predicate(dimension, rows->profile);
	bool is_last = next_digit(rows, d + 1, slot, true) == end;

	for (uint32_t i = 0; i < (predicate ? predicate->run_count : 1); i++) {
		struct class_run run = predicate
					       ? dimension->runs.items[predicate->first_run + i]
					       : (struct class_run){0, dimension->class_count - 1};
		uint32_t width = is_last ? run.last - run.first + 1 : 1;

		for (uint32_t class = run.first; class <= run.last; class += width)
			if (!add_numbers(rows, slot, d + 1, base + class * dimension->stride,
					 (uint64_t)width * dimension->stride))
				return false;
	}
	return true;
}

static bool find_runs(struct rows *rows, uint32_t profile)
{
	rows->profile = profile;
	for (enum slot slot = 0; slot < SLOT_COUNT; slot++) {
		run_list *runs = &rows->runs[slot];
		uint64_t size = rows->plan->sizes[slot];

		runs->count = 0;
		if (!add_numbers(rows, slot, 0, 0, size))
			return false;
		/* No key has a higher number, and engines skip a field that every row leaves open.
		 */
		if (runs->count && runs->items[runs->count - 1].last == size - 1)
			runs->items[runs->count - 1].last = slot_places[slot].max;
	}
	return true;
}

static void put_number(struct weir_key *key, enum slot slot, uint32_t number)
{
	struct slot_place place = slot_places[slot];
	uint32_t words[4];

	memcpy(words, key, sizeof words);
	words[place.word] =
		(words[place.word] & ~(place.max << place.shift)) | number << place.shift;
	memcpy(key, words, sizeof words);
}

static struct weir_key6 widen(struct weir_key6 addresses, struct weir_key rest)
{
	return (struct weir_key6){addresses.src, addresses.dst, rest.src_port, rest.dst_port,
				  rest.proto,	 rest.tag,	rest.context};
}

/* One row for each combination of the runs from `slot` on. */
static bool add_rows(struct rows *rows, uint32_t step, struct weir_box box, enum slot slot)
{
	if (slot == SLOT_COUNT) {
		const struct step_list *list = rows->plan->planning->list;

		return vector_push(&rows->steps, step) &&
		       (rows->narrow
				? vector_push(&rows->boxes, box)
				: vector_push(&rows->boxes6,
					      (struct weir_box6){
						      widen(list->boxes6[step].low, box.low),
						      widen(list->boxes6[step].high, box.high)}));
	}
	for (size_t i = 0; i < rows->runs[slot].count; i++) {
		if (rows->plan->sizes[slot] > 1) {
			put_number(&box.low, slot, rows->runs[slot].items[i].first);
			put_number(&box.high, slot, rows->runs[slot].items[i].last);
		}
		if (!add_rows(rows, step, box, slot + 1))
			return false;
	}
	return true;
}

static bool add_steps(struct rows *rows)
{
	const struct plan *plan = rows->plan;
	const struct step_list *list = plan->planning->list;

	rows->profile = UINT32_MAX;
	for (size_t i = 0; i < plan->steps.count; i++) {
		uint32_t step = plan->steps.items[i], profile = plan->profile_of[i];
		struct interval box[KEY_FIELDS];

		/* The bulk of a large ruleset goes in as it is. */
		if (!profile && list->family == FAMILY_IPV4) {
			if (!vector_push(&rows->boxes, list->boxes[step]) ||
			    !vector_push(&rows->steps, step))
				return false;
			continue;
		}
		step_box(list, step, box);
		if ((profile != rows->profile && !find_runs(rows, profile)) ||
		    !add_rows(rows, step, box_pack(box), 0))
			return false;
	}
	return true;
}

static bool make_codes(const struct planning *planning, const struct dimension_plan *plan,
		       struct dimension *dimension)
{
	struct slot_place place = slot_places[plan->slot];
	uint64_t max = dimension_max(planning, plan);
	bool searched = max >= MAX_INDEXED && plan->field > FIELD_DST && plan->field != FIELD_LEVEL;
	size_t count = searched ? plan->starts.count : max + 1;

	*dimension = (struct dimension){plan->field, place.word, plan->mask,
					.codes = calloc(count, sizeof *dimension->codes)};
	if (searched) {
		dimension->start_count = count;
		dimension->starts = calloc(count, sizeof *dimension->starts);
	}
	if (!dimension->codes || (searched && !dimension->starts))
		return false;
	for (size_t i = 0, piece = 0; i < count; i++) {
		if (searched)
			dimension->starts[i] = plan->starts.items[piece = i];
		else if (piece + 1 < plan->starts.count && plan->starts.items[piece + 1] == i)
			piece++;
		dimension->codes[i] = plan->classes.items[piece] * plan->stride << place.shift;
	}
	return true;
}

static bool make_translation(const struct plan *plan, struct step_group *group)
{
	bool open = !(plan->narrowed & (FIELD_BIT(FIELD_SRC) | FIELD_BIT(FIELD_DST)));
	bool ipv4 = plan->planning->list->family == FAMILY_IPV4;

	group->narrow = ipv4 || open;
	group->translates = group->narrow != ipv4;
	memset(group->kept, 0xff, sizeof group->kept);
	group->dimensions = calloc(plan->dimensions.count + 1, sizeof *group->dimensions);
	for (size_t d = 0; group->dimensions && d < plan->dimensions.count; d++) {
		const struct dimension_plan *dimension = &plan->dimensions.items[d];

		if (dimension->slot == SLOT_NONE || dimension->class_count == 1)
			continue;
		struct slot_place place = slot_places[dimension->slot];
		bool is_level = dimension->field == FIELD_LEVEL;

		/* The first lookup is at level 0, and a packet's own key has 0 in `tag` and
		 * `context`. */
		group->translates |= !is_level || dimension->slot < SLOT_TAG;
		group->kept[place.word] &= ~(place.max << place.shift);
		if (!make_codes(plan->planning, dimension,
				is_level ? &group->level
					 : &group->dimensions[group->dimension_count++]))
			return false;
	}
	return group->dimensions;
}

static bool keep_steps(const struct rows *rows, struct step_group *group)
{
	size_t count = rows->plan->planning->list->count;
	bool same = group->row_count == count && rows->plan->steps.count == count;

	for (size_t i = 0; same && i < rows->steps.count; i++)
		same = rows->steps.items[i] == i;
	if (same)
		return true;
	if (!weir_pages_allocate(&group->steps, (group->row_count + 1) * sizeof(uint32_t),
				 WEIR_ANY_NODE))
		return false;
	uint32_t *steps = group->steps.start;

	for (size_t i = 0; i < rows->steps.count; i++)
		steps[i] = rows->steps.items[i];
	steps[group->row_count] = count;
	return true;
}

static bool build_table(const struct rows *rows, bool as_listed,
			const struct matcher_options *options, struct step_group *group,
			struct error *error)
{
	const struct step_list *list = rows->plan->planning->list;
	size_t bytes = rows->boxes.count * sizeof(struct weir_box) +
		       rows->boxes6.count * sizeof(struct weir_box6);
	struct weir_error problem;

	if (options->table.max_memory && bytes > options->table.max_memory)
		return fail(error,
			    "%zu boxes are over the limit of memory for one build (--max-memory)",
			    group->row_count);
	if (group->narrow)
		group->table = (options->build ? options->build : weir_build)(
			as_listed ? list->boxes : rows->boxes.items, group->row_count,
			&options->table, &problem);
	else
		group->table = (options->build6 ? options->build6 : weir_build6)(
			as_listed ? list->boxes6 : rows->boxes6.items, group->row_count,
			&options->table, &problem);
	return group->table || fail(error, "cannot build the tables: %s", problem.message);
}

bool rows_build(const struct plan *plan, const struct matcher_options *options,
		struct step_group *group, struct error *error)
{
	bool ok = make_translation(plan, group);
	bool as_listed = !plan->dimensions.count && !group->translates &&
			 plan->steps.count == plan->planning->list->count;
	struct rows rows = {.plan = plan, .narrow = group->narrow};

	ok = ok && (as_listed || add_steps(&rows));
	group->row_count = as_listed ? plan->steps.count : rows.steps.count;
	ok = ((ok && keep_steps(&rows, group)) || fail_no_memory(error)) &&
	     build_table(&rows, as_listed, options, group, error);
	free(rows.boxes.items);
	free(rows.boxes6.items);
	free(rows.steps.items);
	for (enum slot slot = 0; slot < SLOT_COUNT; slot++)
		free(rows.runs[slot].items);
	return ok;
}
