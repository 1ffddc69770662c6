/* One packet's way through a list of steps. The matcher and every plain reading share it. */
#pragma once

#include "rules/compile/program.h"

enum turn {
	TURN_START,
	/* The packet goes on behind `step`, at its `skip_to`, or at its `routine`. */
	TURN_BEHIND,
	TURN_SKIP,
	TURN_ROUTINE,
	TURN_DECIDED,
};

/* Zero it to start. */
struct course {
	uint32_t step;
	uint8_t turn, depth;
	uint32_t calls[MAX_CALLS];
};

typedef void rule_visitor(void *user, uint32_t rule);

/* The first step that the packet may take next. */
static inline size_t course_place(const struct step_list *list, const struct course *course)
{
	const struct step *step = &list->steps[course->step];

	return course->turn == TURN_BEHIND    ? course->step + 1
	       : course->turn == TURN_SKIP    ? step->skip_to
	       : course->turn == TURN_ROUTINE ? step->routine
					      : 0;
}

static inline __attribute__((always_inline)) void toll_count(const struct program *program,
							     uint32_t toll, uint32_t end,
							     rule_visitor *count, void *user)
{
	for (; count && toll != end; toll = program->tolls.items[toll].next)
		count(user, program->tolls.items[toll].rule);
}

/* Counts what the open calls have met, for a packet that will not come back to them. */
static inline __attribute__((always_inline)) void course_unwind(const struct program *program,
								const struct step_list *list,
								struct course *course,
								rule_visitor *count, void *user)
{
	while (course->depth)
		toll_count(program, list->steps[course->calls[--course->depth]].toll, NO_TOLL,
			   count, user);
}

/* Takes a step that the packet matches. `count` may be NULL. */
static inline __attribute__((always_inline)) void
course_take(const struct program *program, const struct step_list *list, struct course *course,
	    uint32_t index, bool passes, rule_visitor *count, void *user)
{
	const struct step *step = &list->steps[index];

	course->step = index;
	course->turn = TURN_BEHIND;
	if (!passes) {
		if (step->kind == STEP_ENTER)
			course->turn = TURN_SKIP;
		return;
	}
	if (step->kind == STEP_CALL) {
		if (count)
			count(user, step->verdict.rule);
		course->calls[course->depth++] = index;
		course->turn = TURN_ROUTINE;
		return;
	}
	toll_count(program, step->toll, step->toll_end, count, user);
	if (step->kind == STEP_DECIDE) {
		course_unwind(program, list, course, count, user);
		course->turn = TURN_DECIDED;
	} else if (step->kind == STEP_LEAVE) {
		course->turn = TURN_SKIP;
	} else if (step->kind == STEP_BACK) {
		course->step = course->calls[--course->depth];
	} else if (step->kind == STEP_UNWIND) {
		course->step = course->calls[0];
		course->turn = TURN_SKIP;
		course_unwind(program, list, course, count, user);
	}
}

/* For a plain reading. Each member but `header` may be NULL. */
struct guide {
	/* `passes` may change it. */
	const struct header *header;
	/* The first matching step from `from` on, or the number of steps. By default a scan. */
	size_t (*next)(void *user, size_t from);
	/* For each matching step, also one without operations. By default they all pass. */
	bool (*passes)(void *user, const struct step *step);
	rule_visitor *count;
	void *user;
};

/* Returns the step that decides. */
const struct step *program_follow(const struct program *program, const struct step_list *list,
				  const struct guide *guide);
