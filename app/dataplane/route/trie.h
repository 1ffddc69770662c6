/*
 * Longest-prefix match for one family, with one writer and any number of readers.
 *
 * The root is indexed by an address's first 16 bits, and each node below it by the next few. A
 * prefix is written into every entry that it covers, so a lookup ends at the first entry that is
 * no node. Each change is a store to one entry, and a node is linked only once it is filled. A
 * reader thus finds either the old or the new route of an address, and never a third.
 *
 * rte_fib has the same idea, but before DPDK 24.11 it reuses nodes while readers are in them. It
 * also needs the EAL, and all its memory from the start.
 */
#pragma once

#include "dataplane/route/garbage.h"
#include "packet/header.h"
#include "packet/wire.h"

enum {
	TRIE_ROOT_BITS = 16,
	/* IPv6 tables are sparse, so their nodes are one cache line. */
	TRIE_STRIDE4 = 8,
	TRIE_STRIDE6 = 4,
	/* An entry is a node's offset with this bit set, or value << 9 | prefix length << 1. */
	TRIE_NODE = 1,
	TRIE_VALUE_SHIFT = 9,
	TRIE_VALUES = 1 << (32 - TRIE_VALUE_SHIFT),
};

struct prefix {
	/* An IPv4 address is in the low bits. */
	field_value address;
	uint8_t family, length;
};

struct trie {
	/* The root, and then the nodes. The writer's releases pair with the readers' acquires. */
	uint32_t *entries;
	/* Counted in entries. Free nodes are chained through their first entry, and 0 ends that. */
	uint32_t used, capacity, first_free;
	uint8_t stride, address_bits;
	struct garbage *garbage;
};

static inline unsigned family_bits(enum family family)
{
	return family == FAMILY_IPV6 ? 128 : 32;
}

/* From 4 or 16 bytes in the order of the wire. Any other number gives 0. */
static inline field_value address_of_bytes(const void *bytes, size_t count)
{
	if (count == 16)
		return (field_value)read64(bytes) << 64 | read64((const uint8_t *)bytes + 8);
	return count == 4 ? read32(bytes) : 0;
}

/* The prefix of that length which holds the address. */
static inline struct prefix prefix_of(enum family family, field_value address, unsigned length)
{
	unsigned rest = family_bits(family) - length;

	return (struct prefix){length ? address >> rest << rest : 0, family, length};
}

/* Reserves addresses for so many prefixes. Memory is taken as it is used. Every value is 0. */
bool trie_init(struct trie *trie, enum family family, size_t prefixes, struct garbage *garbage);
void trie_free(struct trie *trie);
/* Adds the prefix, or changes its value. Returns false, and changes no value, if it is full. */
bool trie_set(struct trie *trie, struct prefix prefix, uint32_t value);
/* Its addresses pass to the longest prefix that covers it, or to a length and value of 0. */
void trie_remove(struct trie *trie, struct prefix prefix, unsigned cover_length,
		 uint32_t cover_value);

static inline uint32_t trie_entry(const uint32_t *entries, uint32_t index)
{
	return __atomic_load_n(&entries[index], __ATOMIC_ACQUIRE);
}

/* The first half of an IPv4 lookup: starts to fetch the entry that trie_finish4() reads. */
static inline uint32_t trie_start4(const uint32_t *entries, uint32_t address)
{
	uint32_t root = address >> TRIE_ROOT_BITS, entry = trie_entry(entries, root);
	uint32_t below = -(entry & TRIE_NODE);
	uint32_t index = ((entry - TRIE_NODE + (uint8_t)(address >> 8)) & below) | (root & ~below);

	__builtin_prefetch(&entries[index]);
	return index;
}

uint32_t trie_find(const struct trie *trie, field_value address);

static inline uint32_t trie_finish4(const struct trie *trie, uint32_t index, uint32_t address)
{
	uint32_t entry = trie_entry(trie->entries, index);

	return __builtin_expect(entry & TRIE_NODE, 0) ? trie_find(trie, address)
						      : entry >> TRIE_VALUE_SHIFT;
}
