/*
 * Divides a range of values into the classes that some lists of intervals tell apart, in one sweep.
 *
 * Classes are numbered by their first value. A list holds a class just if it holds that value, so
 * each of its intervals is one run of classes.
 */
#pragma once

#include "rules/model/intervals.h"

struct class_run {
	uint32_t first, last;
};

typedef VECTOR(struct class_run) run_list;

/* Normalised. One of the two pointers is set, unless it is empty. */
struct value_list {
	const struct interval *wide;
	const struct interval4 *narrow;
	size_t count;
};

/* Set the first three members, and leave the rest zero. The calls fail only for lack of memory. */
struct partition {
	field_value max;
	/* Takes the pieces in order. `listed` is false for those in no list. */
	bool (*add_piece)(void *user, struct interval values, uint32_t class, bool listed);
	void *user;
	/* By class. */
	VECTOR(field_value) firsts;
	/* The class of the values in no list, if there are any. */
	uint32_t unlisted;
};

bool partition_make(struct partition *partition, const struct value_list *lists, size_t count);

/* Appends the runs of classes that one of those lists holds. */
bool partition_runs(const struct partition *partition, struct value_list list, run_list *runs);

void partition_free(struct partition *partition);
