/*
 * Sets whose elements are more than an address: ports, interfaces, or a value for each of several
 * fields. OPERATION_LISTED tests them. A set is a list of rows with one range in each column, and
 * holds a packet that lies in all the ranges of any row.
 */
#pragma once

#include "packet/bits.h"
#include "rules/model/walk.h"

/* Copies of a policy share it, and then none may change it. */
struct tuples {
	atomic_uint owners;
	/* No two have the same. */
	uint64_t serial;
	/* Of the rows, once it was asked for. Whoever comes first finds the same value. */
	_Atomic uint64_t digest;
	/* Each column has the type of this field. A rule may test another field of that type. */
	uint8_t width, fields[MAX_SELECTED];
	VECTOR(struct range) values;
};

/* The members of a classifier's key. */
enum tuple_slot {
	SLOT_SRC,
	SLOT_DST,
	SLOT_SRC_PORT,
	SLOT_DST_PORT,
	SLOT_PROTO,
	SLOT_TAG,
	SLOT_CONTEXT,
	TUPLE_SLOTS,
};

/* Finds each column its slot. False if they do not fit one key. */
bool tuples_lay_out(const uint8_t *fields, unsigned width, uint8_t slots[MAX_SELECTED]);

static inline bool tuples_can_have(const uint8_t *fields, unsigned width)
{
	uint8_t slots[MAX_SELECTED];

	return tuples_lay_out(fields, width, slots);
}

static inline size_t tuples_count(const struct tuples *tuples)
{
	return tuples->width ? tuples->values.count / tuples->width : 0;
}

/* These two return NULL for lack of memory. */
struct tuples *tuples_new(const uint8_t *fields, unsigned width);
struct tuples *tuples_copy(const struct tuples *tuples);
/* Both take NULL. */
struct tuples *tuples_share(struct tuples *tuples);
void tuples_release(struct tuples *tuples);

/* Whether the fields are of the types of the columns. */
bool tuples_fit(const struct tuples *tuples, const struct selector *selector);
/* OPERATION_LISTED by a plain scan, and OPERATION_BITS. */
bool tuples_hold(const struct policy *policy, const struct operation *operation,
		 const struct named_header *packet);
bool bits_match(const struct operation *operation, const struct burst *burst, unsigned packet);
/* For a packet without a frame, of which only the addresses are known. */
bool bits_match_header(const struct operation *operation, const struct header *header);
/* Takes out whatever the rows of `other` cover. An interface covers only the same text. */
bool tuples_subtract(struct tuples *tuples, const struct tuples *other);
/* A text that is equal for tests of the same fields against the same rows. NULL without memory. */
char *tuples_identity(const struct policy *policy, const struct operation *operation);
