/*
 * Checks a matcher against a plain reading of its program. The reading takes the steps in order and
 * offers each to the sampled headers, which are sorted by address so that it meets only a few.
 */
#include <stdlib.h>
#include <xxhash.h>

#include "rules/match/layout.h"

enum {
	MAX_SAMPLES = 2048,
	/* After each so many comparisons half of the samples are given up, to bound the time. */
	COMPARISONS_PER_HALVING = 8 << 20,
};

/* A verdict, and a hash of the limits and logs on the way to it. */
struct outcome {
	struct verdict verdict;
	uint64_t trail;
};

struct sample {
	struct header header;
	/* The first step that may still apply to it. */
	size_t next;
	struct outcome expected, found;
};

struct position {
	field_value address;
	uint32_t sample;
};

struct check {
	const struct program *program;
	enum family family;
	uint64_t random;
	unsigned count, first_in_burst;
	struct sample samples[MAX_SAMPLES];
	struct position sorted[2][MAX_SAMPLES];
};

static uint64_t mix(uint64_t state, uint64_t value)
{
	return XXH3_64bits_withSeed(&value, sizeof value, state);
}

static uint64_t draw(struct check *check)
{
	return mix(0, check->random++);
}

/* Faults gather at the edges, so those are drawn often, and now and then just past them. */
static field_value draw_value(struct check *check, struct interval interval, field_value max)
{
	field_value random = (field_value)draw(check) << 64 | draw(check);
	field_value span = interval.high - interval.low;
	unsigned choice = draw(check) % 32;

	if (choice < 6)
		return interval.low - (choice == 0 && interval.low);
	if (choice < 12)
		return interval.high + (choice == 6 && interval.high < max);
	return interval.low + (span + 1 ? random % (span + 1) : random);
}

static field_value largest(const struct check *check, enum field field)
{
	if (field == FIELD_IN || field == FIELD_OUT)
		return check->program->ports.count - 1;
	return field_max(field, check->family);
}

static void aim_at_test(struct check *check, const struct test *test, struct header *header)
{
	size_t count;
	const struct interval *values = program_values(check->program, test->values, &count);
	struct interval interval = values[draw(check) % count];
	enum field field = test->field;

	if (field >= FIELD_SRC_SET) {
		const struct address_set *set = &check->program->sets[test->set];

		if (!interval.low || !set->count[check->family])
			return;
		interval =
			address_set_at(set, check->family, draw(check) % set->count[check->family]);
		field -= FIELD_SRC_SET;
	}
	header_set(header, field, draw_value(check, interval, largest(check, field)));
}

/* Most headers are aimed at a step, and the rest fall anywhere. */
static void draw_header(struct check *check, struct header *header)
{
	const struct step_list *list = &check->program->lists[check->family];
	struct interval box[KEY_FIELDS];
	size_t count;

	*header = (struct header){.family = check->family};
	for (enum field field = 0; field < FIELD_SRC_SET; field++) {
		field_value max = largest(check, field);

		header_set(header, field, draw_value(check, (struct interval){0, max}, max));
	}
	if (!list->count || draw(check) % 16 == 0)
		return;
	size_t step = draw(check) % list->count;
	const struct test *test =
		program_tests(check->program, list->steps[step].condition, &count);

	program_box(check->program, check->family, step, box);
	for (enum field field = 0; field < KEY_FIELDS; field++)
		header->key[field] = draw_value(check, box[field], largest(check, field));
	while (count--)
		aim_at_test(check, test++, header);
}

static int compare_positions(const void *a, const void *b)
{
	field_value x = ((const struct position *)a)->address;
	field_value y = ((const struct position *)b)->address;

	return (x > y) - (x < y);
}

static void sort_samples(struct check *check)
{
	for (enum field side = FIELD_SRC; side <= FIELD_DST; side++) {
		for (unsigned i = 0; i < check->count; i++)
			check->sorted[side][i] =
				(struct position){check->samples[i].header.key[side], i};
		qsort(check->sorted[side], check->count, sizeof(struct position),
		      compare_positions);
	}
}

static bool admit(struct outcome *outcome, unsigned sample, uint32_t limit)
{
	outcome->trail = mix(outcome->trail + sample, limit);
	return outcome->trail & 1;
}

static void offer(struct check *check, unsigned number, size_t index)
{
	const struct step *step = &check->program->lists[check->family].steps[index];
	struct sample *sample = &check->samples[number];

	if (index < sample->next || !program_step_matches(check->program, index, &sample->header))
		return;
	bool admitted = step->limit == NO_LIMIT || admit(&sample->expected, number, step->limit);

	if (step_logs(step, admitted))
		sample->expected.trail = mix(sample->expected.trail, step->verdict.rule);
	if (step_skips(step, admitted))
		sample->next = step->skip_to;
	if (step_decides(step, admitted)) {
		sample->expected.verdict = step->verdict;
		sample->next = SIZE_MAX;
	}
}

static void read_program(struct check *check)
{
	size_t comparisons = 0;

	for (size_t index = 0; index < check->program->lists[check->family].count; index++) {
		struct interval box[KEY_FIELDS];
		size_t at = 0;

		program_box(check->program, check->family, index, box);
		enum field side = box[FIELD_DST].high - box[FIELD_DST].low <
				  box[FIELD_SRC].high - box[FIELD_SRC].low;
		const struct position *sorted = check->sorted[side];

		for (size_t count = check->count; count > 1; count -= count / 2)
			at += -(size_t)(sorted[at + count / 2].address < box[side].low) & count / 2;
		at += sorted[at].address < box[side].low;
		for (; at < check->count && sorted[at].address <= box[side].high;
		     at++, comparisons++)
			offer(check, sorted[at].sample, index);
		if (comparisons > COMPARISONS_PER_HALVING && check->count > 16) {
			comparisons = 0;
			check->count /= 2;
			sort_samples(check);
		}
	}
}

static bool admit_hook(void *user, unsigned packet, uint32_t limit)
{
	struct check *check = user;
	unsigned sample = check->first_in_burst + packet;

	return admit(&check->samples[sample].found, sample, limit);
}

static void log_hook(void *user, unsigned packet, uint32_t rule)
{
	struct check *check = user;
	struct outcome *found = &check->samples[check->first_in_burst + packet].found;

	found->trail = mix(found->trail, rule);
}

static void ask_matcher(struct check *check, const struct matcher *matcher, unsigned first,
			unsigned count)
{
	const struct matcher_hooks hooks = {admit_hook, log_hook, check};
	struct sample *samples = check->samples + first;
	struct header_context contexts[MATCHER_BURST];
	struct verdict verdicts[MATCHER_BURST];
	struct weir_key keys[MATCHER_BURST];
	struct weir_key6 keys6[MATCHER_BURST];

	for (unsigned i = 0; i < count; i++) {
		keys[i] = key_pack(samples[i].header.key);
		keys6[i] = key_pack6(samples[i].header.key);
		contexts[i] = samples[i].header.context;
	}
	check->first_in_burst = first;
	if (check->family == FAMILY_IPV4)
		matcher_classify(matcher, keys, contexts, count, &hooks, verdicts);
	else
		matcher_classify6(matcher, keys6, contexts, count, &hooks, verdicts);
	for (unsigned i = 0; i < count; i++)
		samples[i].found.verdict = verdicts[i];
}

static bool same(struct outcome a, struct outcome b)
{
	return a.trail == b.trail && a.verdict.rule == b.verdict.rule &&
	       a.verdict.action == b.verdict.action && a.verdict.flags == b.verdict.flags &&
	       a.verdict.target == b.verdict.target;
}

static bool verify_family(struct check *check, const struct matcher *matcher, struct error *error)
{
	const struct step_list *list = &check->program->lists[check->family];

	if (check->count > 16 * list->count + 1)
		check->count = 16 * list->count + 1;
	for (unsigned i = 0; i < check->count; i++) {
		check->samples[i] = (struct sample){.expected.verdict = list->fallback};
		draw_header(check, &check->samples[i].header);
	}
	sort_samples(check);
	read_program(check);
	for (unsigned i = 0; i < check->count; i += MATCHER_BURST)
		ask_matcher(check, matcher, i,
			    check->count - i < MATCHER_BURST ? check->count - i : MATCHER_BURST);
	for (const struct sample *sample = check->samples; sample < check->samples + check->count;
	     sample++)
		if (!same(sample->expected, sample->found))
			return fail(
				error,
				"the tables of engine %s failed verification: a header belongs to rule %d, but they gave rule %d",
				matcher_engine(matcher), (int)sample->expected.verdict.rule,
				(int)sample->found.verdict.rule);
	return true;
}

bool matcher_verify(const struct matcher *matcher, uint64_t seed, unsigned samples,
		    struct error *error)
{
	struct check *check = malloc(sizeof *check);
	bool ok = true;

	if (!check)
		return fail_no_memory(error);

	for (enum family family = 0; family < FAMILY_COUNT && ok; family++) {
		check->program = matcher->program;
		check->family = family;
		check->count = samples && samples < MAX_SAMPLES ? samples : MAX_SAMPLES;
		check->random = mix(seed, family);
		ok = verify_family(check, matcher, error);
	}
	free(check);
	return ok;
}
