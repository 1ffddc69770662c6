/* What the two ways to settle a packet share: settle.c takes many together, and walk.c one. */
#pragma once

#include "rules/compile/course.h"
#include "rules/match/layout.h"

/* One packet of a passage. */
struct packet_way {
	struct passage *passage;
	unsigned position, packet;
	/* From the calls and the burst. */
	struct traffic *counters;
	uint32_t length;
};

static inline struct packet_way way_of(struct passage *passage, unsigned position)
{
	unsigned packet = passage->lookup.packets[position];

	return (struct packet_way){passage, position, packet, passage->calls->counters,
				   passage->burst->frames[packet].length};
}

static inline __attribute__((always_inline)) void way_count(void *user, uint32_t rule)
{
	const struct packet_way *way = user;

	if (__builtin_expect(way->counters != NULL, 1))
		traffic_add(&way->counters[rule], 1, way->length);
	else if (way->passage->calls->count)
		way->passage->calls->count(way->passage->calls->user, way->packet, rule);
}

static inline uint32_t course_level(const struct list_tables *tables, const struct course *course)
{
	return tables->resumes[course->step].levels[course->turn - 1];
}

static inline bool step_resumes(const struct list_tables *tables, uint32_t step)
{
	return tables->resumes && tables->resumes[step].levels[TURN_BEHIND - 1] != NO_LEVEL;
}

/*
 * Does all that a matching step asks, and writes the verdict if that ends the course. Returns
 * whether the step's operations passed.
 */
static inline __attribute__((always_inline)) bool way_take(struct packet_way *way,
							   const struct program *program,
							   const struct step_list *list,
							   struct course *course, uint32_t index)
{
	const struct matcher_calls *calls = way->passage->calls;
	struct verdict *verdict = &way->passage->verdicts[way->packet];
	const struct step *step = &list->steps[index];
	enum outcome outcome = step->operates && calls->operate
				       ? calls->operate(calls->user, way->packet, step->verdict)
				       : OUTCOME_PASSES;

	if (outcome == OUTCOME_DECIDED) {
		*verdict = way->passage->burst->verdicts[way->packet];
		verdict->rule = step->verdict.rule;
		verdict->flags |= step->verdict.flags;
		if (step->kind == STEP_DECIDE)
			toll_count(program, step->toll, NO_TOLL, way_count, way);
		course_unwind(program, list, course, way_count, way);
		course->turn = TURN_DECIDED;
		return true;
	}
	bool passes = outcome == OUTCOME_PASSES || !step->guarded;

	if (passes && step->kind != STEP_DECIDE && step->verdict.flags & VERDICT_LOG && calls->log)
		calls->log(calls->user, way->packet, step->verdict);
	course_take(program, list, course, index, passes, way_count, way);
	if (course->turn == TURN_DECIDED)
		*verdict = step->verdict;
	else if (step->changes)
		lookup_refresh(&way->passage->lookup, way->position);
	return passes;
}

/* Whether the packet meets a step's condition, with the sets as the patch has them. */
bool way_meets(struct packet_way own, const struct program *program, const struct step *step);

/* Takes the packet to its verdict. With `found`, the passage has its next step already. */
void walk(struct packet_way own, struct course *course, bool found);
