/* The paper's four subsets. Each is named for the address in which its rules are large. */
#pragma once

#include "core/field.h"

enum subset {
	SUBSET_SMALL,
	SUBSET_SA,
	SUBSET_DA,
	SUBSET_LARGE
};

/* An address is large if it covers at least the share `thresh_large` of all addresses. */
static inline enum subset subset_of(const struct weir_box *box, double thresh_large)
{
	double large = thresh_large * 0x1p32;

	return (box_span(box, KEY_SRC) + 1.0 >= large ? SUBSET_SA : 0) |
	       (box_span(box, KEY_DST) + 1.0 >= large ? SUBSET_DA : 0);
}
