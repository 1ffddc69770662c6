/* Lists of intervals as sets of values. Calls that return bool fail only for lack of memory. */
#pragma once

#include "base/vector.h"
#include "rules/compile/program.h"

typedef VECTOR(struct interval) interval_list;

/* Sorts the list and joins what overlaps or touches. The other calls need lists in this form. */
void intervals_normalise(interval_list *list);
/* Leaves the values from 0 to `max` that the list lacked. */
bool intervals_complement(interval_list *list, field_value max);
/* Leaves the values that `other` has too. */
bool intervals_intersect(interval_list *list, const struct interval *other, size_t count);
bool intervals_append(interval_list *list, const struct interval *other, size_t count);

/* Add in any order, and then normalise. */
bool address_set_add(struct address_set *set, enum family family, struct interval addresses);
void address_set_normalise(struct address_set *set);
/* Removes the addresses of `other`. Both are normalised. */
bool address_set_subtract(struct address_set *set, const struct address_set *other);
/* Adds the addresses of `other`, and normalises. */
bool address_set_merge(struct address_set *set, const struct address_set *other);
