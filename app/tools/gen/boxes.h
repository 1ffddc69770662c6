/* Keys and boxes for code that serves both families. An IPv4 address is an IPv6 one's lower half.
 */
#pragma once

#include "packet/header.h"

#define ADDRESS6_MAX (~(field_value)0)

static inline struct weir_key6 key_widen(const struct weir_key *key)
{
	return (struct weir_key6){{0, key->src}, {0, key->dst}, key->src_port, key->dst_port,
				  key->proto,	 key->tag,	key->context};
}

static inline struct weir_key key_shorten(const struct weir_key6 *key)
{
	return (struct weir_key){key->src.lower, key->dst.lower, key->src_port, key->dst_port,
				 key->proto,	 key->tag,	 key->context};
}

static inline bool key6_at_most(const struct weir_key6 *a, const struct weir_key6 *b)
{
	return a->proto <= b->proto && a->dst_port <= b->dst_port && a->src_port <= b->src_port &&
	       address6_unpack(a->src) <= address6_unpack(b->src) &&
	       address6_unpack(a->dst) <= address6_unpack(b->dst) && a->tag <= b->tag &&
	       a->context <= b->context;
}

static inline bool box6_holds(const struct weir_box6 *box, const struct weir_key6 *key)
{
	return key6_at_most(&box->low, key) && key6_at_most(key, &box->high);
}

/* Borrowed boxes of one family. */
struct box_list {
	bool ipv6;
	const struct weir_box *boxes;
	const struct weir_box6 *boxes6;
	size_t count;
};

static inline struct weir_box6 box_list_get(const struct box_list *list, size_t index)
{
	if (list->ipv6)
		return list->boxes6[index];
	return (struct weir_box6){key_widen(&list->boxes[index].low),
				  key_widen(&list->boxes[index].high)};
}
