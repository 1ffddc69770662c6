/* The children that a cut makes, and the rules that each one gets. */
#pragma once

#include "hdcuts/tree.h"

static inline uint32_t cut_children(const struct hdcuts_cut *cut)
{
	return 1U << (cut->axes[0].width + cut->axes[1].width + cut->axes[2].width);
}

/* The sum of the children's sizes. */
uint64_t cut_copies(const struct hdcuts_cut *cut, uint32_t rules);

/* Sets sizes[child] for every child. */
void cut_count(const struct hdcuts_cut *cut, uint32_t rules, uint32_t *sizes);

/* The size of the child that a key reaches, on average over keys drawn from the rules. */
double cut_mean_size(const struct hdcuts_cut *cut, uint32_t rules, const uint32_t *sizes);

/* Appends each rule to each of its children: at lists[ends[child]++]. */
void cut_distribute(const struct hdcuts_cut *cut, const struct subspace *space, uint32_t *ends,
		    uint32_t *lists);

/* Narrows the cell and reach of `space`, a copy of its parent, to those of one child. */
void cut_enter(const struct hdcuts_cut *cut, uint32_t child, struct subspace *space);

/* For struct hdcuts_node. At most one axis may be wide, and it must be the last. */
uint32_t cut_slices(const struct hdcuts_cut *cut);
