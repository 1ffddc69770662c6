/*
 * Immutable sets of values of one field. Where a result equals an operand, it is that operand, and
 * a short set meets a long one in logarithmic time. So a block list is stored once, and is cheap.
 */
#pragma once

#include "base/intern.h"
#include "base/vector.h"
#include "rules/analysis/pool.h"
#include "rules/model/intervals.h"

/* Answers about long sets, which many rules ask for. When its pool is full it learns no more. */
struct memo {
	struct pool pool;
	struct intern questions;
	VECTOR(const void *) answers;
};

/* Sorted. The intervals neither overlap nor touch. */
struct spans {
	size_t count;
	/* Only for a set that lasts as long as the memo does. */
	struct memo *memo;
	struct interval at[];
};

static inline struct interval spans_bounds(const struct spans *spans)
{
	return (struct interval){spans->at[0].low, spans->at[spans->count - 1].high};
}

/* These give the empty set when the pool fails. */
const struct spans *spans_copy(struct pool *pool, const struct interval *intervals, size_t count);
const struct spans *spans_between(struct pool *pool, field_value low, field_value high);
const struct spans *spans_of_set(struct pool *pool, const struct address_set *set,
				 enum family family);
const struct spans *spans_intersect(struct pool *pool, const struct spans *a,
				    const struct spans *b);
const struct spans *spans_subtract(struct pool *pool, const struct spans *a, const struct spans *b);

/* Promises that the set lasts as long as the memo. */
void spans_keep(const struct spans *spans, struct memo *memo);
void memo_free(struct memo *memo);

bool spans_hold(const struct spans *spans, field_value value);
bool spans_overlap(const struct spans *a, const struct spans *b);
bool spans_within(const struct spans *inner, const struct spans *outer);
bool spans_equal(const struct spans *a, const struct spans *b);
