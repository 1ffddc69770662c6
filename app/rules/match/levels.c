/*
 * Lets a lookup start behind a step, without a scan.
 *
 * A step that a packet may match and still leave behind has a level, and is seen only by lookups at
 * that level or a lower one. A packet that goes on from a step asks for a level above those of all
 * the steps that it has passed and could match, and no later step that it could match lies below
 * that. It can only match steps that overlap the one it was at, so steps that lie apart share their
 * levels: ten thousand customers with a limit each take two.
 *
 * Overlap is judged one field at a time, which can only make more levels than are needed. Each
 * routine has a range of levels to itself.
 */
#include <stdlib.h>

#include "rules/match/plan.h"

/* A step that only wishes for a level gets one while that keeps the levels within `tag`. */
#define MAX_WISHED_LEVEL 100

/* A segment tree: the highest number that was given to all of a node's range, and to any of it. */
struct peak {
	uint32_t all, any;
};

/* Two intervals overlap just if both hold the low bound of one, so those are all the points. */
struct axis {
	enum field field;
	VECTOR(field_value) points;
	size_t leaves;
	/* The levels of the steps so far, and the levels that packets have asked for. */
	struct peak *levels, *floors;
	/* The leaves of the step in hand. */
	size_t first, end;
};

struct levelling {
	const struct step_list *list;
	struct levels *result;
	struct axis axes[KEY_FIELDS];
	unsigned axis_count;
	/* By step: the first that skips to it, and the next that skips to the same place, plus one.
	 */
	uint32_t *arrivals, *next_arrival;
	uint32_t base, top;
};

static uint32_t higher(uint32_t a, uint32_t b)
{
	return a > b ? a : b;
}

static void raise_range(struct peak *tree, size_t first, size_t end, uint32_t level)
{
	for (size_t low = first, high = end; low < high; low = (low + 1) / 2, high /= 2) {
		if (low & 1)
			tree[low] = (struct peak){higher(tree[low].all, level),
						  higher(tree[low].any, level)};
		if (high & 1)
			tree[high - 1] = (struct peak){higher(tree[high - 1].all, level),
						       higher(tree[high - 1].any, level)};
	}
	for (end--; first; first /= 2, end /= 2) {
		tree[first].any = higher(tree[first].any, level);
		tree[end].any = higher(tree[end].any, level);
	}
}

static uint32_t highest_in(const struct peak *tree, size_t first, size_t end)
{
	uint32_t level = 0;

	for (size_t low = first, high = end; low < high; low = (low + 1) / 2, high /= 2) {
		if (low & 1)
			level = higher(level, tree[low].any);
		if (high & 1)
			level = higher(level, tree[high - 1].any);
	}
	for (end--; first; first /= 2, end /= 2)
		level = higher(level, higher(tree[first].all, tree[end].all));
	return level;
}

static size_t points_below(const struct axis *axis, field_value value, bool or_equal)
{
	size_t low = 0, high = axis->points.count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (axis->points.items[middle] < value ||
		    (or_equal && axis->points.items[middle] == value))
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static void take_in_hand(struct levelling *work, size_t step)
{
	struct interval box[KEY_FIELDS];

	step_box(work->list, step, box);
	for (struct axis *axis = work->axes; axis < work->axes + work->axis_count; axis++) {
		axis->first = axis->leaves + points_below(axis, box[axis->field].low, false);
		axis->end = axis->leaves + points_below(axis, box[axis->field].high, true);
	}
}

/* At least the highest number of anything that overlaps the step in hand. */
static uint32_t highest(const struct levelling *work, bool floors)
{
	uint32_t least = UINT32_MAX;

	for (const struct axis *axis = work->axes; axis < work->axes + work->axis_count; axis++) {
		uint32_t level =
			highest_in(floors ? axis->floors : axis->levels, axis->first, axis->end);

		least = level < least ? level : least;
	}
	return higher(least, work->base);
}

static void record(struct levelling *work, bool floors, uint32_t level)
{
	for (struct axis *axis = work->axes; axis < work->axes + work->axis_count; axis++)
		raise_range(floors ? axis->floors : axis->levels, axis->first, axis->end, level);
	work->top = higher(work->top, level);
}

/* The level for a packet of the step in hand that goes on behind all steps so far. */
static uint32_t go_on(struct levelling *work)
{
	uint32_t level = highest(work, false) + 1;

	record(work, true, level);
	return level;
}

static bool goes_on_behind(const struct step *step)
{
	return step->guarded || step->kind == STEP_NOTE || step->kind == STEP_ENTER ||
	       step->kind == STEP_CALL;
}

static void level_step(struct levelling *work, uint32_t index, uint8_t wants)
{
	const struct step *step = &work->list->steps[index];
	struct levels *result = work->result;

	take_in_hand(work, index);
	uint32_t level = highest(work, true);
	bool granted = wants & WANT_WISH && level < work->base + MAX_WISHED_LEVEL;

	if (wants == WANT_WISH && !granted)
		return;
	result->seen[index].last = level;
	record(work, false, level);
	if (granted || wants & WANT_BEHIND)
		result->resumes[index].levels[TURN_BEHIND - 1] = go_on(work);
	if (step_skips(step)) {
		work->next_arrival[index] = work->arrivals[step->skip_to];
		work->arrivals[step->skip_to] = index + 1;
	}
}

static void close_range(struct levelling *work, size_t first, size_t end)
{
	for (size_t i = first; i < end; i++) {
		struct class_run *seen = &work->result->seen[i];

		*seen = (struct class_run){work->base,
					   seen->last == NO_LEVEL ? work->top : seen->last};
	}
	work->base = ++work->top;
}

static void level_steps(struct levelling *work, const uint8_t *wants)
{
	const struct step_list *list = work->list;
	struct resume *resumes = work->result->resumes;
	size_t first = 0;

	for (size_t i = 0; i <= list->count; i++) {
		resumes[i] = (struct resume){.levels = {NO_LEVEL, NO_LEVEL, NO_LEVEL}};
		work->result->seen[i].last = NO_LEVEL;
		for (uint32_t from = work->arrivals[i]; from; from = work->next_arrival[from - 1]) {
			take_in_hand(work, from - 1);
			resumes[from - 1].levels[TURN_SKIP - 1] = go_on(work);
		}
		if (i == list->count || wants[i] & WANT_START) {
			close_range(work, first, i);
			first = i;
		}
		if (wants[i] & ~WANT_START)
			level_step(work, i, wants[i] & ~WANT_START);
	}
	for (size_t i = 0; i < list->count; i++)
		if (list->steps[i].kind == STEP_CALL)
			resumes[i].levels[TURN_ROUTINE - 1] =
				work->result->seen[list->steps[i].routine].first;
	work->result->count = work->base;
}

static int compare_points(const void *a, const void *b)
{
	field_value x = *(const field_value *)a, y = *(const field_value *)b;

	return (x > y) - (x < y);
}

static bool make_axis(struct levelling *work, const uint8_t *wants, enum field field)
{
	struct axis *axis = &work->axes[work->axis_count];
	struct interval box[KEY_FIELDS];
	size_t kept = 1;

	axis->field = field;
	axis->points.count = 0;
	if (!vector_push(&axis->points, 0))
		return false;
	for (size_t i = 0; i < work->list->count; i++) {
		if (!wants[i])
			continue;
		step_box(work->list, i, box);
		if (box[field].low && !vector_push(&axis->points, box[field].low))
			return false;
	}
	qsort(axis->points.items, axis->points.count, sizeof(field_value), compare_points);
	for (size_t i = 1; i < axis->points.count; i++)
		if (axis->points.items[i] != axis->points.items[kept - 1])
			axis->points.items[kept++] = axis->points.items[i];
	axis->points.count = kept;
	if (kept == 1 && (work->axis_count || field < KEY_FIELDS - 1))
		return true;
	for (axis->leaves = 1; axis->leaves < kept;)
		axis->leaves *= 2;
	axis->levels = calloc(2 * axis->leaves, sizeof *axis->levels);
	axis->floors = calloc(2 * axis->leaves, sizeof *axis->floors);
	work->axis_count++;
	return axis->levels && axis->floors;
}

static bool tests_any(const struct program *program, uint32_t condition, field_set fields)
{
	size_t count;
	const struct test *test = program_tests(program, condition, &count);

	for (; count--; test++)
		if (fields & FIELD_BIT(test->field))
			return true;
	return false;
}

void levels_survey(const struct program *program, const struct step_list *list, uint8_t *wants)
{
	/* In a short list, a patch can do without: it lists the steps behind the one that is gone.
	 */
	bool wishes = list->count > MAX_GAP_STEPS || list->own_count < list->count;
	size_t skippable_until = 0;

	for (size_t i = 0; i < list->count; i++) {
		const struct step *step = &list->steps[i];

		if (step->kind != STEP_DECIDE || i < skippable_until ||
		    (list->changes && tests_any(program, step->condition, list->changes)))
			wants[i] |= WANT_LEVEL;
		if (goes_on_behind(step))
			wants[i] |= WANT_LEVEL | WANT_BEHIND;
		if (wishes && (step->removable || condition_names_sets(program, step->condition)))
			wants[i] |= WANT_WISH;
		if (step->kind == STEP_CALL)
			wants[step->routine] |= WANT_START;
		if (step_skips(step) && step->skip_to > skippable_until)
			skippable_until = step->skip_to;
	}
}

bool levels_assign(const struct step_list *list, const uint8_t *wants, struct levels *result)
{
	struct levelling work = {.list = list, .result = result};
	bool ok = false;

	levels_free(result);
	for (size_t i = 0; i < list->count && !ok; i++)
		ok = wants[i];
	if (!ok)
		return true;
	result->resumes = calloc(list->count + 1, sizeof *result->resumes);
	result->seen = calloc(list->count + 1, sizeof *result->seen);
	work.arrivals = calloc(list->count + 1, sizeof *work.arrivals);
	work.next_arrival = calloc(list->count + 1, sizeof *work.next_arrival);
	ok = result->resumes && result->seen && work.arrivals && work.next_arrival;
	for (enum field field = 0; field < KEY_FIELDS && ok; field++)
		ok = make_axis(&work, wants, field);
	if (ok)
		level_steps(&work, wants);
	for (struct axis *axis = work.axes; axis < work.axes + KEY_FIELDS; axis++) {
		free(axis->points.items);
		free(axis->levels);
		free(axis->floors);
	}
	free(work.arrivals);
	free(work.next_arrival);
	return ok;
}

void levels_free(struct levels *levels)
{
	free(levels->resumes);
	free(levels->seen);
	*levels = (struct levels){0};
}
