#include "flcbv/sweep.h"

#include "core/intervals.h"
#include "core/sort.h"

enum {
	/* How many intervals pass between two checks for a cancelled build. */
	POLL_INTERVALS = 1024,
	/* In vectors. */
	RUN_UP = 4
};

/* The rules whose ranges open at one interval. */
struct flcbv_opening {
	uint32_t still_open;
	/* The opening that was the latest when this one came. */
	uint32_t previous;
	/* The last vector made while this opening was the latest, and how many rules it has. */
	uint32_t owner, owner_rules;
};

static uint32_t flip_interval(uint64_t flip)
{
	return flip >> 32;
}

/*
 * While one opening is the latest that has a rule still open, the set of open rules can only
 * shrink. Two such sets of one size are therefore equal, and no vector needs to be compared.
 */
static bool find_owners(struct sweep *sweep, const uint32_t *opens_at)
{
	struct flcbv_opening *openings =
		build_alloc(sweep->build, sweep->interval_count, sizeof *openings);
	const uint64_t *flip = sweep->flips, *end = flip + sweep->flip_count;
	uint32_t latest = 0, open = 0, empty_owner = UINT32_MAX;

	if (!openings)
		return false;
	for (uint32_t at = 0; at < sweep->interval_count; at++) {
		for (; flip < end && flip_interval(*flip) == at; flip++) {
			uint32_t first = opens_at[(uint32_t)*flip], change = first == at ? 1 : -1U;

			openings[first].still_open += change;
			open += change;
		}
		openings[at].previous = latest;
		for (latest = at; latest && !openings[latest].still_open;)
			latest = openings[latest].previous;

		struct flcbv_opening *opening = &openings[latest];

		if (!open) {
			empty_owner = MIN_OF(empty_owner, at);
		} else if (opening->owner_rules != open) {
			opening->owner = at;
			opening->owner_rules = open;
		}
		sweep->intervals[at].value = open ? opening->owner : empty_owner;
		sweep->vector_count += sweep->intervals[at].value == at;
	}
	build_free(sweep->build, openings);
	return true;
}

bool sweep_init(struct sweep *sweep, struct build *build, struct vector_shape shape,
		enum key_field field, const struct weir_box *boxes, uint32_t count)
{
	struct intervals pieces;

	if (!intervals_build(build, &pieces, field, boxes, NULL, count))
		return false;
	uint32_t *opens_at = build_alloc(build, count, sizeof *opens_at);

	*sweep = (struct sweep){
		.build = build,
		.intervals = build_alloc(build, pieces.count, sizeof *sweep->intervals),
		.interval_count = pieces.count,
		.flips = build_alloc(build, 2 * (size_t)count, sizeof *sweep->flips),
		.flip_count = 2 * (size_t)count,
	};
	if (!opens_at || !sweep->intervals || !sweep->flips)
		return false;
	for (uint32_t at = 0; at < pieces.count; at++) {
		sweep->intervals[at].low = pieces.starts[at];
		sweep->intervals[at].high =
			at + 1 < pieces.count ? pieces.starts[at + 1] - 1 : UINT32_MAX;
	}
	for (size_t rule = 0; rule < count; rule++) {
		uint64_t first = intervals_find(&pieces, key_field(&boxes[rule].low, field));
		uint64_t last = intervals_find(&pieces, key_field(&boxes[rule].high, field));

		opens_at[rule] = first;
		sweep->flips[2 * rule] = first << 32 | rule;
		sweep->flips[2 * rule + 1] = (last + 1) << 32 | rule;
	}
	build_free(build, pieces.starts);
	if (!sort_by_bits(build, sweep->flips, sweep->flip_count, 32, 64) ||
	    !find_owners(sweep, opens_at))
		return false;
	build_free(build, opens_at);
	return encoder_init(&sweep->encoder, build, shape);
}

/* Moves the working vector on to an interval. One past the last, it is all zeros again. */
static bool advance(struct sweep *sweep, size_t *done, uint32_t interval)
{
	for (; *done < sweep->flip_count && flip_interval(sweep->flips[*done]) <= interval; ++*done)
		encoder_flip(&sweep->encoder, (uint32_t)sweep->flips[*done]);
	return interval % POLL_INTERVALS || build_alive(sweep->build);
}

/* What a vector adds depends on those just before it, so each sample has a short run-up. */
bool sweep_measure(struct sweep *sweep, uint32_t samples, size_t *bytes)
{
	struct encoder *encoder = &sweep->encoder;
	uint32_t stride = MAX_OF(sweep->vector_count / samples, 1), seen = 0, taken = 0;
	size_t done = 0, sum = 0;

	encoder_start(encoder, NULL);
	for (uint32_t at = 0; at < sweep->interval_count; at++) {
		if (!advance(sweep, &done, at))
			return false;
		if (sweep->intervals[at].value != at)
			continue;
		uint32_t ahead = stride - 1 - seen++ % stride;
		size_t before = encoder->used;

		if (ahead <= RUN_UP)
			encoder_append(encoder);
		sum += ahead ? 0 : encoder->used - before;
		taken += !ahead;
	}
	*bytes = stride == 1 ? sum : sum * sweep->vector_count / MAX_OF(taken, 1);
	return advance(sweep, &done, sweep->interval_count);
}

bool sweep_write(struct sweep *sweep, uint8_t *vectors)
{
	size_t done = 0;

	encoder_start(&sweep->encoder, vectors);
	for (uint32_t at = 0; at < sweep->interval_count; at++) {
		uint32_t *value = &sweep->intervals[at].value;

		if (!advance(sweep, &done, at))
			return false;
		*value = *value == at ? encoder_append(&sweep->encoder)
				      : sweep->intervals[*value].value;
	}
	return advance(sweep, &done, sweep->interval_count);
}
