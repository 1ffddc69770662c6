#include "rules/analysis/spans.h"

#include <stdlib.h>
#include <string.h>

enum {
	WORTH_REMEMBERING = 256
};

static const struct spans empty;

/* The first interval from `from` on that reaches `value`, or the count. Near ones cost least. */
static size_t seek(const struct spans *spans, size_t from, field_value value)
{
	size_t to = from;

	for (size_t stride = 1; to < spans->count && spans->at[to].high < value; stride *= 2) {
		from = to + 1;
		to += stride;
	}
	if (to > spans->count)
		to = spans->count;
	while (from < to) {
		size_t middle = from + (to - from) / 2;

		if (spans->at[middle].high < value)
			from = middle + 1;
		else
			to = middle;
	}
	return from;
}

static struct spans *allocate(struct pool *pool, size_t count)
{
	struct spans *spans = pool_take(pool, 1, sizeof *spans + count * sizeof *spans->at);

	if (spans)
		*spans = (struct spans){.count = count};
	return spans;
}

const struct spans *spans_copy(struct pool *pool, const struct interval *intervals, size_t count)
{
	struct spans *spans = count ? allocate(pool, count) : NULL;

	if (!spans)
		return &empty;
	memcpy(spans->at, intervals, count * sizeof *intervals);
	return spans;
}

const struct spans *spans_between(struct pool *pool, field_value low, field_value high)
{
	return spans_copy(pool, &(struct interval){low, high}, 1);
}

const struct spans *spans_of_set(struct pool *pool, const struct address_set *set,
				 enum family family)
{
	struct spans *spans = allocate(pool, set->count[family]);

	if (!spans)
		return &empty;
	for (size_t i = 0; i < spans->count; i++)
		spans->at[i] = address_set_at(set, family, i);
	return spans;
}

/* Both count the intervals of the result, up to `most`, and write them unless `out` is NULL. */
static size_t intersection(const struct spans *a, const struct spans *b, struct interval *out,
			   size_t most)
{
	size_t count = 0;

	for (size_t i = 0, j = 0; i < a->count && j < b->count && count < most;) {
		struct interval x = a->at[i], y = b->at[j];

		if (x.high < y.low) {
			i = seek(a, i + 1, y.low);
		} else if (y.high < x.low) {
			j = seek(b, j + 1, x.low);
		} else {
			if (out)
				out[count] = (struct interval){x.low > y.low ? x.low : y.low,
							       x.high < y.high ? x.high : y.high};
			count++;
			i += x.high <= y.high;
			j += y.high <= x.high;
		}
	}
	return count;
}

static size_t difference(const struct spans *a, const struct spans *b, struct interval *out,
			 size_t most)
{
	size_t count = 0;

	for (size_t i = 0, j = 0; i < a->count && count < most; i++) {
		struct interval rest = a->at[i];

		for (j = seek(b, j, rest.low); count < most; j++) {
			bool cut = j < b->count && b->at[j].low <= rest.high;

			if (!cut || b->at[j].low > rest.low) {
				if (out)
					out[count] = (struct interval){
						rest.low, cut ? b->at[j].low - 1 : rest.high};
				count++;
			}
			if (!cut || b->at[j].high >= rest.high)
				break;
			rest.low = b->at[j].high + 1;
		}
	}
	return count;
}

/* The first `most` intervals of an operation's result. */
struct question {
	__typeof__(difference) *operation;
	const struct spans *a, *b;
	size_t most;
};

static const struct spans *compute(struct pool *pool, struct question question)
{
	size_t count = question.operation(question.a, question.b, NULL, question.most);
	struct spans *result = count ? allocate(pool, count) : NULL;

	if (!result)
		return &empty;
	question.operation(question.a, question.b, result->at, count);
	return result;
}

/* NULL if the answer is not one to remember, or there is no room for it. */
static const struct spans *recall(struct question question)
{
	struct memo *memo = question.a->memo;

	if (!memo || !question.b->memo || question.a->count + question.b->count < WORTH_REMEMBERING)
		return NULL;

	uint32_t known = intern_find(&memo->questions, &question, sizeof question);

	if (known != INTERN_NONE)
		return memo->answers.items[known];

	const struct spans *answer = memo->pool.failed ? NULL : compute(&memo->pool, question);

	if (memo->pool.failed || !vector_reserve(&memo->answers, 1) ||
	    intern_add(&memo->questions, &question, sizeof question) == INTERN_NONE)
		return NULL;
	spans_keep(answer, memo);
	return memo->answers.items[memo->answers.count++] = answer;
}

static const struct spans *combine(struct pool *pool, const struct spans *a, const struct spans *b,
				   __typeof__(difference) *operation)
{
	struct question question = {operation, a, b, SIZE_MAX};
	const struct spans *answer = recall(question);

	return answer ? answer : compute(pool, question);
}

static bool leaves_any(const struct spans *a, const struct spans *b,
		       __typeof__(difference) *operation)
{
	const struct spans *answer = recall((struct question){operation, a, b, 1});

	return answer ? answer->count : operation(a, b, NULL, 1);
}

void spans_keep(const struct spans *spans, struct memo *memo)
{
	if (spans != &empty)
		((struct spans *)spans)->memo = memo;
}

void memo_free(struct memo *memo)
{
	pool_free(&memo->pool);
	intern_free(&memo->questions);
	free(memo->answers.items);
}

const struct spans *spans_intersect(struct pool *pool, const struct spans *a, const struct spans *b)
{
	if (spans_within(a, b))
		return a;
	return spans_within(b, a) ? b : combine(pool, a, b, intersection);
}

const struct spans *spans_subtract(struct pool *pool, const struct spans *a, const struct spans *b)
{
	if (a == b)
		return &empty;
	return spans_overlap(a, b) ? combine(pool, a, b, difference) : a;
}

bool spans_hold(const struct spans *spans, field_value value)
{
	return intervals_hold(spans->at, spans->count, value);
}

bool spans_overlap(const struct spans *a, const struct spans *b)
{
	return leaves_any(a, b, intersection);
}

bool spans_within(const struct spans *inner, const struct spans *outer)
{
	if (inner == outer || !inner->count)
		return true;
	if (outer->count == 1)
		return outer->at[0].low <= inner->at[0].low &&
		       outer->at[0].high >= spans_bounds(inner).high;
	return !leaves_any(inner, outer, difference);
}

bool spans_equal(const struct spans *a, const struct spans *b)
{
	return a->count == b->count && spans_within(a, b) && spans_within(b, a);
}
