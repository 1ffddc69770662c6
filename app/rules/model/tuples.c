#include "rules/model/tuples.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <xxhash.h>

bool tuples_lay_out(const uint8_t *fields, unsigned width, uint8_t slots[MAX_SELECTED])
{
	/* From the narrowest. Tables are fastest when `context` stays open, so it is the last
	 * resort. */
	static const uint8_t order[] = {SLOT_PROTO, SLOT_TAG, SLOT_DST_PORT, SLOT_SRC_PORT,
					SLOT_DST,   SLOT_SRC, SLOT_CONTEXT};
	static const uint64_t capacity[] = {UINT64_MAX, UINT64_MAX, UINT16_MAX, UINT16_MAX,
					    UINT8_MAX,	UINT8_MAX,  UINT16_MAX};
	unsigned taken = 0;

	for (unsigned wide = 2; wide--;) {
		for (unsigned i = 0; i < width; i++) {
			uint64_t max = field_rows[fields[i]].max;
			unsigned at = 0;

			if ((max > UINT16_MAX) != wide)
				continue;
			while (at < TUPLE_SLOTS &&
			       (taken >> order[at] & 1 || capacity[order[at]] < max))
				at++;
			if (at == TUPLE_SLOTS)
				return false;
			slots[i] = order[at];
			taken |= 1U << order[at];
		}
	}
	return true;
}

struct tuples *tuples_new(const uint8_t *fields, unsigned width)
{
	static atomic_uint_fast64_t serial;
	struct tuples *tuples = calloc(1, sizeof *tuples);

	if (!tuples)
		return NULL;
	tuples->owners = 1;
	tuples->serial = ++serial;
	tuples->width = width;
	memcpy(tuples->fields, fields, width);
	return tuples;
}

struct tuples *tuples_copy(const struct tuples *tuples)
{
	struct tuples *copy = tuples_new(tuples->fields, tuples->width);

	if (copy && vector_copy(&copy->values, &tuples->values))
		return copy;
	tuples_release(copy);
	return NULL;
}

struct tuples *tuples_share(struct tuples *tuples)
{
	if (tuples)
		tuples->owners++;
	return tuples;
}

void tuples_release(struct tuples *tuples)
{
	if (!tuples || --tuples->owners)
		return;
	free(tuples->values.items);
	free(tuples);
}

bool tuples_fit(const struct tuples *tuples, const struct selector *selector)
{
	for (unsigned i = 0; i < selector->count && i < tuples->width; i++) {
		const struct field_row *a = &field_rows[tuples->fields[i]];
		const struct field_row *b = &field_rows[selector->fields[i]];

		if (a->form != b->form || a->max != b->max || selector->host_bits[i][FAMILY_IPV4] ||
		    selector->host_bits[i][FAMILY_IPV6])
			return false;
	}
	return selector->count == tuples->width;
}

static bool cell_holds(const struct policy *policy, const struct range *cell, enum field field,
		       const struct named_header *packet)
{
	field_value value = header_get(&packet->header, field);

	if (cell->kind == RANGE_PORT_NAME)
		return port_name_matches(policy_string(policy, cell->low),
					 field == FIELD_IN ? packet->in : packet->out);
	return (cell->kind == RANGE_NUMBER || (int)cell->kind == (int)packet->header.family) &&
	       cell->low <= value && value <= cell->high;
}

bool tuples_hold(const struct policy *policy, const struct operation *operation,
		 const struct named_header *packet)
{
	const struct tuples *tuples = policy->sets.items[operation->set].tuples;

	for (size_t row = 0; row < tuples->values.count; row += tuples->width) {
		unsigned i = 0;

		while (i < tuples->width && cell_holds(policy, tuples->values.items + row + i,
						       operation->per.fields[i], packet))
			i++;
		if (i == tuples->width)
			return true;
	}
	return false;
}

bool bits_match(const struct operation *operation, const struct burst *burst, unsigned packet)
{
	uint32_t value;

	return burst_bits(burst, packet, operation->bits.base, operation->bits.first,
			  operation->bits.count, &value) &&
	       (value & operation->bits.mask) - operation->bits.low <=
		       operation->bits.high - operation->bits.low;
}

bool bits_match_header(const struct operation *operation, const struct header *header)
{
	struct burst burst = {0};

	burst_add_header(&burst, header);
	return operation->bits.base >= BITS_SRC && bits_match(operation, &burst, 0);
}

static bool push_row(struct tuples *tuples, const struct range *row)
{
	for (unsigned i = 0; i < tuples->width; i++)
		if (!vector_push(&tuples->values, row[i]))
			return false;
	return true;
}

/* Replaces each row from `first` on that meets `hole` with its parts outside. */
static bool cut(struct tuples *tuples, size_t first, const struct range *hole)
{
	unsigned width = tuples->width;

	for (size_t at = tuples->values.count; at > first;) {
		struct range *row = tuples->values.items + (at -= width), rest[MAX_SELECTED];
		unsigned i = 0;

		while (i < width && row[i].kind == hole[i].kind && row[i].low <= hole[i].high &&
		       hole[i].low <= row[i].high)
			i++;
		if (i < width)
			continue;
		memcpy(rest, row, width * sizeof *row);
		memmove(row, tuples->values.items + (tuples->values.count -= width),
			width * sizeof *row);
		for (i = 0; i < width; i++) {
			struct range whole = rest[i];

			rest[i].high = hole[i].low - 1;
			if (whole.low < hole[i].low && !push_row(tuples, rest))
				return false;
			rest[i] = (struct range){hole[i].high + 1, whole.high, whole.kind};
			if (whole.high > hole[i].high && !push_row(tuples, rest))
				return false;
			rest[i].low = whole.low > hole[i].low ? whole.low : hole[i].low;
			rest[i].high = whole.high < hole[i].high ? whole.high : hole[i].high;
		}
	}
	return true;
}

/* The size of the key that stands for a row of single values, or 0 for a row with a range. */
static size_t point_key(const struct range *row, unsigned width, field_value *key)
{
	key[width] = 0;
	for (unsigned i = 0; i < width; i++) {
		if (row[i].low != row[i].high)
			return 0;
		key[i] = row[i].low;
		key[width] = key[width] << 8 | row[i].kind;
	}
	return (width + 1) * sizeof *key;
}

bool tuples_subtract(struct tuples *tuples, const struct tuples *other)
{
	struct tuples left = {.width = tuples->width}, wide = left;
	field_value key[MAX_SELECTED + 1];
	unsigned width = tuples->width;
	struct intern points = {0};
	bool ok = true;

	/* Single values, which are the many, find each other by their hash. */
	for (size_t at = 0; at < other->values.count && ok; at += width) {
		size_t size = point_key(other->values.items + at, width, key);

		ok = size ? intern_add(&points, key, size) != INTERN_NONE
			  : push_row(&wide, other->values.items + at);
	}
	for (size_t at = 0; at < tuples->values.count && ok; at += width) {
		size_t size = point_key(tuples->values.items + at, width, key),
		       first = left.values.count;
		const struct tuples *holes = size ? &wide : other;

		if (size && intern_find(&points, key, size) != INTERN_NONE)
			continue;
		ok = push_row(&left, tuples->values.items + at);
		for (size_t hole = 0; hole < holes->values.count && ok; hole += width)
			ok = cut(&left, first, holes->values.items + hole);
	}
	free(ok ? tuples->values.items : left.values.items);
	if (ok)
		tuples->values = left.values;
	free(wide.values.items);
	intern_free(&points);
	return ok;
}

static uint64_t digest(const struct policy *policy, const struct tuples *tuples)
{
	uint64_t sum = 0;

	for (size_t row = 0; row < tuples->values.count; row += tuples->width) {
		uint64_t hash = 0;

		for (const struct range *range = tuples->values.items + row;
		     range < tuples->values.items + row + tuples->width; range++) {
			const char *name = range->kind == RANGE_PORT_NAME
						   ? policy_string(policy, range->low)
						   : NULL;

			hash = name ? XXH3_64bits_withSeed(name, strlen(name), hash)
				    : XXH3_64bits_withSeed(range, 2 * sizeof range->low,
							   hash + range->kind);
		}
		sum += hash;
	}
	return sum;
}

char *tuples_identity(const struct policy *policy, const struct operation *operation)
{
	struct tuples *tuples = policy->sets.items[operation->set].tuples;
	char *text;

	if (!tuples->digest)
		tuples->digest = digest(policy, tuples);
	return asprintf(&text, "listed %" PRIx64,
			XXH3_64bits_withSeed(operation->per.fields, tuples->width,
					     tuples->digest)) < 0
		       ? NULL
		       : text;
}
