/*
 * Building one tree. tree.c recurses, choose.c decides each node's cut, and grid.c has the
 * geometry of a cut.
 *
 * A node's cell is the aligned box that its cut divides. Before the cut, the cell shrinks around
 * the rules that do not span it, which skips the key bits on which they all agree. A key outside
 * the smaller cell lands in an arbitrary child. That is harmless: it can match only the spanning
 * rules, and every child has those. But a rule may then be dropped as covered only if it is
 * covered for such keys too, so each node also knows its reach.
 */
#pragma once

#include "core/range.h"
#include "hdcuts/layout.h"
#include "hdcuts/leaves.h"
#include "hdcuts/subset.h"

enum cutting {
	CUTTING_HYBRID,
	CUTTING_HICUTS,
	CUTTING_HYPERCUTS
};

struct tree_settings {
	enum cutting cutting;
	uint32_t leaf_rules;
	/* A node with fewer rules considers all the fields. */
	uint32_t switch_rules;
	/* A bit for each field that some rule narrows. */
	unsigned fields;
};

struct subspace {
	/* In order of priority. */
	uint32_t *rules;
	uint32_t count;
	struct weir_box cell;
	/* Holds every key that can arrive here and match a rule. */
	struct weir_box reach;
	/* How many nodes and leaf rules the subtree may add up to. */
	double allowance;
	/* The part of the whole tree that this subtree is expected to be. */
	double share;
	/* Whether this branch has left the paper's first phase, which cuts only addresses. */
	bool all_fields;
};

/* One field of a cut. It splits the cell into 2^width parts of 2^shift values. */
struct hdcuts_axis {
	enum key_field field;
	unsigned width, shift;
	/* For each rule of the subspace, its range inside the cell, from the cell's low end. */
	const struct key_range *ranges;
};

/* Axis 0 gives the low bits of a child's number. An unused axis has width 0. */
struct hdcuts_cut {
	struct hdcuts_axis axes[CUT_FIELDS];
};

struct hdcuts_draft {
	struct build *build;
	const struct weir_box *boxes;
	const struct tree_settings *settings;
	enum subset subset;
	/* A cut's children and their rules together number at most this times the node's rules. */
	double space_factor;
	/* Until the leaves are packed, a leaf node names one of `leaves`. */
	ARRAY(struct hdcuts_node) nodes;
	struct leaf_lists leaves;
	struct leaf_pool pool;
	/* The sum of the finished leaves' shares, and the tree's size at the last forecast. */
	double progress, forecast_bytes;
	/* Scratch space for choosing a cut. */
	ARRAY(struct key_range) ranges[CUT_FIELDS];
	ARRAY(uint64_t) seen;
	index_array sizes;
};

/* Fills the tree's nodes and pool. It overwrites `rules`, of which there is at least one. */
bool tree_build(struct hdcuts_draft *tree, uint32_t *rules, uint32_t count);

/*
 * Leaves `cut` with one child if nothing separates the rules. May end the first phase for the
 * subspace. The cut's ranges last until the next call.
 */
bool choose_cut(struct hdcuts_draft *tree, struct subspace *space, struct hdcuts_cut *cut);
