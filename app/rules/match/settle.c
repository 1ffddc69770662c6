/*
 * The packets that one lookup did not settle.
 *
 * Lookups are fast only in bursts, but a limit or a dynamic set must see the packets one by one, in
 * order. So the packets first look ahead together, each as if a test failed unless it has long
 * passed, and note the steps that they meet. Then each in turn takes those steps. One that a test
 * sends another way walks on alone, unless nothing is left on its way that could notice the order.
 */
#include "rules/match/way.h"

enum {
	TRAIL_STEPS = 7,
	/* A wrong guess that a test passes is dear, and a wrong guess that it fails is not. */
	LONG_STREAK = 16,
};

struct traveller {
	struct course course, ahead;
	/* A bit for each step of the trail that was taken to pass. */
	uint16_t trail_length, guesses;
	uint32_t trail[TRAIL_STEPS];
};

struct settling {
	struct passage *passage;
	const struct program *program;
	const struct list_tables *tables;
	/* Those without a verdict, and of those the ones that only walk() can serve. */
	uint64_t open, alone;
	/* Those that stand at a step for which ends_soon() holds, and need no trail. */
	uint64_t ending;
	struct traveller travellers[BURST];
};

/* The step that comes next for every packet on this course, or NO_STEP. */
static inline uint32_t successor(const struct resume *resumes, const struct course *course)
{
	return course->turn == TURN_ROUTINE ? NO_STEP
					    : resumes[course->step].next[course->turn - 1];
}

static inline bool is_plain(const struct step *step)
{
	return !step->operates &&
	       (step->kind == STEP_DECIDE || !(step->verdict.flags & VERDICT_LOG));
}

/* Whether the step decides, or else a plain one right behind it does, as after a log or a limit. */
static inline bool ends_soon(const struct settling *settling, uint32_t index)
{
	const struct list_tables *tables = settling->tables;
	const struct step *steps = tables->list->steps, *step = &steps[index];

	if (step->kind == STEP_DECIDE && !step->guarded)
		return true;
	if ((step->kind != STEP_DECIDE && step->kind != STEP_NOTE) || step->changes ||
	    tables->inexact || settling->passage->matcher->patch)
		return false;
	uint32_t next = tables->resumes[index].next[TURN_BEHIND - 1];

	return next != NO_STEP && steps[next].kind == STEP_DECIDE && !steps[next].operates;
}

/* Notes a step for later, and says whether the packet can look on past it. */
static inline bool add_to_trail(const struct settling *settling, struct traveller *traveller,
				unsigned packet, uint32_t index)
{
	const struct matcher_calls *calls = settling->passage->calls;
	const struct step_list *list = settling->tables->list;
	const struct step *step = &list->steps[index];
	bool passes = !step->guarded ||
		      (calls->streaks && calls->streaks[index % MATCHER_STREAKS] == LONG_STREAK);

	if (step->keyed && calls->prefetch)
		calls->prefetch(calls->user, packet, step->verdict.rule);
	if (!traveller->trail_length) {
		traveller->ahead = traveller->course;
		traveller->guesses = 0;
	}
	traveller->guesses |= passes << traveller->trail_length;
	traveller->trail[traveller->trail_length++] = index;
	if (passes && step->kind == STEP_DECIDE)
		return false;
	course_take(settling->program, list, &traveller->ahead, index, passes, NULL, NULL);
	return !step->changes && traveller->trail_length < TRAIL_STEPS;
}

/* Goes as far as it can without a lookup. Returns the course to look up, or NULL if that must wait.
 */
static inline const struct course *look_on(struct settling *settling, unsigned position)
{
	struct passage *passage = settling->passage;
	const struct step_list *list = settling->tables->list;
	const struct resume *resumes = settling->tables->resumes;
	const struct patch *patch = passage->matcher->patch;
	struct traveller *traveller = &settling->travellers[position];
	struct course *course = traveller->trail_length ? &traveller->ahead : &traveller->course;
	struct packet_way way = way_of(passage, position);

	for (uint32_t index = passage->steps[position]; index != NO_STEP;
	     index = successor(resumes, course)) {
		const struct step *step = &list->steps[index];

		if (patch && patch_deletes(patch, step->verdict.rule)) {
			passage->steps[position] = index;
			settling->alone |= PACKET(position);
			return NULL;
		}
		if (settling->tables->inexact && resumes[index].inexact &&
		    !way_meets(way, settling->program, step)) {
			course->step = index;
			course->turn = TURN_BEHIND;
		} else if (!traveller->trail_length && !is_plain(step) &&
			   ends_soon(settling, index)) {
			if (step->keyed && passage->calls->prefetch)
				passage->calls->prefetch(passage->calls->user, way.packet,
							 step->verdict.rule);
			passage->steps[position] = index;
			settling->ending |= PACKET(position);
			return NULL;
		} else if (traveller->trail_length || !is_plain(step)) {
			if (!add_to_trail(settling, traveller, way.packet, index))
				return NULL;
			course = &traveller->ahead;
		} else {
			course_take(settling->program, list, course, index, true, way_count, &way);
			if (step->kind == STEP_DECIDE) {
				passage->verdicts[way.packet] = step->verdict;
				settling->open &= ~PACKET(position);
				return NULL;
			}
		}
	}
	return course;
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
			const struct course *course = look_on(settling, position);

			if (course)
				ask(&questions, settling, position, course);
		}
		active = answer(&questions, settling->passage);
	}
}

static inline void take_trail(struct settling *settling, struct packet_way *way,
			      struct traveller *traveller)
{
	const struct step_list *list = settling->tables->list;
	uint8_t *streaks = settling->passage->calls->streaks;

	for (unsigned i = 0; i < traveller->trail_length; i++) {
		uint32_t index = traveller->trail[i];
		const struct step *step = &list->steps[index];
		bool passed = way_take(way, settling->program, list, &traveller->course, index);

		if (step->guarded && streaks) {
			uint8_t *streak = &streaks[index % MATCHER_STREAKS];

			*streak = passed ? *streak + (*streak < LONG_STREAK) : 0;
		}
		if (traveller->course.turn == TURN_DECIDED ||
		    (passed != (traveller->guesses >> i & 1) && step->kind != STEP_NOTE))
			break;
	}
}

static inline void take_ending(const struct settling *settling, struct packet_way *way,
			       struct course *course)
{
	const struct step_list *list = settling->tables->list;

	way_take(way, settling->program, list, course, settling->passage->steps[way->position]);
	if (course->turn == TURN_DECIDED)
		return;
	uint32_t last = successor(settling->tables->resumes, course);

	course_take(settling->program, list, course, last, true, way_count, way);
	settling->passage->verdicts[way->packet] = list->steps[last].verdict;
}

static void take_turns(struct settling *settling)
{
	const struct list_tables *tables = settling->tables;
	struct questions questions;

	questions.count = 0;
	FOR_EACH_PACKET(position, settling->open) {
		struct traveller *traveller = &settling->travellers[position];
		struct packet_way way = way_of(settling->passage, position);
		struct course *course = &traveller->course;
		bool found = !traveller->trail_length;

		if (settling->ending & PACKET(position)) {
			take_ending(settling, &way, course);
			continue;
		}
		take_trail(settling, &way, traveller);
		traveller->trail_length = 0;
		if (course->turn == TURN_DECIDED)
			continue;
		if (settling->alone & PACKET(position) ||
		    (course->depth ? course->calls[0] : course_place(tables->list, course)) <
			    tables->ordered_end)
			walk(way, course, found);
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
	settling.ending = 0;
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
