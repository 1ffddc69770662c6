/* The address that a NAT rule takes from its pool. */
#pragma once

#include "base/hash.h"
#include "rules/model/actions.h"

/*
 * An address that is in the pool already stays. A host keeps one source address, as some protocols
 * need. The choice is no secret, and is the same after a restart and on the other box of a pair.
 */
static inline field_value pool_address(const struct operation *operation, field_value src,
				       field_value dst)
{
	static const struct hash_seed seed = {
		{0x243f6a8885a308d3, 0x13198a2e03707344, 0xa4093822299f31d0}};
	const struct pool_range *pool = &operation->nat.pool;
	const bool source = operation->kind == OPERATION_SNAT;
	const field_value old = source ? src : dst, last = pool->high - pool->low;
	const uint64_t words[] = {src >> 64, src, dst >> 64, dst};

	if (!pool->has_addresses || (old >= pool->low && old <= pool->high))
		return old;
	if (!last || operation->nat.netmap)
		return pool->low | (old & (pool->low ^ pool->high));
	uint64_t hash = hash_words(&seed, words, source || operation->nat.persistent ? 2 : 4);

	return pool->low + (last >= UINT64_MAX ? hash : hash % (uint64_t)(last + 1));
}
