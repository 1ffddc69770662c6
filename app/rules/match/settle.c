/*
 * The packets that one lookup did not settle.
 *
 * Lookups are fast only in bursts, but a limit or a dynamic set must see the packets one by one, in
 * order. So the packets first look ahead together, each as if every test failed, and note the steps
 * that they meet. Then each in turn takes those steps. One that a test sends another way walks on
 * alone, unless nothing is left on its way that could notice the order.
 */
#include "rules/match/way.h"

enum {
	TRAIL_STEPS = 7
};

struct traveller {
	struct course course, ahead;
	uint32_t trail_length, trail[TRAIL_STEPS];
};

struct settling {
	struct passage *passage;
	const struct program *program;
	const struct list_tables *tables;
	/* Those without a verdict, and of those the ones that only walk() can serve. */
	uint64_t open, alone;
	struct traveller travellers[BURST];
};

static inline struct way way_of(struct passage *passage, unsigned position)
{
	return (struct way){passage, position, passage->lookup.packets[position]};
}

/* Returns the course to look up, or NULL if the packet looks no further for now. */
static inline const struct course *look_at_step(struct settling *settling, unsigned position)
{
	struct passage *passage = settling->passage;
	const struct step_list *list = settling->tables->list;
	const struct resume *resumes = settling->tables->resumes;
	const struct patch *patch = passage->matcher->patch;
	struct traveller *traveller = &settling->travellers[position];
	struct course *course = traveller->trail_length ? &traveller->ahead : &traveller->course;
	uint32_t index = passage->steps[position];
	const struct step *step = &list->steps[index];
	struct way way = way_of(passage, position);

	if (patch && patch_deletes(patch, step->verdict.rule)) {
		settling->alone |= PACKET(position);
		return NULL;
	}
	if (resumes && resumes[index].inexact && !way_meets(&way, settling->program, step)) {
		course->step = index;
		course->turn = TURN_BEHIND;
		return course;
	}
	if (!traveller->trail_length && !step->operates &&
	    (step->kind == STEP_DECIDE || !(step->verdict.flags & VERDICT_LOG))) {
		way_take(&way, settling->program, list, course, index);
		if (course->turn != TURN_DECIDED)
			return course;
		settling->open &= ~PACKET(position);
		return NULL;
	}
	if (!traveller->trail_length)
		traveller->ahead = traveller->course;
	traveller->trail[traveller->trail_length++] = index;
	if (step->operates && passage->calls->prefetch)
		passage->calls->prefetch(passage->calls->user, way.packet, step->verdict.rule);
	course_take(settling->program, list, &traveller->ahead, index, !step->guarded, NULL, NULL);
	if (traveller->ahead.turn == TURN_DECIDED || step->changes ||
	    traveller->trail_length == TRAIL_STEPS)
		return NULL;
	return &traveller->ahead;
}

struct questions {
	unsigned count;
	uint8_t positions[BURST];
	uint32_t levels[BURST];
};

static inline void ask(struct questions *questions, const struct settling *settling,
		       unsigned position, const struct course *course)
{
	questions->positions[questions->count] = position;
	questions->levels[questions->count++] = course_level(settling->tables, course);
}

/* Returns the packets that were asked about. */
static uint64_t answer(const struct questions *questions, struct passage *passage)
{
	uint32_t steps[BURST];
	uint64_t asked = 0;

	if (questions->count)
		lookup_again(&passage->lookup, questions->positions, questions->levels,
			     questions->count, steps);
	for (unsigned i = 0; i < questions->count; i++) {
		passage->steps[questions->positions[i]] = steps[i];
		asked |= PACKET(questions->positions[i]);
	}
	return asked;
}

static void look_ahead(struct settling *settling)
{
	for (uint64_t active = settling->open & ~settling->alone; active;) {
		struct questions questions;

		questions.count = 0;
		FOR_EACH_PACKET(position, active) {
			const struct course *course = look_at_step(settling, position);

			if (course)
				ask(&questions, settling, position, course);
		}
		active = answer(&questions, settling->passage);
	}
}

static void take_trail(struct settling *settling, struct way *way, struct traveller *traveller)
{
	const struct step_list *list = settling->tables->list;

	for (unsigned i = 0; i < traveller->trail_length; i++) {
		const struct step *step = &list->steps[traveller->trail[i]];
		bool passed = way_take(way, settling->program, list, &traveller->course,
				       traveller->trail[i]);

		if (traveller->course.turn == TURN_DECIDED ||
		    (passed && step->guarded && step->kind != STEP_NOTE))
			break;
	}
}

static void take_turns(struct settling *settling)
{
	const struct list_tables *tables = settling->tables;
	struct questions questions;

	questions.count = 0;
	FOR_EACH_PACKET(position, settling->open) {
		struct traveller *traveller = &settling->travellers[position];
		struct way way = way_of(settling->passage, position);
		struct course *course = &traveller->course;
		bool found = !traveller->trail_length;

		take_trail(settling, &way, traveller);
		traveller->trail_length = 0;
		if (course->turn == TURN_DECIDED)
			continue;
		if (settling->alone & PACKET(position) ||
		    (course->depth ? course->calls[0] : course_place(tables->list, course)) <
			    tables->ordered_end)
			walk(&way, course, found);
		else
			ask(&questions, settling, position, course);
	}
	settling->open = answer(&questions, settling->passage);
}

void settle(struct passage *passage)
{
	struct settling settling;

	settling.passage = passage;
	settling.program = passage->matcher->program;
	settling.tables = passage->lookup.tables;
	settling.open = passage->unsettled;
	settling.alone = passage->changed | passage->in_front;
	FOR_EACH_PACKET(position, settling.open) {
		struct traveller *traveller = &settling.travellers[position];

		traveller->course = (struct course){0};
		traveller->trail_length = 0;
	}
	while (settling.open) {
		look_ahead(&settling);
		take_turns(&settling);
	}
}
