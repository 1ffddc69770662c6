#include "rules/model/intervals.h"

#include <stdlib.h>
#include <string.h>

static int compare(const void *a, const void *b)
{
	field_value x = ((const struct interval *)a)->low, y = ((const struct interval *)b)->low;

	return (x > y) - (x < y);
}

static int compare4(const void *a, const void *b)
{
	uint32_t x = ((const struct interval4 *)a)->low, y = ((const struct interval4 *)b)->low;

	return (x > y) - (x < y);
}

/* Published lists mostly come sorted. */
static void sort_unless_sorted(void *items, size_t count, size_t size, comparison_fn_t order)
{
	for (size_t i = 1; i < count; i++) {
		if (order((char *)items + (i - 1) * size, (char *)items + i * size) > 0) {
			qsort(items, count, size, order);
			return;
		}
	}
}

static size_t normalise(struct interval *items, size_t count)
{
	size_t kept = 0;

	sort_unless_sorted(items, count, sizeof *items, compare);
	for (size_t i = 0; i < count; i++) {
		if (items[i].low > items[i].high)
			continue;
		if (!kept || (items[i].low && items[i].low - 1 > items[kept - 1].high))
			items[kept++] = items[i];
		else if (items[i].high > items[kept - 1].high)
			items[kept - 1].high = items[i].high;
	}
	return kept;
}

void intervals_normalise(interval_list *list)
{
	list->count = normalise(list->items, list->count);
}

bool intervals_complement(interval_list *list, field_value max)
{
	field_value next = 0;
	size_t kept = 0;
	bool open = true;

	for (size_t i = 0; i < list->count && open; i++) {
		struct interval taken = list->items[i];

		if (taken.low > next)
			list->items[kept++] = (struct interval){next, taken.low - 1};
		next = taken.high + 1;
		open = taken.high < max;
	}
	list->count = kept;
	return !open || vector_push(list, (struct interval){next, max});
}

bool intervals_append(interval_list *list, const struct interval *other, size_t count)
{
	if (!vector_reserve(list, count))
		return false;
	if (count)
		memcpy(list->items + list->count, other, count * sizeof *other);
	list->count += count;
	return true;
}

bool intervals_intersect(interval_list *list, const struct interval *other, size_t count)
{
	size_t own = list->count;

	/* The result grows behind the list, and then moves to the front. */
	for (size_t i = 0, j = 0; i < own && j < count;) {
		struct interval common = interval_common(list->items[i], other[j]);

		if (common.low <= common.high && !vector_push(list, common))
			return false;
		if (list->items[i].high < other[j].high)
			i++;
		else
			j++;
	}
	list->count -= own;
	if (list->count)
		memmove(list->items, list->items + own, list->count * sizeof *list->items);
	return true;
}

bool address_set_add(struct address_set *set, enum family family, struct interval addresses)
{
	size_t *count = &set->count[family], *capacity = &set->capacity[family];

	if (family == FAMILY_IPV6) {
		if (*count == *capacity &&
		    !vector_grow(&set->ipv6, capacity, *count + 1, sizeof *set->ipv6))
			return false;
		set->ipv6[(*count)++] = addresses;
	} else {
		if (*count == *capacity &&
		    !vector_grow(&set->ipv4, capacity, *count + 1, sizeof *set->ipv4))
			return false;
		set->ipv4[(*count)++] = (struct interval4){addresses.low, addresses.high};
	}
	return true;
}

void address_set_normalise(struct address_set *set)
{
	struct interval4 *items = set->ipv4;
	size_t kept = 0;

	sort_unless_sorted(items, set->count[FAMILY_IPV4], sizeof *items, compare4);
	for (size_t i = 0; i < set->count[FAMILY_IPV4]; i++) {
		if (!kept || items[i].low > (uint64_t)items[kept - 1].high + 1)
			items[kept++] = items[i];
		else if (items[i].high > items[kept - 1].high)
			items[kept - 1].high = items[i].high;
	}
	set->count[FAMILY_IPV4] = kept;
	set->count[FAMILY_IPV6] = normalise(set->ipv6, set->count[FAMILY_IPV6]);
}

static bool subtract_family(struct address_set *result, const struct address_set *set,
			    const struct address_set *other, enum family family)
{
	size_t next = 0, count = other->count[family];

	for (size_t i = 0; i < set->count[family]; i++) {
		struct interval rest = address_set_at(set, family, i);
		bool left = true;

		for (; next < count; next++) {
			struct interval cut = address_set_at(other, family, next);

			if (cut.high < rest.low)
				continue;
			if (cut.low > rest.high)
				break;
			if (cut.low > rest.low &&
			    !address_set_add(result, family,
					     (struct interval){rest.low, cut.low - 1}))
				return false;
			left = cut.high < rest.high;
			if (!left)
				break;
			rest.low = cut.high + 1;
		}
		if (left && !address_set_add(result, family, rest))
			return false;
	}
	return true;
}

bool address_set_subtract(struct address_set *set, const struct address_set *other)
{
	struct address_set result = {.name = set->name};

	if (!subtract_family(&result, set, other, FAMILY_IPV4) ||
	    !subtract_family(&result, set, other, FAMILY_IPV6)) {
		address_set_free(&result);
		return false;
	}
	address_set_free(set);
	*set = result;
	return true;
}

bool address_set_merge(struct address_set *set, const struct address_set *other)
{
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		for (size_t i = 0; i < other->count[family]; i++)
			if (!address_set_add(set, family, address_set_at(other, family, i)))
				return false;
	address_set_normalise(set);
	return true;
}
