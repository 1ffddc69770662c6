#include "dataplane/route/trie.h"

#include <sys/mman.h>
#include <sys/param.h>

#define ROOT_ENTRIES (1U << TRIE_ROOT_BITS)
#define MOST_LEVELS (1 + (128 - TRIE_ROOT_BITS) / TRIE_STRIDE6)

static uint32_t leaf(unsigned length, uint32_t value)
{
	return value << TRIE_VALUE_SHIFT | length << 1;
}

static unsigned leaf_length(uint32_t entry)
{
	return (uint8_t)(entry >> 1);
}

static void store(struct trie *trie, uint32_t index, uint32_t entry)
{
	__atomic_store_n(&trie->entries[index], entry, __ATOMIC_RELEASE);
}

bool trie_init(struct trie *trie, enum family family, size_t prefixes, struct garbage *garbage)
{
	unsigned stride = family == FAMILY_IPV6 ? TRIE_STRIDE6 : TRIE_STRIDE4;
	size_t nodes = prefixes * ((family_bits(family) - TRIE_ROOT_BITS) / stride);
	size_t capacity = MIN(ROOT_ENTRIES + (nodes << stride), (size_t)1 << 31);
	uint32_t *entries = mmap(NULL, capacity * sizeof *entries, PROT_READ | PROT_WRITE,
				 MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	if (entries == MAP_FAILED)
		return false;
	madvise(entries, capacity * sizeof *entries, MADV_HUGEPAGE);
	*trie = (struct trie){entries, ROOT_ENTRIES,	    capacity, 0,
			      stride,  family_bits(family), garbage};
	return true;
}

void trie_free(struct trie *trie)
{
	if (trie->entries)
		munmap(trie->entries, (size_t)trie->capacity * sizeof *trie->entries);
}

uint32_t trie_find(const struct trie *trie, field_value address)
{
	unsigned rest = trie->address_bits - TRIE_ROOT_BITS, mask = (1U << trie->stride) - 1;
	uint32_t entry = trie_entry(trie->entries, address >> rest);

	while (entry & TRIE_NODE) {
		rest -= trie->stride;
		entry = trie_entry(trie->entries, entry - TRIE_NODE + (address >> rest & mask));
	}
	return entry >> TRIE_VALUE_SHIFT;
}

/* Puts a node that says the same in the place of a leaf. */
static bool expand(struct trie *trie, uint32_t index)
{
	uint32_t size = 1U << trie->stride, node = trie->first_free, entry = trie->entries[index];

	if (node) {
		trie->first_free = trie->entries[node];
	} else if (trie->capacity - trie->used >= size) {
		node = trie->used;
		trie->used += size;
	} else {
		return false;
	}
	for (uint32_t *at = trie->entries + node, *end = at + size; at < end; at++)
		*at = entry;
	store(trie, index, node | TRIE_NODE);
	return true;
}

/* Overwrites the leaves that no prefix longer than `length` has written. */
static void paint(struct trie *trie, uint32_t first, uint32_t count, unsigned length, uint32_t with)
{
	for (uint32_t index = first; index < first + count; index++) {
		uint32_t entry = trie->entries[index];

		if (entry & TRIE_NODE)
			paint(trie, entry - TRIE_NODE, 1U << trie->stride, length, with);
		else if (leaf_length(entry) <= length)
			store(trie, index, with);
	}
}

/* Paints a prefix. `path` gets the entries that lead to it. Returns their number, or -1. */
static int paint_prefix(struct trie *trie, struct prefix prefix, uint32_t with, uint32_t *path)
{
	unsigned depth = TRIE_ROOT_BITS, mask = (1U << trie->stride) - 1;
	uint32_t index = prefix.address >> (trie->address_bits - depth);
	int levels = 0;

	while (depth < prefix.length) {
		if (!(trie->entries[index] & TRIE_NODE) && !expand(trie, index))
			return -1;
		path[levels++] = index;
		depth += trie->stride;
		index = trie->entries[index] - TRIE_NODE +
			(prefix.address >> (trie->address_bits - depth) & mask);
	}
	paint(trie, index, 1U << (depth - prefix.length), prefix.length, with);
	return levels;
}

bool trie_set(struct trie *trie, struct prefix prefix, uint32_t value)
{
	uint32_t path[MOST_LEVELS];

	return paint_prefix(trie, prefix, leaf(prefix.length, value), path) >= 0;
}

static void release_node(void *owner, uintptr_t node)
{
	struct trie *trie = owner;

	trie->entries[node] = trie->first_free;
	trie->first_free = node;
}

/* Undoes expand(), if no prefix ends in the node or below it. */
static bool collapse(struct trie *trie, uint32_t index, unsigned depth)
{
	uint32_t node = trie->entries[index] - TRIE_NODE, first = trie->entries[node];

	if (first & TRIE_NODE || leaf_length(first) > depth)
		return false;
	for (uint32_t i = 1; i < 1U << trie->stride; i++)
		if (trie->entries[node + i] != first)
			return false;
	store(trie, index, first);
	garbage_add(trie->garbage, release_node, trie, node);
	return true;
}

void trie_remove(struct trie *trie, struct prefix prefix, unsigned cover_length,
		 uint32_t cover_value)
{
	uint32_t path[MOST_LEVELS];
	int level = paint_prefix(trie, prefix, leaf(cover_length, cover_value), path);

	while (--level >= 0 && collapse(trie, path[level], TRIE_ROOT_BITS + level * trie->stride))
		continue;
}
