/* The entries of an ipset of addresses, under its mask and less its exceptions. */
#include <stdlib.h>

#include "rules/formats/lists/ipset.h"

/* Linux keeps a range as prefixes, which is what decides against an exception. */
bool ipset_note_address(struct ipset *ipset, struct member member)
{
	struct range *range = &member.range;
	field_value last = range->high;

	for (;; range->low = range->high + 1) {
		field_value hosts = (range->low & -range->low) - 1;

		while (hosts > last - range->low)
			hosts >>= 1;
		range->high = range->low | hosts;
		if (!vector_push(&ipset->members, member))
			return false;
		if (range->high == last)
			return true;
	}
}

static bool add_masked(struct reader *reader, uint32_t set, struct range range, field_value ignored)
{
	field_value hosts = ignored & ~(ignored + 1), holes = ignored & ~hosts, choice = 0;
	field_value span = (range.high - range.low) | hosts, low = range.low & ~span & ~holes;

	do {
		if (!reader_add_to_set(reader, set,
				       (struct range){low | (choice & ~span), low | choice | span,
						      range.kind}))
			return false;
		choice = (choice - holes) & holes;
	} while (choice);
	return true;
}

static int compare_members(const void *a, const void *b)
{
	const struct member *x = a, *y = b;

	if (x->range.kind != y->range.kind)
		return x->range.kind < y->range.kind ? -1 : 1;
	if (x->range.low != y->range.low)
		return x->range.low < y->range.low ? -1 : 1;
	if (x->range.high != y->range.high)
		return x->range.high > y->range.high ? -1 : 1;
	return x->nomatch - y->nomatch;
}

/* Adds the first member less those within it, which decide for themselves. Returns the next. */
static const struct member *add_nested(struct reader *reader, uint32_t set,
				       const struct member *member, const struct member *end)
{
	const struct member *inner = member + 1;
	struct range rest = member->range;
	bool left = !member->nomatch;

	while (inner < end && inner->range.kind == rest.kind && inner->range.low <= rest.high) {
		if (inner + 1 < end && inner[1].range.low == inner->range.low &&
		    inner[1].range.high == inner->range.high) {
			inner++;
			continue;
		}
		if (left && inner->range.low > rest.low)
			reader_add_to_set(
				reader, set,
				(struct range){rest.low, inner->range.low - 1, rest.kind});
		left = left && inner->range.high < rest.high;
		rest.low = inner->range.high + 1;
		inner = add_nested(reader, set, inner, end);
	}
	if (left)
		reader_add_to_set(reader, set, rest);
	return inner;
}

void ipset_add_addresses(struct reader *reader, uint32_t set, struct ipset *ipset)
{
	const struct member *member = ipset->members.items;
	size_t count = ipset->members.count;

	if (ipset->has_nomatch && count) {
		qsort(ipset->members.items, count, sizeof *member, compare_members);
		for (const struct member *end = member + count; member < end;)
			member = add_nested(reader, set, member, end);
		return;
	}
	for (size_t i = 0; i < count && add_masked(reader, set, member[i].range, ipset->ignored);
	     i++)
		continue;
}
