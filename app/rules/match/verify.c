/*
 * Checks a matcher against a plain reading of its program. The reading takes the steps in order and
 * offers each to the sampled headers, which are sorted by address so that it meets only a few.
 * Each header then follows the steps that it has matched.
 */
#include <stdlib.h>
#include <xxhash.h>

#include "rules/compile/course.h"
#include "rules/match/layout.h"

enum {
	MAX_SAMPLES = 2048,
	/* After each so many comparisons half of the samples are given up, to bound the time. */
	COMPARISONS_PER_HALVING = 4 << 20,
};

/* A verdict, and a hash of the operations, logs and counts on the way to it. */
struct result {
	struct verdict verdict;
	uint64_t trail;
};

struct sample {
	struct header header;
	/* The steps that it matches, up to one that is sure to decide. */
	VECTOR(uint32_t) matches;
	bool closed;
	struct result expected, found;
};

struct position {
	field_value address;
	uint32_t sample;
};

struct check {
	const struct program *program;
	const struct step_list *list;
	enum hook hook;
	field_set needs;
	enum family family;
	/* The steps before this one may be skipped. */
	size_t skippable_until;
	bool failed;
	struct burst burst;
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
	return field < KEY_FIELDS ? field_max(field, check->family)
				  : program_test_max(check->program, field);
}

static void aim_at_test(struct check *check, const struct test *test, struct header *header)
{
	size_t count;
	const struct interval *values = program_values(check->program, test->values, &count);
	struct interval interval = values[draw(check) % count];
	enum field field = test->field;

	if (tests_set(test)) {
		const struct address_set *set = &check->program->sets[test->subject];

		if (!interval.low || !set->count[check->family])
			return;
		interval =
			address_set_at(set, check->family, draw(check) % set->count[check->family]);
	}
	header_set(header, field, draw_value(check, interval, largest(check, field)));
}

/* Most headers are aimed at a step, and the rest fall anywhere. */
static void draw_header(struct check *check, struct header *header)
{
	const struct step_list *list = check->list;
	struct interval box[KEY_FIELDS];
	size_t count;

	*header = (struct header){.family = check->family};
	for (enum field field = 0; field < FIELD_COUNT; field++) {
		field_value max = largest(check, field);

		if (field < KEY_FIELDS || check->needs & FIELD_BIT(field))
			header_set(header, field,
				   draw_value(check, (struct interval){0, max}, max));
	}
	if (!list->count || draw(check) % 16 == 0)
		return;
	size_t step = draw(check) % list->count;
	const struct test *test =
		program_tests(check->program, list->steps[step].condition, &count);

	step_box(check->list, step, box);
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

static void offer(struct check *check, unsigned number, size_t index, const struct interval *box)
{
	const struct step *step = &check->list->steps[index];
	struct sample *sample = &check->samples[number];

	if (sample->closed)
		return;
	for (enum field field = KEY_FIELDS; field--;)
		if (sample->header.key[field] < box[field].low ||
		    sample->header.key[field] > box[field].high)
			return;
	if (!program_condition_holds(check->program, step->condition, &sample->header))
		return;
	check->failed |= !vector_push(&sample->matches, index);
	sample->closed = step->kind == STEP_DECIDE && !step->guarded &&
			 index >= check->skippable_until &&
			 check->list->own_count == check->list->count;
}

static void read_program(struct check *check)
{
	size_t comparisons = 0;

	for (size_t index = 0; index < check->list->count; index++) {
		struct interval box[KEY_FIELDS];
		size_t at = 0;

		step_box(check->list, index, box);
		enum field side = box[FIELD_DST].high - box[FIELD_DST].low <
				  box[FIELD_SRC].high - box[FIELD_SRC].low;
		const struct position *sorted = check->sorted[side];

		for (size_t count = check->count; count > 1; count -= count / 2)
			at += -(size_t)(sorted[at + count / 2].address < box[side].low) & count / 2;
		at += sorted[at].address < box[side].low;
		for (; at < check->count && sorted[at].address <= box[side].high;
		     at++, comparisons++)
			offer(check, sorted[at].sample, index, box);
		if (check->list->steps[index].skip_to > check->skippable_until)
			check->skippable_until = check->list->steps[index].skip_to;
		if (comparisons > COMPARISONS_PER_HALVING && check->count > 16) {
			comparisons = 0;
			check->count /= 2;
			sort_samples(check);
		}
	}
}

/* Operations pass or fail by chance, but alike for the same way. */
static bool operate(struct result *result, uint32_t rule)
{
	result->trail = mix(result->trail, rule);
	return result->trail & 1;
}

/* The reading of one sample. */
struct reading {
	const struct step_list *list;
	struct sample *sample;
};

static size_t next_match(void *user, size_t from)
{
	const struct reading *reading = user;
	const struct sample *sample = reading->sample;
	size_t at = first_not_below(sample->matches.items, sample->matches.count, from);

	return at < sample->matches.count ? sample->matches.items[at] : reading->list->count;
}

static bool read_step(void *user, const struct step *step)
{
	struct result *result = &((struct reading *)user)->sample->expected;
	bool passes = !step->operates || operate(result, step->verdict.rule) || !step->guarded;

	if (passes && step->kind != STEP_DECIDE && step->verdict.flags & VERDICT_LOG)
		result->trail = mix(result->trail, ~step->verdict.rule);
	return passes;
}

static void read_count(void *user, uint32_t rule)
{
	((struct reading *)user)->sample->expected.trail += mix(0, rule);
}

static void follow_matches(struct check *check, struct sample *sample)
{
	struct reading reading = {check->list, sample};
	struct guide guide = {&sample->header, next_match, read_step, read_count, &reading};

	sample->expected.verdict = program_follow(check->program, check->list, &guide)->verdict;
}

static struct result *found(struct check *check, unsigned packet)
{
	return &check->samples[check->first_in_burst + packet].found;
}

static enum outcome on_operation(void *check, unsigned packet, struct verdict rule)
{
	return operate(found(check, packet), rule.rule) ? OUTCOME_PASSES : OUTCOME_FAILS;
}

static void on_log(void *check, unsigned packet, struct verdict rule)
{
	found(check, packet)->trail = mix(found(check, packet)->trail, ~rule.rule);
}

static void on_count(void *check, unsigned packet, uint32_t rule)
{
	found(check, packet)->trail += mix(0, rule);
}

static void ask_matcher(struct check *check, const struct matcher *matcher, unsigned first,
			unsigned count)
{
	const struct matcher_calls calls = {on_operation, .log = on_log, .count = on_count,
					    .user = check};
	struct burst *burst = &check->burst;

	burst->count = 0;
	for (unsigned i = 0; i < count; i++)
		burst_add_header(burst, &check->samples[first + i].header);
	check->first_in_burst = first;
	matcher_classify(matcher, check->hook, burst, first_packets(count), &calls,
			 burst->verdicts);
	for (unsigned i = 0; i < count; i++)
		found(check, i)->verdict = burst->verdicts[i];
}

static bool same(struct result a, struct result b)
{
	return a.trail == b.trail && a.verdict.rule == b.verdict.rule &&
	       a.verdict.action == b.verdict.action && a.verdict.flags == b.verdict.flags &&
	       a.verdict.target == b.verdict.target;
}

static bool verify_list(struct check *check, const struct matcher *matcher, struct error *error)
{
	const struct step_list *list = check->list;

	if (check->count > 16 * list->count + 1)
		check->count = 16 * list->count + 1;
	unsigned drawn = check->count;

	for (unsigned i = 0; i < drawn; i++) {
		check->samples[i] = (struct sample){.expected.trail = i, .found.trail = i};
		draw_header(check, &check->samples[i].header);
	}
	sort_samples(check);
	read_program(check);
	for (unsigned i = 0; i < drawn; i++) {
		if (i < check->count && !check->failed)
			follow_matches(check, &check->samples[i]);
		free(check->samples[i].matches.items);
	}
	if (check->failed)
		return fail_no_memory(error);
	for (unsigned i = 0; i < check->count; i += BURST)
		ask_matcher(check, matcher, i, check->count - i < BURST ? check->count - i : BURST);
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
	struct check *check = aligned_alloc(_Alignof(struct check), sizeof *check);
	bool ok = true;

	if (!check)
		return fail_no_memory(error);

	for (unsigned i = 0; i < HOOK_COUNT * FAMILY_COUNT && ok; i++) {
		check->program = matcher->program;
		check->needs = matcher->needs;
		check->hook = i / FAMILY_COUNT;
		check->family = i % FAMILY_COUNT;
		check->list = &matcher->program->lists[check->hook][check->family];
		check->skippable_until = 0;
		check->failed = false;
		check->count = samples && samples < MAX_SAMPLES ? samples : MAX_SAMPLES;
		check->random = mix(seed, i);
		ok = verify_list(check, matcher, error);
	}
	free(check);
	return ok;
}
