/*
 * A packet whose first match is a twin in both versions has the same twin in both, so every change
 * lies in a cell without one. Each such cell is set against the cells of the other version that it
 * meets and that have another outcome. A pair is a change if some packet in both cells gets past
 * everything before them.
 *
 * Wide rules cross by the billion, so pairs are first thinned out by order. The reach of a cell is
 * how far its packets get in the other version, and two cells can only decide the same packet if
 * each is within the other's reach. Where the files keep their order, that leaves a few per cell.
 */
#include "rules/analysis/compare.h"

#include <stdlib.h>
#include <string.h>

#include "rules/analysis/describe.h"
#include "rules/analysis/spell.h"
#include "rules/compile/flatten.h"

enum {
	/* With more candidates than this, the index finds a cell's rivals sooner. */
	MAX_CANDIDATES = 1024
};

struct comparison {
	const struct policy *policies[VERSIONS];
	struct program programs[VERSIONS];
	size_t max_memory;
	difference_reporter *report;
	void *user;
	bool stopped;

	enum hook hook;
	/* The effects of rules that go on, the one in hand or NULL, and the effects of those that
	 * decide. */
	struct intern effects, final_effects;
	const char *effect;
	struct space *space;
	struct aligned_cells versions[VERSIONS];
	/* For each cell, how many of the other version's cells its packets can come to. */
	uint32_t *reaches[VERSIONS];
	/* Links the other version's cells that may reach the own cell. Element 0 is the head. */
	uint32_t *next_candidate;
	struct search search;
	/* The cell without a twin that is at hand, and the positions found for it in the other. */
	enum version own;
	uint32_t position;
	VECTOR(uint32_t) found;
};

static const struct cell *cell_at(const struct comparison *work, enum version version, uint32_t at)
{
	return &work->versions[version].cells.list.items[at];
}

static struct stretch before(const struct comparison *work, enum version version, uint32_t end)
{
	return (struct stretch){&work->versions[version].cells, 0, end};
}

/* Looks for a packet that passes the own version up to its cell, and the other up to `end`. */
static enum search_result search_past(struct comparison *work, const side *region, uint32_t end)
{
	work->search.obstacles[work->own] = before(work, work->own, work->position);
	work->search.obstacles[!work->own] = before(work, !work->own, end);
	return search_region(&work->search, region);
}

static enum search_result try_pair(struct comparison *work, uint32_t other)
{
	struct space *space = work->space;
	struct pool_mark mark = pool_mark(&space->pool);
	const struct cell *mine = cell_at(work, work->own, work->position);
	const struct cell *theirs = cell_at(work, !work->own, other);
	side *region = region_intersect(space, mine->region, theirs->region);
	enum search_result result = region ? search_past(work, region, other) : SEARCH_COVERED;

	if (result == SEARCH_FOUND) {
		struct difference difference = {space,
						{work->policies[OLD], work->policies[NEW]},
						&work->programs[OLD].ports,
						work->hook,
						work->effect,
						.region = region,
						.example = work->search.point};

		difference.verdicts[work->own] = mine->verdict;
		difference.verdicts[!work->own] = theirs->verdict;
		describe_region(&work->search, region, difference.earlier);
		if (!space->pool.failed) {
			search_simplify(&work->search, region);
			work->stopped = !work->report(work->user, &difference);
		}
	}
	pool_release(&space->pool, mark);
	return result;
}

static bool note_rival(void *user, uint32_t position)
{
	struct comparison *work = user;
	const struct aligned_cells *other = &work->versions[!work->own];

	if (other->outcomes[position] == work->versions[work->own].outcomes[work->position])
		return true;
	/* A pair without twins is tried from the old side only. */
	if (work->reaches[!work->own][position] <= work->position ||
	    (work->own == NEW && other->twins[position] == NO_INDEX))
		return true;
	work->space->pool.failed |= !vector_push(&work->found, position);
	return true;
}

struct first_match {
	const struct comparison *work;
	uint32_t position;
};

static bool note_first_match(void *user, uint32_t position)
{
	struct first_match *first = user;
	const struct comparison *work = first->work;

	if (position < first->position &&
	    region_holds(work->space, cell_at(work, !work->own, position)->region,
			 work->search.point))
		first->position = position;
	return true;
}

/* Each round finds a packet that is still undecided, and goes on to the cell that decides it. */
static bool find_reach(struct comparison *work)
{
	const side *region = cell_at(work, work->own, work->position)->region;
	const struct cells *other = &work->versions[!work->own].cells;
	uint32_t *reach = &work->reaches[work->own][work->position];
	enum search_result result;

	for (*reach = 0; (result = search_past(work, region, *reach)) == SEARCH_FOUND;) {
		struct first_match first = {work, other->list.count - 1};

		visit_at_point((struct stretch){other, *reach, first.position}, work->search.point,
			       note_first_match, &first);
		*reach = first.position + 1;
	}
	return result == SEARCH_COVERED;
}

/* Own cells come in order, so a candidate that falls short of this one is unlinked for good. */
static bool list_candidates(struct comparison *work, uint32_t reach)
{
	uint32_t *link = &work->next_candidate[0];

	for (size_t count = 0; *link < reach;) {
		if (work->reaches[!work->own][*link] <= work->position) {
			*link = work->next_candidate[*link + 1];
			continue;
		}
		if (count++ == MAX_CANDIDATES)
			return false;
		note_rival(work, *link);
		link = &work->next_candidate[*link + 1];
	}
	return true;
}

static bool compare_cell(struct comparison *work)
{
	uint32_t reach = work->reaches[work->own][work->position];

	work->found.count = 0;
	if (!list_candidates(work, reach)) {
		work->found.count = 0;
		visit_in_region(before(work, !work->own, reach),
				cell_at(work, work->own, work->position)->region, note_rival, work);
		sort_positions(work->found.items, work->found.count);
	}
	for (size_t i = 0; i < work->found.count && !work->stopped; i++)
		if (try_pair(work, work->found.items[i]) == SEARCH_GAVE_UP)
			return false;
	return true;
}

/* Takes a step for each cell without a twin. False, at that cell, if a search gave up. */
static bool each_lone_cell(struct comparison *work, enum version own,
			   bool (*step)(struct comparison *))
{
	const struct aligned_cells *version = &work->versions[own];

	work->own = own;
	for (uint32_t i = 0; i <= work->versions[!own].cells.list.count; i++)
		work->next_candidate[i] = i;
	for (work->position = 0; work->position < version->cells.list.count && !work->stopped;
	     work->position++)
		if (version->twins[work->position] == NO_INDEX && !step(work))
			return false;
	return true;
}

/* A later fragment gets the verdict of its first, unless a rule drops it by name. */
static uint32_t outcome(struct comparison *work, enum version version, struct verdict verdict)
{
	const struct policy *old = work->policies[OLD];
	uint32_t target = verdict.action == ACTION_FORWARD_OUT ? verdict.target : 0;

	if (work->search.shapes == LATER_FRAGMENTS)
		return verdict.action == ACTION_DROP && verdict.flags & VERDICT_FRAGMENT_RULE;
	if (work->effect)
		return verdict.action;
	if (verdict.action == ACTION_QUEUE) {
		const char *name = work->policies[version]->classes.items[verdict.target].name;

		target = intern_find(&old->class_names, name, strlen(name));
		if (target == INTERN_NONE)
			target = old->classes.count + verdict.target;
	}
	if (!(verdict.flags & VERDICT_UNSETTLED))
		return target << 8 | verdict.action;
	char *effects = step_effects(work->policies[version],
				     &(struct step){verdict, .operates = true}),
	     *whole = NULL;
	uint32_t number = INTERN_NONE;

	if (effects && asprintf(&whole, "%u %u %s", verdict.action, target, effects) >= 0) {
		number = *effects ? intern_add(&work->final_effects, whole, strlen(whole)) : 0;
		free(whole);
	}
	work->space->pool.failed |= number == INTERN_NONE;
	number = effects && *effects ? number << 8 | UINT8_MAX : target << 8 | verdict.action;
	free(effects);
	return number;
}

static bool give_up(const struct comparison *work, struct error *error)
{
	const struct policy *policy = work->policies[work->own];
	uint32_t rule = cell_at(work, work->own, work->position)->verdict.rule;

	return space_ok(work->space, error) &&
	       policy_fail(policy,
			   rule == RULE_DEFAULT ? policy->default_place
						: policy->rules.items[rule].place,
			   error, NULL, "too many rules overlap this one to compare the files");
}

static bool compare_shapes(struct comparison *work, unsigned shapes, struct error *error)
{
	bool uniform = true;

	work->search = (struct search){work->space, .shapes = shapes};
	for (enum version i = 0; i < VERSIONS; i++) {
		struct aligned_cells *version = &work->versions[i];

		for (uint32_t j = 0; j < version->cells.list.count; j++) {
			version->outcomes[j] = outcome(work, i, cell_at(work, i, j)->verdict);
			uniform &= version->outcomes[j] == work->versions[OLD].outcomes[0];
		}
	}
	if (uniform)
		return true;
	align_cells(work->space, work->versions);
	if (!space_ok(work->space, error))
		return false;
	for (enum version i = 0; i < VERSIONS; i++)
		for (uint32_t j = 0; j < work->versions[i].cells.list.count; j++)
			work->reaches[i][j] = work->versions[i].twins[j] + 1;
	if (!each_lone_cell(work, OLD, find_reach) || !each_lone_cell(work, NEW, find_reach) ||
	    !each_lone_cell(work, OLD, compare_cell) || !each_lone_cell(work, NEW, compare_cell))
		return give_up(work, error);
	return space_ok(work->space, error);
}

static struct cell_source source_of(const struct comparison *work, enum version version)
{
	return (struct cell_source){work->policies[version], &work->programs[version], work->hook};
}

static bool prepare(struct comparison *work, struct error *error)
{
	struct space *space = work->space;

	for (enum version i = 0; i < VERSIONS; i++)
		if (!cells_add_axes(space, source_of(work, i), true, error))
			return false;
	for (enum version i = 0; i < VERSIONS; i++) {
		struct aligned_cells *version = &work->versions[i];

		cells_of_verdicts(&version->cells, space, source_of(work, i), work->effect);
		version->outcomes =
			pool_take(&space->pool, version->cells.list.count, sizeof(uint32_t));
		version->twins =
			pool_take(&space->pool, version->cells.list.count, sizeof(uint32_t));
		work->reaches[i] =
			pool_take(&space->pool, version->cells.list.count, sizeof(uint32_t));
	}
	work->next_candidate = pool_take(&space->pool,
					 work->versions[OLD].cells.list.count +
						 work->versions[NEW].cells.list.count,
					 sizeof(uint32_t));
	return space_ok(space, error);
}

static bool compare_lists(struct comparison *work, enum family family, struct error *error)
{
	work->space = space_new(family, work->programs[OLD].ports.count, work->max_memory);
	if (!work->space)
		return fail_no_memory(error);

	bool ok = prepare(work, error) && compare_shapes(work, WHOLE_PACKETS, error) &&
		  (work->effect || compare_shapes(work, LATER_FRAGMENTS, error));

	for (enum version i = 0; i < VERSIONS; i++) {
		free(work->versions[i].cells.list.items);
		work->versions[i] = (struct aligned_cells){0};
	}
	space_free(work->space);
	return ok;
}

static bool note_effects(struct comparison *work, enum version version, enum family family)
{
	const struct step_list *list = &work->programs[version].lists[work->hook][family];
	bool ok = true;

	for (const struct step *step = list->steps; ok && step < list->steps + list->count;
	     step++) {
		if (!step->operates || step->kind == STEP_DECIDE)
			continue;
		char *effects = step_effects(work->policies[version], step);

		ok = effects && intern_add(&work->effects, effects, strlen(effects)) != INTERN_NONE;
		free(effects);
	}
	return ok;
}

/* First the verdicts, and then which packets each effect on the way applies to. */
static bool compare_hook(struct comparison *work, enum family family, struct error *error)
{
	bool ok = (intern_add(&work->effects, "", 0) == 0 && note_effects(work, OLD, family) &&
		   note_effects(work, NEW, family)) ||
		  fail_no_memory(error);

	for (uint32_t i = 0; ok && !work->stopped && i < work->effects.count; i++) {
		work->effect = i ? intern_get(&work->effects, i) : NULL;
		ok = compare_lists(work, family, error);
	}
	intern_free(&work->effects);
	work->effects = (struct intern){0};
	return ok;
}

bool compare_policies(const struct policy *old, const struct policy *new, size_t max_memory,
		      difference_reporter *report, void *user, struct error *error)
{
	struct comparison work = {
		{old, new}, .max_memory = max_memory, .report = report, .user = user};
	unsigned shapes = shapes_that_matter(old) | shapes_that_matter(new);
	bool ok = true;

	for (enum version i = 0; ok && i < VERSIONS; i++) {
		struct flatten_options options = {.peer = work.policies[!i],
						  .fragments = shapes & LATER_FRAGMENTS,
						  .copies_all = true,
						  .max_memory = max_memory};

		ok = policy_flatten(work.policies[i], &options, &work.programs[i], error);
	}
	for (; work.hook < HOOK_COUNT; work.hook++)
		for (enum family family = 0; ok && !work.stopped && family < FAMILY_COUNT; family++)
			ok = compare_hook(&work, family, error);
	intern_free(&work.final_effects);
	for (enum version i = 0; i < VERSIONS; i++)
		program_free(&work.programs[i]);
	free(work.found.items);
	return ok;
}
