/* Lists of intervals as sets of values. Calls that return bool fail only for lack of memory. */
#pragma once

#include "base/vector.h"
#include "packet/header.h"

/* Inclusive. Every list of intervals is sorted, and its members neither overlap nor touch. */
struct interval {
	field_value low, high;
};

struct interval4 {
	uint32_t low, high;
};

struct address_set {
	/* NULL for a long list that a rule spelt out. */
	const char *name;
	struct interval4 *ipv4;
	struct interval *ipv6;
	size_t count[FAMILY_COUNT], capacity[FAMILY_COUNT];
};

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

/* Between the two forms of a box. `tag` and `context` are left open. */
struct weir_box box_pack(const struct interval box[KEY_FIELDS]);
struct weir_box6 box_pack6(const struct interval box[KEY_FIELDS]);
void box_unpack(const struct weir_box *packed, struct interval box[KEY_FIELDS]);
void box_unpack6(const struct weir_box6 *packed, struct interval box[KEY_FIELDS]);

/* Its low bound is above its high bound if the two do not overlap. */
static inline struct interval interval_common(struct interval a, struct interval b)
{
	return (struct interval){a.low > b.low ? a.low : b.low, a.high < b.high ? a.high : b.high};
}

void address_set_free(struct address_set *set);
/* The first interval that does not end below `value`, or `count`. */
size_t intervals_find(const struct interval *intervals, size_t count, field_value value);
bool intervals_hold(const struct interval *intervals, size_t count, field_value value);
bool address_set_holds(const struct address_set *set, enum family family, field_value address);

static inline struct interval address_set_at(const struct address_set *set, enum family family,
					     size_t index)
{
	if (family == FAMILY_IPV6)
		return set->ipv6[index];
	return (struct interval){set->ipv4[index].low, set->ipv4[index].high};
}
