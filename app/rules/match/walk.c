/* One packet by itself, through the tables and whatever a patch has put in front of them. */
#include "rules/match/way.h"

struct walker {
	struct packet_way *way;
	const struct program *program;
	const struct list_tables *tables;
	/* NULL without a patch. */
	const struct list_patch *patch;
	/* Set once the packet has come to a step that is gone, and that no lookup can see past. */
	const struct gap *gap;
};

static bool set_holds(const struct packet_way *way, const struct program *program, uint32_t set,
		      field_value address)
{
	const struct matcher *matcher = way->passage->matcher;
	const struct patch *patch = program == matcher->program ? matcher->patch : NULL;
	enum family family = burst_family(way->passage->burst, way->packet);

	for (size_t i = 0; patch && i < patch->set_count; i++) {
		const struct set_patch *changes = &patch->sets[i];

		if (changes->set == set && address_set_holds(&changes->added, family, address))
			return true;
		if (changes->set == set && address_set_holds(&changes->removed, family, address))
			return false;
	}
	return address_set_holds(&program->sets[set], family, address);
}

bool way_meets(struct packet_way own, const struct program *program, const struct step *step)
{
	const struct packet_way *way = &own;
	size_t count;
	const struct test *test = program_tests(program, step->condition, &count);

	for (; count--; test++) {
		field_value value = burst_field(way->passage->burst, way->packet, test->field);

		if (tests_set(test))
			value = set_holds(way, program, test->subject, value);
		else if (test->subject)
			value &= test->subject;
		if (!program_test_allows(program, test, value))
			return false;
	}
	return true;
}

static bool in_box(const struct packet_way *way, const struct step_list *list, size_t step)
{
	const struct burst *burst = way->passage->burst;
	struct header header;

	if (list->family == FAMILY_IPV6)
		key_unpack6(&burst->keys6[way->packet], header.key);
	else
		key_unpack(&burst->keys[way->packet], header.key);
	return step_box_holds(list, step, &header);
}

static bool matches(const struct packet_way *way, const struct program *program,
		    const struct step_list *list, size_t step)
{
	return in_box(way, list, step) && way_meets(*way, program, &list->steps[step]);
}

static bool is_deleted(const struct walker *walker, size_t step)
{
	return walker->patch && patch_deletes(walker->way->passage->matcher->patch,
					      walker->tables->list->steps[step].verdict.rule);
}

/* The first of `steps` from `from` to just before `end` that applies, or NO_STEP. */
static uint32_t first_of(const struct walker *walker, struct step_numbers steps, size_t from,
			 size_t end)
{
	for (size_t i = first_not_below(steps.items, steps.count, from);
	     i < steps.count && steps.items[i] < end; i++)
		if (matches(walker->way, walker->program, walker->tables->list, steps.items[i]) &&
		    !is_deleted(walker, steps.items[i]))
			return steps.items[i];
	return NO_STEP;
}

static uint32_t look_up(const struct lookup *lookup, const struct packet_way *way,
			const struct course *course)
{
	uint32_t level = course_level(lookup->tables, course), steps[BURST];

	lookup_again(lookup, &(uint8_t){way->position}, &level, 1, steps);
	return *steps;
}

static uint32_t next_step(struct walker *walker, struct course *course, bool found)
{
	const struct packet_way *way = walker->way;
	const struct list_tables *tables = walker->tables;
	const struct step_list *list = tables->list;
	bool changed = walker->patch && way->passage->changed & PACKET(way->position);

	for (; !walker->gap; found = false) {
		uint32_t step = found ? way->passage->steps[way->position]
				      : look_up(&way->passage->lookup, way, course);
		uint32_t earlier = !changed
					   ? NO_STEP
					   : first_of(walker, walker->patch->set_steps,
						      course_place(list, course),
						      step == list->count ? list->own_count : step);
		bool unsure = changed || (tables->resumes && tables->resumes[step].inexact);

		if (earlier != NO_STEP)
			return earlier;
		if (!is_deleted(walker, step) &&
		    (!unsure || way_meets(*way, walker->program, &list->steps[step])))
			return step;
		course->step = step;
		course->turn = TURN_BEHIND;
		if (!step_resumes(tables, step))
			walker->gap = patch_gap(walker->patch, step);
	}
	uint32_t step =
		first_of(walker, walker->gap->below, course_place(list, course), list->count);

	return step == NO_STEP ? list->count : step;
}

/* Moves a front on to its first live step that the packet matches. With `past`, a later one. */
static void advance_front(const struct packet_way *way, unsigned number, bool past)
{
	const struct patch *patch = way->passage->matcher->patch;
	const struct program *program = patch->fronts[number]->program;
	const struct lookup *lookup = &way->passage->fronts[number];
	const struct step_list *list = lookup->tables->list;
	uint32_t *at = &way->passage->front_steps[number][way->position];
	bool certain = !lookup->tables->resumes && !past;

	for (; *at < list->count; past = certain = false) {
		if (!past && patch_rank(patch, &list->steps[*at]) != RANK_DELETED &&
		    (certain || matches(way, program, list, *at)))
			return;
		struct course behind = {.step = *at, .turn = TURN_BEHIND};
		uint32_t next = step_resumes(lookup->tables, *at) && in_box(way, list, *at)
					? look_up(lookup, way, &behind)
					: 0;

		/* A lookup cannot see past a deleted step that decides, so from there it goes one
		 * by one. */
		*at = next > *at ? next : *at + 1;
	}
}

/* The added step that comes first, if it stands before `step`. Sets its front's number. */
static const struct step *next_added(const struct packet_way *way, uint32_t step, unsigned *number)
{
	const struct patch *patch = way->passage->matcher->patch;
	const struct step *best = NULL;

	for (unsigned i = 0; i < PATCH_FRONTS; i++) {
		if (!patch->fronts[i])
			continue;
		const struct step_list *list = way->passage->fronts[i].tables->list;
		const struct step *added =
			&list->steps[way->passage->front_steps[i][way->position]];

		if (added < list->steps + list->count && added->origin <= step &&
		    (!best || patch_rank(patch, added) < patch_rank(patch, best))) {
			best = added;
			*number = i;
		}
	}
	return best;
}

/* The entry's rules that all packets meet are otherwise counted by the step that decides. */
static void count_rules_before(const struct walker *walker, uint32_t rule)
{
	const struct step_list *list = walker->tables->list;
	const struct toll *tolls = walker->program->tolls.items;

	for (uint32_t at = list->entry_decides ? list->steps[list->count].toll : NO_TOLL;
	     at != NO_TOLL; at = tolls[at].next)
		if (tolls[at].origin < rule)
			way_count(walker->way, tolls[at].rule);
}

/* Takes the added steps that stand before `step`, and says whether one of them decides. */
static bool take_added(const struct walker *walker, uint32_t step)
{
	struct packet_way *way = walker->way;
	const struct patch *patch = way->passage->matcher->patch;
	unsigned front = 0;

	for (const struct step *added; (added = next_added(way, step, &front));) {
		const struct step_list *list = way->passage->fronts[front].tables->list;
		struct course course = {0};

		way_take(way, patch->fronts[front]->program, list, &course, added - list->steps);
		if (course.turn == TURN_DECIDED) {
			count_rules_before(walker, added->skip_to);
			return true;
		}
		advance_front(way, front, true);
	}
	return false;
}

void walk(struct packet_way own, struct course *course, bool found)
{
	struct packet_way *way = &own;
	const struct passage *passage = way->passage;
	const struct patch *patch = passage->matcher->patch;
	const struct list_tables *tables = passage->lookup.tables;
	struct walker walker = {way, passage->matcher->program, tables,
				.patch = patch ? &patch->lists[passage->hook][tables->list->family]
					       : NULL};
	bool in_front = patch && passage->in_front & PACKET(way->position);

	for (unsigned i = 0; in_front && i < PATCH_FRONTS; i++)
		if (patch->fronts[i])
			advance_front(way, i, false);
	for (; course->turn != TURN_DECIDED; found = false) {
		uint32_t step = next_step(&walker, course, found);

		if (in_front && !course->depth && take_added(&walker, step))
			return;
		way_take(way, walker.program, tables->list, course, step);
	}
}
