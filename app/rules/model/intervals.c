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

struct weir_box box_pack(const struct interval box[KEY_FIELDS])
{
	field_value low[KEY_FIELDS], high[KEY_FIELDS];

	for (enum field field = 0; field < KEY_FIELDS; field++) {
		low[field] = box[field].low;
		high[field] = box[field].high;
	}
	struct weir_box packed = {key_pack(low), key_pack(high)};

	packed.high.tag = UINT8_MAX;
	packed.high.context = UINT16_MAX;
	return packed;
}

struct weir_box6 box_pack6(const struct interval box[KEY_FIELDS])
{
	struct weir_box narrow = box_pack(box);

	return (struct weir_box6){{address6_pack(box[FIELD_SRC].low),
				   address6_pack(box[FIELD_DST].low), narrow.low.src_port,
				   narrow.low.dst_port, narrow.low.proto, 0, 0},
				  {address6_pack(box[FIELD_SRC].high),
				   address6_pack(box[FIELD_DST].high), narrow.high.src_port,
				   narrow.high.dst_port, narrow.high.proto, UINT8_MAX, UINT16_MAX}};
}

void box_unpack(const struct weir_box *packed, struct interval box[KEY_FIELDS])
{
	box[FIELD_SRC] = (struct interval){packed->low.src, packed->high.src};
	box[FIELD_DST] = (struct interval){packed->low.dst, packed->high.dst};
	box[FIELD_SRC_PORT] = (struct interval){packed->low.src_port, packed->high.src_port};
	box[FIELD_DST_PORT] = (struct interval){packed->low.dst_port, packed->high.dst_port};
	box[FIELD_PROTO] = (struct interval){packed->low.proto, packed->high.proto};
}

void box_unpack6(const struct weir_box6 *packed, struct interval box[KEY_FIELDS])
{
	field_value low[KEY_FIELDS], high[KEY_FIELDS];

	key_unpack6(&packed->low, low);
	key_unpack6(&packed->high, high);
	for (enum field field = 0; field < KEY_FIELDS; field++)
		box[field] = (struct interval){low[field], high[field]};
}

size_t intervals_find(const struct interval *intervals, size_t count, field_value value)
{
	size_t low = 0, high = count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (intervals[middle].high < value)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

bool intervals_hold(const struct interval *intervals, size_t count, field_value value)
{
	size_t at = intervals_find(intervals, count, value);

	return at < count && intervals[at].low <= value;
}

bool address_set_holds(const struct address_set *set, enum family family, field_value address)
{
	size_t low = 0, high = set->count[family];

	if (family == FAMILY_IPV6)
		return intervals_hold(set->ipv6, high, address);
	while (low < high) {
		size_t middle = (low + high) / 2;

		if (set->ipv4[middle].high < address)
			low = middle + 1;
		else
			high = middle;
	}
	return low < set->count[family] && set->ipv4[low].low <= address;
}

void address_set_free(struct address_set *set)
{
	free(set->ipv4);
	free(set->ipv6);
	*set = (struct address_set){.name = set->name};
}
