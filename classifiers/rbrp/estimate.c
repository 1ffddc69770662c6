#include "rbrp/estimate.h"

#include <math.h>

#include "rbrp/service.h"

enum {
	MAX_BIN_BITS = 16,
	MAX_BITMAP_BITS = 20,
	/* A wide box spans more than one rule in this many. */
	WIDE_ONE_IN = 256,
	/* Shorter address ranges are taken to hold no other rule's. */
	SHORT_SPAN = 16,
};

/* What is counted. The kinds from DISTINCT_SECOND to DISTINCT_CONTEXT exist once for each track. */
enum distinct {
	DISTINCT_FIRST,
	DISTINCT_PAIR,
	DISTINCT_SECOND,
	DISTINCT_SERVICE = DISTINCT_SECOND + TRACK_COUNT,
	DISTINCT_SRC_PORT = DISTINCT_SERVICE + TRACK_COUNT,
	DISTINCT_DST_PORT = DISTINCT_SRC_PORT + TRACK_COUNT,
	DISTINCT_PROTO = DISTINCT_DST_PORT + TRACK_COUNT,
	DISTINCT_TAG = DISTINCT_PROTO + TRACK_COUNT,
	DISTINCT_CONTEXT = DISTINCT_TAG + TRACK_COUNT,
	/* The boundaries in each field from the source port on, in either track. */
	DISTINCT_EDGE = DISTINCT_CONTEXT + TRACK_COUNT,
	DISTINCT_KINDS = DISTINCT_EDGE + KEY_FIELD_COUNT - KEY_SRC_PORT
};

/* Counts distinct hashes in bitmaps so sparse that collisions can be ignored. */
struct rbrp_census {
	uint64_t *bitmaps;
	unsigned bits;
	uint32_t distinct[DISTINCT_KINDS];
	/* For each address, the main rules' shares of the region, summed. */
	double cover[2];
	/* For each field, the services that narrow it and leave the destination port wide. */
	uint32_t crossing[TRACK_COUNT][KEY_FIELD_COUNT];
};

static unsigned bitmap_bits(uint32_t count)
{
	return MIN_OF(35 - __builtin_clz(count | 64), MAX_BITMAP_BITS);
}

static inline bool is_new(struct rbrp_census *census, enum distinct kind, uint64_t hash)
{
	size_t bit = (size_t)kind << census->bits | hash >> (64 - census->bits);
	uint64_t word = census->bitmaps[bit / 64];
	bool fresh = !(word >> bit % 64 & 1);

	census->bitmaps[bit / 64] = word | 1ULL << bit % 64;
	census->distinct[kind] += fresh;
	return fresh;
}

static inline uint64_t range_hash(uint32_t low, uint32_t high)
{
	return ((uint64_t)low << 32 | (high - low)) * 0x9e3779b97f4a7c15 ^ low * 0xbf58476d1ce4e5b9;
}

/* How many rules start below `value`, taking them as evenly spread within a bin. */
static double position(const struct estimator *estimator, enum key_field field, uint64_t value)
{
	unsigned shift = 32 - estimator->bin_bits;
	const uint32_t *before = estimator->rules_before[field] + (value >> shift);
	double within = (double)(value & ((1ULL << shift) - 1)) / (double)(1ULL << shift);

	return before[0] + within * (before[1] - before[0]);
}

static double rules_within(const struct estimator *estimator, enum key_field field, uint32_t low,
			   uint32_t high)
{
	return position(estimator, field, high + 1ULL) - position(estimator, field, low);
}

static void count_service(struct rbrp_census *census, const struct weir_box *box, enum track track)
{
	bool wide = box_span(box, KEY_DST_PORT) > UINT8_MAX;

	for (enum key_field f = KEY_SRC_PORT; f < KEY_FIELD_COUNT; f++) {
		uint32_t low = key_field(&box->low, f), high = key_field(&box->high, f);
		enum distinct edges = DISTINCT_EDGE + (f - KEY_SRC_PORT);

		if (high - low == key_field_max(f))
			continue;
		if (is_new(census, DISTINCT_SRC_PORT + (f - KEY_SRC_PORT) * TRACK_COUNT + track,
			   range_hash(low, high))) {
			if (low)
				is_new(census, edges, range_hash(low, low));
			if (high < key_field_max(f))
				is_new(census, edges, range_hash(high + 1, high + 1));
		}
		census->crossing[track][f] += wide;
	}
}

static void take_census(const struct estimator *estimator, const struct rbrp_partition *partition,
			struct rbrp_census *census)
{
	const enum key_field fields[2] = {estimator->first_field,
					  other_address(estimator->first_field)};
	uint32_t region_low[2], region_high[2];

	for (unsigned a = 0; a < 2; a++) {
		region_low[a] = key_word(&partition->region.low, fields[a]);
		region_high[a] = key_word(&partition->region.high, fields[a]);
	}
	for (uint32_t i = 0; i < partition->count; i++) {
		const struct weir_box *box = &estimator->boxes[partition->members[i]];
		uint32_t low[2], high[2];

		for (unsigned a = 0; a < 2; a++) {
			low[a] = MAX_OF(key_word(&box->low, fields[a]), region_low[a]);
			high[a] = MIN_OF(key_word(&box->high, fields[a]), region_high[a]);
		}
		enum track track =
			estimator->has_side && low[0] == region_low[0] && high[0] == region_high[0];
		uint64_t first = range_hash(low[0], high[0]), second = range_hash(low[1], high[1]);

		is_new(census, DISTINCT_SECOND + track, second);
		if (is_new(census, DISTINCT_SERVICE + track, service_hash(box)))
			count_service(census, box, track);
		if (track == TRACK_SIDE)
			continue;
		is_new(census, DISTINCT_FIRST, first);
		if (!is_new(census, DISTINCT_PAIR, first * 3 + second))
			continue;
		for (unsigned a = 0; a < 2; a++)
			if (high[a] - low[a] >= SHORT_SPAN)
				census->cover[a] +=
					rules_within(estimator, fields[a], low[a], high[a]);
	}
	for (unsigned a = 0; a < 2; a++)
		census->cover[a] /=
			rules_within(estimator, fields[a], region_low[a], region_high[a]) + 1e-9;
}

static double intervals_of(const struct rbrp_census *census, enum key_field field)
{
	return census->distinct[DISTINCT_EDGE + (field - KEY_SRC_PORT)] + 1;
}

/* A range adds about one class, until every interval is one. */
static double ranges_of(const struct rbrp_census *census, enum key_field field, enum track track)
{
	return fmin(
		census->distinct[DISTINCT_SRC_PORT + (field - KEY_SRC_PORT) * TRACK_COUNT + track],
		intervals_of(census, field) - 1);
}

/* A service with a wide destination port makes a class with each port that it crosses. */
static double service_classes(const struct rbrp_census *census, enum track track,
			      enum key_field last)
{
	double classes = census->distinct[DISTINCT_SERVICE + track] + 1, most = 1, crossing = 0;

	for (enum key_field f = KEY_SRC_PORT; f <= last; f++) {
		most *= ranges_of(census, f, track) + 1;
		if (f != KEY_DST_PORT)
			crossing = (crossing + 1) * (MIN_OF(census->crossing[track][f],
							    ranges_of(census, f, track)) /
							     2 +
						     1) -
				   1;
	}
	return MIN_OF(classes + crossing * ranges_of(census, KEY_DST_PORT, track) / 2, most);
}

static double service_bytes(const struct rbrp_census *census)
{
	double cells = 1,
	       extension = intervals_of(census, KEY_TAG) * intervals_of(census, KEY_CONTEXT);
	double bytes = 0;

	for (enum key_field f = KEY_SRC_PORT; f < KEY_FIELD_COUNT; f++) {
		if (f <= KEY_PROTO)
			cells *= intervals_of(census, f);
		if (field_bits(f) == 16 && intervals_of(census, f) > 1)
			bytes += 4 * RANK_WORDS;
	}
	for (enum track t = 0; t < TRACK_COUNT && extension > 1; t++)
		bytes += 2 * extension * service_classes(census, t, KEY_PROTO);
	return bytes + 4 * cells;
}

struct estimate rbrp_estimate_tables(const struct estimator *estimator,
				     const struct rbrp_partition *partition, unsigned thread)
{
	/* An address range brings two intervals, each with an entry and a share of a search. */
	const double range_bytes = 2.5 * LINE_BYTES, fixed_bytes = 16 * LINE_BYTES;
	struct rbrp_census census = {.bitmaps =
					     estimator->sketches + thread * estimator->sketch_words,
				     .bits = bitmap_bits(partition->count)};

	memset(census.bitmaps, 0, (size_t)DISTINCT_KINDS << census.bits >> 3);
	take_census(estimator, partition, &census);

	double firsts = census.distinct[DISTINCT_FIRST] + 1;
	double seconds = census.distinct[DISTINCT_SECOND + TRACK_MAIN] + 1;
	double side_rows = census.distinct[DISTINCT_SECOND + TRACK_SIDE] + 1;
	/* Two rules make a new class where each is the wider on one address. */
	double pairs =
		MIN_OF(census.distinct[DISTINCT_PAIR] + 1 + census.cover[0] * census.cover[1],
		       firsts * seconds);
	double columns = service_classes(&census, TRACK_MAIN, KEY_CONTEXT);
	double side_columns = service_classes(&census, TRACK_SIDE, KEY_CONTEXT);

	return (struct estimate){
		.bytes = 2 * (firsts * seconds + pairs * columns + side_rows * side_columns) +
			 range_bytes * (firsts / 2 + seconds + side_rows) + 4.0 * partition->count +
			 service_bytes(&census) + fixed_bytes,
		.load = fmax(fmax(pairs, partition->count), fmax(columns, side_columns)) /
			MAX_CLASSES};
}

/* The penalty starts well below the limit, because the estimate may be low. */
double rbrp_estimate_cost(const void *context, const struct rbrp_partition *partition,
			  enum key_field field, unsigned thread)
{
	struct estimate estimate = rbrp_estimate_tables(context, partition, thread);

	(void)field;
	return estimate.bytes * fmax(1, 4 * estimate.load);
}

bool rbrp_estimator_is_wide(const struct estimator *estimator, const struct weir_box *box,
			    enum key_field field)
{
	uint32_t low = key_word(&box->low, field), high = key_word(&box->high, field);
	uint32_t total = estimator->rules_before[field][1U << estimator->bin_bits];

	return high - low >= UINT32_MAX / 2 ||
	       (high - low >= SHORT_SPAN &&
		rules_within(estimator, field, low, high) > (double)total / WIDE_ONE_IN + 2);
}

bool rbrp_estimator_begin(struct build *build, struct estimator *estimator, const uint32_t *members,
			  uint32_t count)
{
	estimator->bin_bits = MIN_OF(bitmap_bits(count), MAX_BIN_BITS);
	estimator->sketch_words = (size_t)DISTINCT_KINDS << bitmap_bits(count) >> 6;
	estimator->sketches =
		build_alloc(build, build->options.threads * estimator->sketch_words, 8);

	/* position() reads one item past the bin of the value after the last. */
	uint32_t items = (1U << estimator->bin_bits) + 2, wide[2] = {0, 0};
	uint32_t *before = build_alloc(build, 2UL * items, sizeof *before);

	if (!estimator->sketches || !before)
		return false;
	for (enum key_field f = KEY_SRC; f <= KEY_DST; f++)
		estimator->rules_before[f] = before + f * items;
	for (uint32_t i = 0; i < count; i++) {
		const struct weir_box *box = &estimator->boxes[members[i]];

		/* A wildcard starts at 0, but is no reason to cut there. */
		for (enum key_field f = KEY_SRC; f <= KEY_DST; f++)
			before[f * items + (key_word(&box->low, f) >> (32 - estimator->bin_bits)) +
			       1] += box_span(box, f) < UINT32_MAX / 2;
	}
	for (enum key_field f = KEY_SRC; f <= KEY_DST; f++)
		for (uint32_t i = 1; i < items; i++)
			before[f * items + i] += before[f * items + i - 1];
	for (uint32_t i = 0; i < count; i++)
		for (enum key_field f = KEY_SRC; f <= KEY_DST; f++)
			wide[f] +=
				rbrp_estimator_is_wide(estimator, &estimator->boxes[members[i]], f);
	/* Near ties are common, and one edit should not turn the whole table around. */
	estimator->first_field =
		wide[KEY_DST] + wide[KEY_DST] / 8 + 4 < wide[KEY_SRC] ? KEY_DST : KEY_SRC;
	return true;
}

void rbrp_estimator_end(struct build *build, struct estimator *estimator)
{
	build_free(build, estimator->sketches);
	build_free(build, estimator->rules_before[KEY_SRC]);
}
