/* What the parts of the walk over the chains share. */
#pragma once

#include "rules/compile/flattener.h"

/* One visit to a chain. */
struct frame_of_chain {
	/* The base chain or routine that it lies in. That one points at itself. */
	struct frame_of_chain *root;
	const struct region *within;
	/* What a packet here has met, and the part of that which is still to count once it leaves.
	 */
	uint32_t toll, floor;
	/* The steps that skip to its end. */
	number_list exits;
	/* Whether a rule on the way here asked for later fragments. */
	bool fragment_rule;
	/* For a root: whether it is a routine, whether `forward` ends the hook, and its default. */
	bool routine, final;
	enum action default_action;
};

void flatten_chain(struct flattener *flattener, uint32_t index, struct frame_of_chain *frame);
void end_chain(struct flattener *flattener, struct frame_of_chain *frame);
void add_leave(struct flattener *flattener, struct frame_of_chain *frame,
	       const struct region *region, struct step step);

/* For the rule in hand. */
struct step step_of(struct flattener *flattener, const struct frame_of_chain *frame,
		    const struct rule *rule);
field_set note_operations(struct flattener *flattener, const struct rule *rule, struct step *step);
