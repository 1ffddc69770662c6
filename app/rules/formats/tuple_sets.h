/* How a reader makes and tests the sets of rules/model/tuples.h. */
#pragma once

#include "rules/formats/reader.h"
#include "rules/model/tuples.h"

/* Gives a set of the policy its columns. At most two may be wider than 16 bits. */
bool reader_define_tuples(struct reader *reader, uint32_t set, const uint8_t *fields,
			  unsigned width);
/* One range for each column. */
bool reader_add_tuple(struct reader *reader, uint32_t set, const struct range *values);
/*
 * Tests a set that has all its elements, by the packet's fields in `selector`. That is a term for
 * addresses and for a short set of one column, and else an operation.
 */
bool rule_add_listed(struct reader *reader, uint32_t set, const struct selector *selector,
		     bool negated);
/* Whether the operation is such a test, and can be a term of the rule in the making. */
bool listed_fits_term(const struct reader *reader, const struct operation *operation);
